"""All that an import needs to know besides the bytes, in a form that can wait for a worker."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self

from app import times
from app.archive.dating import Arrival
from app.archive.imports import Import, Options
from app.archive.preconditions import Precondition
from app.archive.repos import Repository
from app.archive.splitting import By
from app.archive.store import Archive
from app.archive.writer import check_time
from app.errors import BadDocument, Invalid
from app.fetch.documents import context_loader
from app.rdf import syntax as syntaxes
from app.rdf.decode import Readable
from app.rdf.parse import Document


@dataclass(frozen=True)
class File:
    name: str | None
    """The body of a request has none."""
    time: datetime | None
    syntax: str | None = None
    charset: str | None = None
    base: str | None = None
    lenient: bool = False
    max_bytes: int | None = None
    """The web host's limit. The worker's settings may differ."""

    @classmethod
    def of(cls, document: Document, time: datetime | None, name: str | None = None) -> Self:
        syntax = document.syntax.name if document.syntax else None
        reading = document.charset, document.base, document.lenient, document.max_bytes
        return cls(name, time, syntax, *reading)

    def document(self, stream: Readable) -> Document:
        syntax = syntaxes.by_name(self.syntax) if self.syntax else None
        return Document(stream, syntax, self.charset, self.base, self.lenient, self.max_bytes)


@dataclass(frozen=True)
class Submission:
    files: list[File]
    options: Options
    arrival: Arrival | None

    def check(self, archive: Archive, repo: Repository) -> None:
        """Refuse what can be refused without the body."""
        with Import(archive, repo, self.options, self.arrival):
            for file in self.files:
                check_time(file.time)

    def read(
        self,
        archive: Archive,
        repo: Repository,
        run: Import,
        streams: Iterable[Readable],
        progress: Callable[[float], None] | None = None,
    ) -> None:
        """`progress` is told how much of the current file has been parsed."""
        contexts = context_loader(archive, repo.id)
        for file, stream in zip(self.files, streams, strict=True):
            document = replace(file.document(stream), contexts=contexts, progress=progress)
            try:
                run.add(document, file.time, file.name)
            except Invalid as error:
                if file.name is None:
                    raise
                named = BadDocument(f"{file.name}: {error}")
                named.line = getattr(error, "line", None)
                raise named from error

    def as_stored(self) -> dict[str, Any]:
        arrival, condition = self.arrival, self.options.precondition
        tags = condition and [
            None if condition.one_of is None else sorted(condition.one_of),
            sorted(condition.none_of),
        ]
        return {
            "files": [vars(file) | {"time": times.iso_or_none(file.time)} for file in self.files],
            "options": vars(self.options) | {"precondition": tags},
            "arrival": arrival and [times.iso_or_none(arrival.time), arrival.writes],
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        options, arrival, condition = stored["options"], stored["arrival"], None
        if options["precondition"]:
            one_of, none_of = options["precondition"]
            one_of = None if one_of is None else frozenset(one_of)
            condition = Precondition(one_of, frozenset(none_of))
        return cls(
            [File(**file | {"time": _time(file["time"])}) for file in stored["files"]],
            Options(**options | {"by": By(options["by"]), "precondition": condition}),
            Arrival(_time(arrival[0]), arrival[1]) if arrival else None,
        )


def _time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)
