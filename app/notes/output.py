"""Writing notes to a file, as JSON or as Markdown."""

from typing import IO

from app.notes import as_json, markdown
from app.notes.changes import Summary
from app.notes.notes import Notes


def write_notes(
    found: Notes,
    title: str,
    heading: dict[str, object],
    is_json: bool,
    limit: int | None,
    output: IO[bytes],
) -> Summary:
    if is_json:
        as_json.write(found, output, heading, as_json.LIMIT if limit is None else limit)
    else:
        text = markdown.render(found, title, markdown.LIMIT if limit is None else limit)
        output.write(text.encode())
    return found.summary
