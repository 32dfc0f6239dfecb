"""Writing notes to a file, as JSON or as Markdown."""

from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any, NamedTuple, Self

from app.notes import as_json, markdown
from app.notes.changes import Summary
from app.notes.notes import Notes
from app.rdf import nquads


class Written(NamedTuple):
    summary: Summary
    earlier_names: list[str]
    """What the old state is called, such as its release's name."""
    affected: list[str]
    """The IRIs in use that the changes reach."""

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        start = data["from"]
        summary = replace(
            Summary.from_json(data), is_first=start == {"datetime": None, "release": None}
        )
        return cls(summary, [*filter(None, [start.get("release")])], data.get("affected", []))


def write_notes(
    found: Notes,
    title: str,
    heading: dict[str, object],
    is_json: bool,
    limit: int | None,
    output: IO[bytes],
) -> Written:
    if is_json:
        as_json.write(found, output, heading, as_json.LIMIT if limit is None else limit)
    else:
        text = markdown.render(found, title, markdown.LIMIT if limit is None else limit)
        output.write(text.encode())
    affected = sorted(map(nquads.iri_of, found.affected or ()))
    named = Written.from_json({**heading, **found.summary.as_json()}).earlier_names
    return Written(found.summary, named, affected)
