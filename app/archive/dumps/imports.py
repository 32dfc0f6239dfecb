"""Importing whole releases: read, compare and compress first, then store all in one transaction."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Self

from app import hints, times
from app.archive.dumps import remarks
from app.archive.dumps.combine_files import Composition, Stretch
from app.archive.dumps.commit_plan import Plan, Stale
from app.archive.dumps.import_options import Options, label_of, truncated_name
from app.archive.dumps.import_reports import Report, guard, guard_mentions
from app.archive.dumps.import_rule import ImportRule
from app.archive.dumps.plan_rows import Planner
from app.archive.dumps.read_files import DumpFile, Part, Progress, Reader
from app.archive.read import authorship, takedowns
from app.archive.read.amendments import Action
from app.archive.read.history import History, reading
from app.archive.reports import release_checksum
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Attribution
from app.archive.storage.tables import MAX_NAME
from app.archive.write import (
    cluster_retry,
    declared_prefixes,
    filing,
    history_slice,
    pushes,
    releases,
    write_time,
)
from app.archive.write.releases import Label
from app.archive.write.write_time import Arrival
from app.archive.write.writer import Writer, check_time, encoder_for
from app.errors import Invalid, excerpt
from app.external_sort import Run, scratch_space
from app.rdf.parse import Document

__all__ = ["DumpFile", "Import", "Options", "Progress", "Report", "times_of"]

# Attempts to plan without the lock. If other imports overtake them all, the next one holds it.
_ATTEMPTS = 2
_PLANNING = 0.8  # planning's share of the progress
EMPTY = "This dump is empty, and importing it could delete everything." + hints.hint(
    "allow_empty", "If you mean it, {}."
)


@dataclass
class _Release:
    label: Label = field(default_factory=Label)
    warnings: list[str] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    """The parts that no earlier release includes."""


Finish = Callable[[Writer, list[Report]], None]
Approve = Callable[[list[Report]], None]


class Import:
    """Add the files, then `store`. Files with the same time are parts of one release.

    Where their times are not known yet, or a file is in many releases, use `reader` and `include`.
    """

    def __init__(
        self, archive: Archive, repo: Repository, options: Options, arrival: Arrival | None = None
    ) -> None:
        """An undated release is dated at its `arrival`, which by default is now."""
        repo.check_not_mirror()
        self._rule = ImportRule(archive, repo, options)
        self._archive, self._repo, self.options = archive, self._rule.repo, options
        self._arrival = arrival or write_time.arrive(archive, repo)
        self._label = label_of(options)
        self._releases: dict[datetime | None, _Release] = defaultdict(_Release)
        self._resources = ExitStack()
        self.reader = Reader(self._rule.splitter(self._resources.enter_context(scratch_space())))
        self.reader.rules = self._rule.possible
        self._spans: list[tuple[Part, datetime | None, datetime | None]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def expect(self, moments: Iterable[datetime | None]) -> None:
        """Say at which times the files that are read next may be released.

        This only saves work: otherwise they are split by every rule that the repository has had.
        """
        self.reader.rules = (*{*map(self._rule.at, moments)},) or self.reader.rules

    def add(self, document: Document, time: datetime | None, name: str | None = None) -> None:
        check_time(time)
        self.expect([time])
        part = self.reader.document(document, name)
        if part.is_empty and not self.options.allow_empty:
            raise Invalid(EMPTY)
        self.include(part, time)

    def describe(self, time: datetime | None, label: Label, warnings: Sequence[str] = ()) -> None:
        """Add a release. A name, message or author in the options overrides that of `label`."""
        check_time(time)
        self._releases[time].label = label
        self._releases[time].warnings += warnings

    def include(self, part: Part, time: datetime | None, until: datetime | None = None) -> None:
        """Put a part in the release at `time`, and in this import's later ones up to `until`."""
        check_time(time)
        self._releases[time].parts.append(part)
        self._spans.append((part, time, until or time))

    def store(
        self,
        progress: Progress = lambda done: None,
        finish: Finish | None = None,
        approve: Approve | None = None,
    ) -> list[Report]:
        """Store all releases in one transaction, and report what each changed.

        `approve` sees what would change before the lock is taken, and may raise to prevent it.
        `finish` is called at the end of the transaction, and so not in a dry run.
        """
        if self.options.name and len(self._releases) > 1:
            raise Invalid(
                f"These files are {len(self._releases):,} releases, but only one name was given. "
                "Import them one by one, or rename them afterwards."
            )
        reports = self._store(progress, finish, approve) if self._releases else []
        progress(1)
        return reports

    def descriptions(self) -> Iterator[tuple[str, int, int, bytes]]:
        """Each key and state, with the numbers of its first release and the one after its last."""
        for _, key, own in self._by_key():
            for first, end, state in own:
                if isinstance(state, bytes):
                    yield key, first, end, state

    def stretches(self) -> Iterator[tuple[int, int, bytes]]:
        return (one[1:] for one in self.descriptions())

    def keys(self, number: int) -> Iterator[str]:
        """The keys of one release. Releases are numbered from the earliest."""
        for _, key, own in self._by_key():
            if any(first <= number < end for first, end, _ in own):
                yield key

    def _by_key(self) -> Iterator[tuple[bytes, str, Iterator[Stretch]]]:
        with reading(self._archive, self._repo) as history:
            gone = takedowns.every(history)
        composition = self._composition([time or times.END for time in self._order], gone)
        return composition.keys(self.reader.splitter.scratch.merge(self.reader.runs()))

    def _store(
        self, progress: Progress, finish: Finish | None, approve: Approve | None
    ) -> list[Report]:
        archive, repo, options = self._archive, self._repo, self.options
        runs = self.reader.runs()
        for _ in range(_ATTEMPTS):
            with reading(archive, repo) as history:
                found, planner = history.ledger(), self._planner(history, runs)
            plan = Plan(archive, planner, found)
            plan.make(lambda done: progress(done * _PLANNING))
            reports = self._reports(planner, plan)
            if approve:
                approve(reports)
            if options.dry_run:
                reports[-1].warnings.extend(filter(None, [plan.disk_warning()]))
                return reports
            release_checksum.fill(archive, repo, _replaced(planner, reports))
            with suppress(Stale):
                plan.catch_up()
                commit = partial(
                    self._commit, planner=planner, plan=plan, progress=progress, finish=finish
                )
                return cluster_retry.write(archive, repo, commit, options.importer, is_long=True)

        def under_the_lock(writer: Writer) -> list[Report]:
            planner = self._planner(writer.history, runs)
            plan = Plan(archive, planner, writer.found, locked=writer.history)
            plan.make(lambda done: progress(done * _PLANNING))
            return self._commit(writer, planner, plan, progress, finish)

        return cluster_retry.write(archive, repo, under_the_lock, options.importer, is_long=True)

    @property
    def _order(self) -> list[datetime | None]:
        return sorted(self._releases, key=lambda time: time or times.END)

    @property
    def _is_complete(self) -> bool:
        return self.options.key is None and not self.options.partial

    def _planner(self, history: History, runs: list[Run]) -> Planner:
        options, found, settings = self.options, history.ledger(), self._archive.settings
        moments = [time for time in self._order if time is not None]
        if None in self._releases:
            now = write_time.present(history, found, write_time.read_clock(history))
            arrival = None if options.precondition else self._arrival
            time, _ = write_time.choose(history, found, now, arrival, options.key)
            moments.append(max(time, moments[-1] + times.TICK) if moments else time)
        self._check(history, moments)
        stored = history_slice.reached_releases(history, moments[0], moments[-1])
        gone = takedowns.every(history) if found.purges else takedowns.NO_TAKEDOWNS
        if options.key is not None and gone.blocks(options.key):
            raise takedowns.Blocked(history, options.key)
        is_release = options.key is None
        of_push = Attribution(self._label.message, options.importer)
        return Planner(
            settings,
            self._rule.repo,
            self._composition(moments, gone),
            runs,
            times=moments,
            complete=self._is_complete,
            attribution=Attribution() if is_release else of_push,
            update=options.update,
            encoder=encoder_for(history, settings, found.dictionary_id),
            dumps=[time for time, complete in stored.items() if complete],
            new_releases=frozenset(moments if is_release else ()).difference(stored),
            rules=[*map(self._rule.at, moments)],
            traits=found.traits,
            others=authorship.partial_releases(history) if options.leaves_others else None,
            names_changes=options.dry_run,
            reached=[*stored],
        )

    def _composition(self, moments: list[datetime], gone: takedowns.Takedowns) -> Composition:
        used = set(rules := [*map(self._rule.at, moments)])
        numbers, spans = {time: n for n, time in enumerate(self._order)}, defaultdict(list)
        for part, first, last in self._spans:
            spans[part.mark].append((numbers[first], numbers[last] + 1))
            if not used.issubset(part.rules):
                part.check_split_by(rules[numbers[first] : numbers[last] + 1])
        ordered = {mark: sorted(own) for mark, own in spans.items()}
        composition = Composition(self.reader.splitter, ordered, self.options.withheld, gone)
        return composition.under(rules).at(moments)

    def _labelled(self, time: datetime | None) -> Label:
        release, given = self._releases[time], self._label
        names = ", ".join(part.name for part in release.parts[:MAX_NAME] if part.name)
        return Label(
            given.name or truncated_name(release.label.name or names),
            given.is_chosen or release.label.is_chosen,
            given.message or release.label.message,
            given.author or release.label.author,
            release.label.source,
        )

    def _check(self, history: History, moments: list[datetime]) -> None:
        """Check that the import is allowed: early to save work, and again under the lock."""
        self._rule.check_unchanged(history)
        for moment in moments:
            filing.check_time(self._repo, moment)
        if precondition := self.options.precondition:
            for time in self._releases:
                precondition.check_dump(history, time)
        if self.options.unique_name and self._label.name:
            releases.check_free(history, self._label.name, moments[0])

    def _commit(
        self,
        writer: Writer,
        planner: Planner,
        plan: Plan,
        progress: Progress,
        finish: Finish | None,
    ) -> list[Report]:
        key, history, last = self.options.key, writer.history, planner.times[-1]
        self._check(history, planner.times)
        later = None
        if None in self._releases and writer.latest >= last:
            if write_time.last_claim(history, key, until=last) == last:
                raise Stale  # another undated write has taken that very instant
            later = write_time.last_claim(history, key)
        plan.finish(writer)
        reports = self._reports(planner, plan)
        if later and later > last:
            reports[-1].warnings.append(pushes.later_claim_warning(writer, later, key))
        for time in _replaced(planner, reports):
            writer.amend_release(Action.REPLACED, time)
        self._rule.state(writer)
        if key is None:
            releases.begin(writer, planner.new_releases)
        plan.store(writer, lambda done: progress(_PLANNING + done * (1 - _PLANNING)))
        if key is None:
            self._record_releases(writer, reports)
        dated = dict(zip(self._order, planner.times, strict=True))
        declared = ((dated[until], part.prefixes) for part, _, until in self._spans)
        declared_prefixes.declare(self._archive, writer, declared, key, renew=True)
        if finish:
            finish(writer, reports)
        return reports

    def _record_releases(self, writer: Writer, reports: list[Report]) -> None:
        """Store the releases' rows, and put in each report the name that its release now has.

        People cite a release by its name, so any change of it gets a warning. A name that nobody
        chose, such as a file's, replaces the present one only if the whole content is replaced too.
        """
        labels, before = {}, {}
        may_replace = self.options.update and self._is_complete
        for report, label in zip(reports, map(self._labelled, self._order), strict=True):
            if not report.is_new and (old := releases.at(writer.history, report.time).name):
                before[report.time] = old
                if not (label.is_chosen or (may_replace and report.counts.resources)):
                    label = replace(label, name=None)
            labels[report.time] = label
        names = releases.record(writer, labels, complete=self._is_complete)
        for report, name in zip(reports, names, strict=True):
            report.name = name
            if (old := before.get(report.time)) and name and name != old:
                report.warnings.append(f"The release {excerpt(old)} is now named {excerpt(name)}.")

    def _reports(self, planner: Planner, plan: Plan) -> list[Report]:
        reports, noticed = [], plan.remarks()
        for given, time, resources, counts, found in zip(
            self._order, planner.times, plan.resources, plan.counts(), noticed, strict=True
        ):
            release = self._releases[given]
            name = self._labelled(given).name
            warnings = release.warnings + [
                warning if part.name in (None, name) else f"{part.name}: " + warning
                for part in release.parts
                for warning in part.warnings
            ]
            if len(self.options.name or "") > MAX_NAME:
                warnings.append(f"The name was cut to {MAX_NAME} characters.")
            is_new = self.options.key is not None or time in planner.new_releases
            reports.append(
                Report(time, name, warnings, resources, counts, is_new, found.examples())
            )
            guard(self._repo, self.options, reports[-1])
            guard_mentions(self._repo, self.options, reports[-1], found)
            warnings += found.warnings()
        reports[-1].warnings += self._general_warnings(plan, noticed)
        return reports

    def _general_warnings(self, plan: Plan, noticed: list[remarks.Remarks]) -> Iterator[str]:
        repo, options = self._repo, self.options
        yield from self._rule.warnings
        if count := len(plan.blocked):  # without their names, since warnings may be stored
            yield f"Left out {count:,} blocked resource{'s' * (count > 1)}."
        is_guessed = not (repo.rule_history or options.by or options.key)
        if is_guessed and (suggested := remarks.suggestion(repo, noticed)):
            yield suggested


def _replaced(planner: Planner, reports: list[Report]) -> list[datetime]:
    """The times of the stored releases to which an import gives other content."""
    if planner.attribution or not planner.update:
        return []
    changing = (report.time for report in reports if report.counts.resources)
    return [time for time in changing if time not in planner.new_releases]


def times_of(names: Sequence[str], given: datetime | None) -> list[datetime | None]:
    """Each file's time: the one given, or else the date in its name. A lone file may have none."""
    found = [given or times.time_in_name(name) for name in names]
    if len(names) > 1 and None in found:
        raise Invalid(
            f"{names[found.index(None)]} has no date such as 2020-01-04 in its name. Put one "
            "there, or give one time for all the files if they are parts of one release."
        )
    return found
