"""Importing whole releases: read everything first, then store all of it in one transaction."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Self

import sqlalchemy as sa

from app import times
from app.archive import csets, keys, pushes
from app.archive.chains import checksum
from app.archive.csets import REPO
from app.archive.history import History
from app.archive.repos import Repository
from app.archive.sorting import batches, scratch_space
from app.archive.splitting import By, Part, Splitter
from app.archive.store import Archive
from app.archive.tables import hmap
from app.archive.tallies import Counts
from app.archive.writer import Claim, Writer, check_time, writing
from app.errors import Invalid
from app.parallel import in_processes
from app.rdf.jsonld import RemoteContext
from app.rdf.parse import Document
from app.rdf.syntax import by_file_name

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""

_BATCH_BYTES = 4 << 20
_BATCH_KEYS = 2000

_IN_FORCE = (
    sa.select(hmap.c.hash, csets.checksum_in_force)
    .where(hmap.c.repo_id == REPO, hmap.c.hash > sa.bindparam("after"))
    .order_by(hmap.c.hash)
    .limit(5000)
)
_KEY = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO, hmap.c.hash == sa.bindparam("hash"))


@dataclass(frozen=True)
class Options:
    by: By = By.SUBJECT
    key: str | None = None
    """Store each release as the one description of this key, instead of splitting it."""
    partial: bool = False
    """Leave alone the resources that a dump does not mention."""
    update: bool = False
    allow_empty: bool = False
    message: str | None = None
    dry_run: bool = False
    cautious: bool = False
    """Refuse a dump that deletes more resources than it has."""


@dataclass
class Report:
    """What one release did, against what held at its time before."""

    time: datetime
    name: str | None
    warnings: list[str]
    resources: int = 0
    counts: Counts = field(default_factory=Counts)

    @property
    def unchanged(self) -> int:
        return self.resources - self.counts.created - self.counts.changed

    def as_json(self) -> dict[str, object]:
        return {
            "datetime": times.iso(self.time),
            "name": self.name,
            "resources": self.resources,
            **vars(self.counts),
            "unchanged": self.unchanged,
            "warnings": self.warnings,
        }


@dataclass(frozen=True)
class DumpFile:
    path: Path
    time: datetime | None
    reading: Document
    """How to read it. The stream is replaced by the file's."""


@dataclass
class _Release:
    parts: list[Part] = field(default_factory=list)
    names: list[str] = field(default_factory=list)


class _DryRun(Exception):
    pass


class Import:
    """Add the files, then `store`. Files with the same time are parts of one release."""

    def __init__(self, archive: Archive, repo: Repository, options: Options) -> None:
        self._archive, self._repo, self._options = archive, repo, options
        self._message = pushes.clean_message(options.message)
        self._releases: dict[datetime | None, _Release] = defaultdict(_Release)
        self._resources = ExitStack()
        scratch = self._resources.enter_context(scratch_space())
        self._splitter = Splitter(
            scratch, options.by, archive.settings.max_description, options.key
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def add(self, document: Document, time: datetime | None, name: str | None = None) -> None:
        check_time(time)
        self._keep(_split(self._splitter, self._options, document), time, name)

    def add_files(self, files: Sequence[DumpFile], progress: Progress = lambda done: None) -> None:
        """Read several files side by side."""
        for file in files:
            check_time(file.time)
        split = partial(_split_file, self._splitter, self._options)
        # Other processes must not use the database, as loading a context does.
        offline = [replace(file, reading=replace(file.reading, contexts=None)) for file in files]
        for done, (file, part) in enumerate(
            zip(files, in_processes(split, offline), strict=True), 1
        ):
            if isinstance(part, RemoteContext) and isinstance(part := split(file), RemoteContext):
                raise Invalid(f"{file.path}: {part}")
            self._keep(part, file.time, file.path.name)
            progress(done / len(files))

    def _keep(self, part: Part, time: datetime | None, name: str | None) -> None:
        self._releases[time].parts.append(part)
        self._releases[time].names += [name] if name else []

    def store(self, progress: Progress = lambda done: None) -> list[Report]:
        reports: list[Report] = []

        def advance(position: bytes) -> None:
            # Hashes are spread evenly, so the one reached says how far this release has come.
            progress((len(reports) + int.from_bytes(position[:2]) / 65536) / len(self._releases))

        with suppress(_DryRun), writing(self._archive, self._repo) as writer:
            for time in sorted(self._releases, key=lambda time: time or writer.now):
                reports.append(
                    self._store(writer, time or writer.now, self._releases[time], advance)
                )
            if self._options.dry_run:
                raise _DryRun
        progress(1)
        return reports

    def _store(
        self, writer: Writer, time: datetime, release: _Release, advance: Callable[[bytes], None]
    ) -> Report:
        options = self._options
        name = ", ".join(release.names).encode(errors="replace").decode()[:255] or None
        report = Report(time, name, [w for part in release.parts for w in part.warnings])
        complete = not options.partial and options.key is None

        def descriptions() -> Iterator[tuple[bytes, str, bytes]]:
            for description in self._splitter.descriptions(release.parts):
                report.resources += 1
                if report.resources % 1000 == 0:
                    advance(description[0])
                yield description

        claims: Iterable[Claim] = ((key, state) for _, key, state in descriptions())
        if complete:
            claims = _differences(writer.history, time, descriptions())
        message = self._message if options.key else None  # a dump's is kept once, with the dump
        for batch in batches(claims, lambda claim: len(claim[1] or b""), _BATCH_BYTES, _BATCH_KEYS):
            for done in writer.record(
                time, batch, message, replace=options.update, implied=complete
            ):
                if done.change:
                    report.counts.count(done.change, done.added, done.removed)
        if options.cautious and not options.dry_run and report.counts.deleted > report.resources:
            raise Invalid(
                f"{name} would mark {report.counts.deleted:,} resources as deleted, and has only "
                f"{report.resources:,} itself. Say that it is only part of the data, or allow this."
            )
        if options.key is None:
            writer.record_dump(time, name, self._message, complete=complete)
        return report


def times_of(names: Sequence[str], given: datetime | None) -> list[datetime | None]:
    """Each file's time: the one given, or else the date in its name. A lone file may have none."""
    found = [given or times.time_in_name(name) for name in names]
    if len(names) > 1 and None in found:
        raise Invalid(
            f"{names[found.index(None)]} has no date such as 2020-01-04 in its name. Put one "
            "there, or give one time for all the files if they are parts of one release."
        )
    return found


def _split(splitter: Splitter, options: Options, document: Document) -> Part:
    if options.key is not None:
        document = pushes.based_on(options.key, document)
    part = splitter.split(document)
    if not part.runs and not options.allow_empty:
        raise Invalid(
            "This dump is empty, and importing it could delete everything. If you mean it, "
            "use `allow_empty=true` or --allow-empty."
        )
    return part


def _split_file(splitter: Splitter, options: Options, file: DumpFile) -> Part | RemoteContext:
    try:
        with file.path.open("rb") as stream:
            syntax = file.reading.syntax or by_file_name(file.path.name)
            return _split(splitter, options, replace(file.reading, stream=stream, syntax=syntax))
    except RemoteContext as error:
        return error
    except Invalid as error:
        raise Invalid(f"{file.path}: {error}") from error


def _differences(
    history: History, time: datetime, descriptions: Iterable[tuple[bytes, str, bytes]]
) -> Iterator[Claim]:
    """The claims of a complete dump that differ from what is stored. Both come in hash order."""
    stored = _checksums(history, time)
    head = next(stored, None)

    def gone_before(limit: bytes) -> Iterator[Claim]:
        nonlocal head
        while head and head[0] < limit:
            yield history.execute(_KEY, hash=head[0]).scalar_one(), None
            head = next(stored, None)

    for key_hash, key, state in descriptions:
        if head and head[0] < key_hash:
            yield from gone_before(key_hash)
        same = False
        if head and head[0] == key_hash:
            same = head[1] == checksum(state)
            head = next(stored, None)
        if not same:
            yield key, state
    yield from gone_before(b"\xff" * (keys.HASH_SIZE + 1))


def _checksums(history: History, time: datetime) -> Iterator[tuple[bytes, bytes]]:
    """Hash and checksum of each key that is alive at `time`. It stays ahead of the writes."""
    after = b""
    while page := history.execute(_IN_FORCE, after=after, at=time).all():
        yield from ((key_hash, in_force) for key_hash, in_force in page if in_force)
        after = page[-1].hash
