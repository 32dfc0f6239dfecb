"""Importing whole releases: read, compare and compress first, then store all in one transaction."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Self

from app import parallel, times
from app.archive import amendments, dating, pushes, releases
from app.archive.amendments import WHOLE_RELEASE, Action
from app.archive.chains import Credit
from app.archive.checksums import DumpChecksum
from app.archive.dating import Arrival
from app.archive.history import History, reading
from app.archive.planning import Planner
from app.archive.preconditions import Precondition
from app.archive.releases import Label
from app.archive.repos import Repository
from app.archive.sorting import Run, scratch_space
from app.archive.splitting import By, Part, Splitter
from app.archive.staging import Plan, Progress, Stale
from app.archive.store import Archive
from app.archive.tables import MAX_NAME
from app.archive.tallies import Counts
from app.archive.writer import Writer, check_time, encoder_for, writing
from app.errors import Conflict, Invalid
from app.rdf.jsonld import RemoteContext
from app.rdf.parse import Document
from app.rdf.syntax import by_file_name
from app.text import one_line

_ATTEMPTS = 2  # without the lock. If other imports overtake all of them, it is done under the lock
_PLANNING = 0.8  # its share of the progress
_LARGE = 8 << 20  # bytes of files, for which it pays to start other processes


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
    """Refuse a dump that deletes most resources."""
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


Finish = Callable[[Writer, list[Report]], None]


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
        self._checksums: dict[datetime, DumpChecksum] = {}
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
        self._keep(_split(self._splitter, self._options, document, time, True), time, name)

    def add_files(self, files: Sequence[DumpFile], progress: Progress = lambda done: None) -> None:
        """Read several files side by side, or else the slices of each."""
        for file in files:
            check_time(file.time)
        split = partial(_split_file, self._splitter, self._options)
        # Other processes must not use the database, as loading a context does.
        offline = [replace(file, reading=replace(file.reading, contexts=None)) for file in files]
        sizes = [file.path.stat().st_size for file in files]
        if len(files) == 1 or max(sizes, default=0) > max(2 * _LARGE, 0.7 * sum(sizes)):
            parts = (split(file, side_by_side=True) for file in offline)
        else:
            shared = [self._splitter.scratch.descriptor] if sum(sizes) > _LARGE else None
            parts = parallel.in_processes(split, offline, shared)
        with closing(parts):
            for done, (file, part) in enumerate(zip(files, parts, strict=True), 1):
                if isinstance(part, RemoteContext) and isinstance(
                    part := split(file), RemoteContext
                ):
                    raise Invalid(f"{file.path}: {part}")
                self._keep(part, file.time, file.path.name)
                progress(done / len(files))

    def _keep(self, part: Part, time: datetime | None, name: str | None) -> None:
        self._releases[time].parts.append(part)
        self._releases[time].names += [name] if name else []

    def store(
        self, progress: Progress = lambda done: None, finish: Finish | None = None
    ) -> list[Report]:
        """`finish` is called last in the transaction, which a dry run does not have."""
        if self._options.name and len(self._releases) > 1:
            raise Invalid(
                f"These files are {len(self._releases):,} releases, and a name is for one. Import "
                "them one by one, or rename them afterwards."
            )
        reports = self._store(progress, finish) if self._releases else []
        progress(1)
        return reports

    def _store(self, progress: Progress, finish: Finish | None) -> list[Report]:
        archive, repo, options = self._archive, self._repo, self._options
        parts = (part for release in self._releases.values() for part in release.parts)
        runs = self._splitter.scratch.fewer([run for part in parts for run in part.runs])
        for _ in range(_ATTEMPTS):
            with reading(archive, repo) as history:
                found, planner = history.ledger(), self._planner(history, runs)
            plan = Plan(archive, planner, found)
            plan.make(lambda done: progress(done * _PLANNING))
            reports = self._reports(planner, plan)
            if options.dry_run:
                return reports
            if replaced := _replaced(planner, reports):
                with reading(archive, repo) as history:
                    self._checksums = {time: DumpChecksum.of(history, time) for time in replaced}
            with suppress(Stale):
                plan.catch_up()
                with writing(archive, repo, options.importer) as writer:
                    return self._commit(writer, planner, plan, progress, finish)
        with writing(archive, repo, options.importer) as writer:
            planner = self._planner(writer.history, runs)
            plan = Plan(archive, planner, writer.found, locked=writer.history)
            plan.make(lambda done: progress(done * _PLANNING))
            return self._commit(writer, planner, plan, progress, finish)

    @property
    def _order(self) -> list[datetime | None]:
        return sorted(self._releases, key=_mark)

    @property
    def _is_complete(self) -> bool:
        return self._options.key is None and not self._options.partial

    def _planner(self, history: History, runs: list[Run]) -> Planner:
        options, found, settings = self._options, history.ledger(), self._archive.settings
        moments = [time for time in self._order if time is not None]
        if None in self._releases:
            now = dating.present(history, found, dating.read_clock(history))
            arrival = None if options.precondition else self._arrival
            time, _ = dating.choose(history, found, now, arrival, options.key)
            moments.append(max(time, moments[-1] + times.TICK) if moments else time)
        self._check(history, moments)
        stored = releases.moments(history, moments[0], moments[-1])
        is_release = options.key is None
        return Planner(
            settings,
            self._repo,
            self._splitter,
            runs,
            marks={_mark(time): number for number, time in enumerate(self._order)},
            times=moments,
            complete=self._is_complete,
            credit=Credit() if is_release else Credit(self._label.message, options.importer),
            update=options.update,
            encoder=encoder_for(history, settings, found.dictionary_id),
            dumps=[time for time, complete in stored.items() if complete],
            new_releases=frozenset(moments if is_release else ()).difference(stored),
        )

    def _check(self, history: History, moments: list[datetime]) -> None:
        """Before the work, to spare it, and again under the lock."""
        if precondition := self._options.precondition:
            for time in self._releases:
                precondition.check_dump(history, time)
        if self._options.unique_name and self._label.name:
            releases.check_free(history, self._label.name, moments[0])

    def _commit(
        self,
        writer: Writer,
        planner: Planner,
        plan: Plan,
        progress: Progress,
        finish: Finish | None,
    ) -> list[Report]:
        key, history, last = self._options.key, writer.history, planner.times[-1]
        self._check(history, planner.times)
        later = None
        if None in self._releases and writer.latest >= last:
            if dating.last_claim(history, key, until=last) == last:
                raise Stale  # another undated write has taken that very instant
            later = dating.last_claim(history, key)
        plan.finish(writer)
        reports = self._reports(planner, plan)
        if later and later > last:
            reports[-1].warnings.append(pushes.outranked(writer, later, key))
        for time in _replaced(planner, reports):
            old = self._checksums.get(time) or DumpChecksum.of(history, time)
            facts = time, old.current(history), releases.at(history, time).name
            amendments.save(history, [writer.amendment(Action.REPLACED, WHOLE_RELEASE, *facts)])
        for time in planner.times if key is None else ():
            releases.begin(writer, time)
        plan.store(writer, lambda done: progress(_PLANNING + done * (1 - _PLANNING)))
        for report in reports if key is None else ():
            label = replace(self._label, name=report.name)
            report.name = releases.record(writer, report.time, label, complete=self._is_complete)
        if finish:
            finish(writer, reports)
        return reports

    def _reports(self, planner: Planner, plan: Plan) -> list[Report]:
        reports = []
        for given, time, resources, counts in zip(
            self._order, planner.times, plan.resources, plan.counts(), strict=True
        ):
            release = self._releases[given]
            name = self._label.name or _fitted(", ".join(release.names))
            warnings = [warning for part in release.parts for warning in part.warnings]
            if len(self._options.name or "") > MAX_NAME:
                warnings.append(f"The name was cut to {MAX_NAME} characters.")
            reports.append(Report(time, name, warnings, resources, counts))
            _guard(self._repo, self._options, reports[-1])
        return reports


def _replaced(planner: Planner, reports: list[Report]) -> list[datetime]:
    """The times of the stored releases to which an import gives other content."""
    if planner.credit or not planner.update:
        return []
    changing = (report.time for report in reports if report.counts.resources)
    return [time for time in changing if time not in planner.new_releases]


def _guard(repo: Repository, options: Options, report: Report) -> None:
    """Warn of a dump that deletes most resources, or refuse it."""
    if not report.deletes_most:
        return
    time, deleted = times.iso(report.time), report.counts.deleted
    before = deleted + report.unchanged + report.counts.changed
    what = f"{deleted:,} of the {before:,} resources that there were at {time}"
    if options.cautious and not options.dry_run:
        raise Invalid(
            f"{report.name} would mark {deleted:,} resources as deleted, of {before:,}. Say that "
            "it is only part of the data, or allow this."
        )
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


def _mark(time: datetime | None) -> bytes:
    """For a release's pieces. These sort as their times do, with the undated one last."""
    return b"\xff" if time is None else ((time - times.BEGINNING) // times.TICK).to_bytes(8)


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


def _split(
    splitter: Splitter,
    options: Options,
    document: Document,
    time: datetime | None,
    side_by_side: bool,
) -> Part:
    if options.key is not None:
        document = pushes.based_on(options.key, document)
    part = replace(splitter, release=_mark(time)).split(document, side_by_side=side_by_side)
    if not part.runs and not options.allow_empty:
        raise Invalid(
            "This dump is empty, and importing it could delete everything. If you mean it, "
            "use `allow_empty=true` or --allow-empty."
        )
    return part


def _split_file(
    splitter: Splitter, options: Options, file: DumpFile, side_by_side: bool = False
) -> Part | RemoteContext:
    try:
        with file.path.open("rb") as stream:
            syntax = file.reading.syntax or by_file_name(file.path.name)
            document = replace(file.reading, stream=stream, syntax=syntax)
            return _split(splitter, options, document, file.time, side_by_side)
    except RemoteContext as error:
        return error
    except Invalid as error:
        raise Invalid(f"{file.path}: {error}") from error
