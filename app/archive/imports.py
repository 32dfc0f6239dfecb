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
from app.archive import csets, dating, keys, pushes, releases
from app.archive.chains import checksum
from app.archive.csets import REPO
from app.archive.dating import Arrival
from app.archive.history import History
from app.archive.preconditions import Precondition
from app.archive.releases import Label
from app.archive.repos import Repository
from app.archive.sorting import batches, scratch_space
from app.archive.splitting import By, Part, Splitter
from app.archive.store import Archive
from app.archive.tables import MAX_NAME, hmap
from app.archive.tallies import Counts
from app.archive.writer import Claim, Writer, check_time, writing
from app.errors import Conflict, Invalid
from app.parallel import in_processes
from app.rdf.jsonld import RemoteContext
from app.rdf.parse import Document
from app.rdf.syntax import by_file_name
from app.text import one_line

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
    force: bool = False
    """Insist on deleting most resources, where the repository guards against that."""
    name: str | None = None
    """For the one release, in place of its files' names."""
    unique_name: bool = False
    """Refuse that name if another release has it."""
    author: str | None = None
    """Of the releases, if that is not who imports them."""
    importer: str = ""
    precondition: Precondition | None = None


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

    @property
    def deletes_most(self) -> bool:
        return self.counts.deleted > self.unchanged + self.counts.changed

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

    def __init__(
        self, archive: Archive, repo: Repository, options: Options, arrival: Arrival | None = None
    ) -> None:
        """An undated release is dated at its `arrival`, which by default is now."""
        self._archive, self._repo, self._options = archive, repo, options
        self._arrival = arrival or dating.arrive(archive, repo)
        self._label = _label(options)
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

        options = self._options
        if options.name and len(self._releases) > 1:
            raise Invalid(
                f"These files are {len(self._releases):,} releases, and a name is for one. Import "
                "them one by one, or rename them afterwards."
            )
        with suppress(_DryRun), writing(self._archive, self._repo, options.importer) as writer:
            if options.precondition:
                for time in self._releases:
                    options.precondition.check_dump(writer.history, time)
            now, later = writer.now, None
            if None in self._releases:
                now, later = writer.date(
                    None if options.precondition else self._arrival, options.key
                )
            for time in sorted(self._releases, key=lambda time: time or now):
                reports.append(self._store(writer, time or now, self._releases[time], advance))
                if later and time is None:
                    reports[-1].warnings.append(pushes.outranked(writer, later, options.key))
            if options.dry_run:
                raise _DryRun
        progress(1)
        return reports

    def _store(
        self, writer: Writer, time: datetime, release: _Release, advance: Callable[[bytes], None]
    ) -> Report:
        options, label = self._options, self._label
        if not label.name:
            label = replace(label, name=_fitted(", ".join(release.names)))
        report = Report(time, label.name, [w for part in release.parts for w in part.warnings])
        if len(options.name or "") > MAX_NAME:
            report.warnings.append(f"The name was cut to {MAX_NAME} characters.")
        is_release = options.key is None
        complete = is_release and not options.partial
        if options.unique_name and label.is_chosen and label.name:
            releases.check_free(writer.history, label.name, time)
        if is_release:
            releases.begin(writer, time)

        def descriptions() -> Iterator[tuple[bytes, str, bytes]]:
            for description in self._splitter.descriptions(release.parts):
                report.resources += 1
                if report.resources % 1000 == 0:
                    advance(description[0])
                yield description

        claims: Iterable[Claim] = ((key, state) for _, key, state in descriptions())
        if complete:
            claims = _differences(writer.history, time, descriptions())
        record = partial(
            writer.record, replace=options.update, implied=complete, released=is_release
        )
        for batch in batches(claims, lambda claim: len(claim[1] or b""), _BATCH_BYTES, _BATCH_KEYS):
            for done in record(time, batch, label.message):
                if done.change:
                    report.counts.count(done.change, done.added, done.removed)
        self._guard(report)
        if is_release:
            report.name = releases.record(writer, time, label, complete=complete)
        return report

    def _guard(self, report: Report) -> None:
        """Warn of a dump that deletes most resources, or refuse it."""
        options, repo, deleted = self._options, self._repo, report.counts.deleted
        if options.cautious and not options.dry_run and deleted > report.resources:
            raise Invalid(
                f"{report.name} would mark {deleted:,} resources as deleted, and has only "
                f"{report.resources:,} itself. Say that it is only part of the data, or allow this."
            )
        if not report.deletes_most:
            return
        time, before = times.iso(report.time), deleted + report.unchanged + report.counts.changed
        what = f"{deleted:,} of the {before:,} resources that there were at {time}"
        if repo.guard and not options.force:
            refusal = (
                f"This dump would delete {what}, and {repo} guards against that. If it is only "
                "part of the data, use `partial=true` or --partial. If you mean it, use "
                "`force=true` or --force."
            )
            if not options.dry_run:
                raise Conflict(f"{refusal} Nothing was stored.")
            report.warnings.append(refusal)
        elif options.dry_run:
            report.warnings.append(f"This dump would delete {what}.")
        else:
            lost = " That does not bring back what it has replaced." * options.update
            report.warnings.append(
                f"This dump deleted {what}. To undo it, run `everwas release remove {repo} {time}` "
                f"or send DELETE /api/{repo}/dump?datetime={time}.{lost}"
            )


def _label(options: Options) -> Label:
    name = options.name
    if options.key is not None and (name is not None or options.author is not None):
        raise Invalid("One resource's description is no release, so it takes no name or author.")
    if name is not None:
        name = releases.clean_name(name) if options.unique_name else _fitted(name)
    author = one_line(options.author or "", "The author", MAX_NAME) or None
    return Label(name, name is not None, pushes.clean_message(options.message), author)


def _fitted(name: str) -> str | None:
    return name.encode(errors="replace").decode()[:MAX_NAME] or None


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
