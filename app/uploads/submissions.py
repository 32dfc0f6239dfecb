"""An upload's options and file details, in a form that can be stored until a worker reads it."""

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self

from app import times
from app.archive.dumps.imports import Import, Options
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import By
from app.archive.storage.archive import Archive
from app.archive.write.write_time import Arrival
from app.archive.write.writer import check_time
from app.batches.options import Options as BatchOptions
from app.batches.options import precondition_from, stored_precondition
from app.errors import Conflict
from app.fetch.documents import context_loader
from app.rdf import syntax as syntaxes
from app.rdf.decode import Readable
from app.rdf.parse import Document
from app.sources import bundles
from app.sources.import_files import Findings, Source, add_sources


class Unconfirmed(Conflict):
    def __init__(self, findings: Findings) -> None:
        super().__init__("Nothing is stored yet. Check what Everwas has guessed.")
        self.findings = findings


@dataclass(frozen=True)
class File:
    name: str | None
    """None for the body of a request."""
    time: datetime | None
    syntax: str | None = None
    charset: str | None = None
    base: str | None = None
    lenient: bool = False
    max_bytes: int | None = None
    """The web host's limit. The worker's settings may differ."""
    skip_bad: bool = False

    @classmethod
    def of(cls, document: Document, time: datetime | None, name: str | None = None) -> Self:
        syntax = document.syntax.name if document.syntax else None
        reading = document.charset, document.base, document.lenient, document.max_bytes
        return cls(name, time, syntax, *reading, document.skip_bad)

    def document(self, stream: Readable) -> Document:
        syntax = syntaxes.by_name(self.syntax) if self.syntax else None
        reading = self.charset, self.base, self.lenient, self.max_bytes
        return Document(stream, syntax, *reading, skip_bad=self.skip_bad)


@dataclass(frozen=True)
class Submission:
    files: list[File]
    options: Options
    arrival: Arrival | None
    accepted: str | None = None
    """The digest of the guesses that the sender has seen. None if the sender cannot be asked."""
    is_bundle: bool = False
    """Whether its only file is a bundle, which itself says which releases to make."""
    batch: BatchOptions | None = None
    """Set if its only file is a batch, in plain UTF-8. `options` are then only for listing it."""

    @classmethod
    def of_batch(cls, options: BatchOptions, arrival: Arrival | None) -> Self:
        listed = Options(name="A batch of records", dry_run=options.dry_run)
        return cls([File(None, None)], listed, arrival, batch=options)

    def check(self, archive: Archive, repo: Repository) -> None:
        """Make the checks that do not need the body."""
        if self.batch:
            self.batch.checked()
            return
        with Import(archive, repo, self.options, self.arrival):
            for file in self.files:
                check_time(file.time)

    def read(
        self,
        archive: Archive,
        repo: Repository,
        run: Import,
        streams: Iterable[Readable],
        progress: Callable[[float], None] = lambda done: None,
    ) -> None:
        """Parse the files into `run`.

        `progress` is called with the parsed share of what has been read from the streams so far.
        """
        contexts = context_loader(archive, repo.id)
        if self.is_bundle:
            reading = replace(self.files[0].document(io.BytesIO()), contexts=contexts)
            for stream in streams:
                bundles.read(run, stream, reading, archive.settings, progress)
            return
        sources = (
            Source(file.name, replace(file.document(io.BytesIO()), contexts=contexts), stream)
            for file, stream in zip(self.files, streams, strict=True)
        )
        # An upload that an earlier version accepted has a time for each file, from its name.
        moments = {file.time for file in self.files}
        found = add_sources(
            run,
            sources,
            archive.settings,
            moments.pop() if len(moments) == 1 else None,
            is_single=len(self.files) == 1,
            as_warnings=True,
            questions_time=self.accepted is not None,
            progress=progress,
        )
        is_accepted = self.accepted in (None, found.digest)
        if found.guesses and not (is_accepted or self.options.dry_run):
            raise Unconfirmed(found)

    def as_stored(self) -> dict[str, Any]:
        arrival, tags = self.arrival, stored_precondition(self.options.precondition)
        withheld = sorted(one.hex() for one in self.options.withheld)
        return {
            "files": [vars(file) | {"time": times.iso_or_none(file.time)} for file in self.files],
            "options": vars(self.options) | {"precondition": tags, "withheld": withheld},
            "arrival": arrival and [times.iso_or_none(arrival.time), arrival.writes],
            "accepted": self.accepted,
            "is_bundle": self.is_bundle,
            "batch": self.batch and self.batch.as_stored(),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        options, arrival = stored["options"], stored["arrival"]
        condition = precondition_from(options["precondition"])
        withheld = frozenset(map(bytes.fromhex, options.get("withheld", ())))
        by = options["by"] and By(options["by"])
        decoded = {"by": by, "precondition": condition, "withheld": withheld}
        return cls(
            [File(**file | {"time": _time(file["time"])}) for file in stored["files"]],
            Options(**options | decoded),
            Arrival(_time(arrival[0]), arrival[1]) if arrival else None,
            stored.get("accepted"),
            stored.get("is_bundle", False),
            BatchOptions.from_stored(stored["batch"]) if stored.get("batch") else None,
        )


def _time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)
