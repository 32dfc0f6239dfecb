"""Importing files, folders and archives as releases. Commands and uploads all use this."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from hashlib import sha256
from itertools import chain, pairwise
from pathlib import Path

from app import hints, times
from app.archive.dumps.imports import EMPTY
from app.archive.dumps.read_files import DumpFile, Part, Progress, Reader, named
from app.archive.split.splitter import By
from app.archive.write.releases import Label
from app.archive.write.writer import check_time
from app.errors import BadDocument, Invalid
from app.rdf.syntax import by_file_name
from app.sources import dates, group_releases, left_out, names, owl_imports, record_folders
from app.sources.compare_files import File, series_names
from app.sources.dates import Stamp
from app.sources.decompression import Budget, Stream
from app.sources.destinations import Draft
from app.sources.file_metadata import Survey
from app.sources.group_releases import Arrangement, Release, Undated
from app.sources.members import Gatherer, Member, Source
from app.sources.owl_imports import Resolver
from app.sources.spool import Spool
from config import Settings

__all__ = ["Findings", "Source", "Undated", "add_sources"]

_LISTED = 100
_EARLIEST_USUAL_YEAR = 1990  # older data is possible, but a typing error is more likely

_MemberFiles = list[tuple[Member, File]]
_EMPTY_RECORD = "This record has no statements." + hints.hint(
    "allow_empty", "To count it as deleted, {}."
)


@dataclass
class Findings:
    """What to show the user before the import is stored."""

    releases: int = 0
    guesses: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Notes on what was left out by a fixed rule, or on request."""
    skipped: int = 0
    """The number of files that were left out."""

    @property
    def digest(self) -> str:
        """A hash of the guesses, which a user sends back to accept exactly these."""
        return sha256("\n".join(self.guesses).encode()).hexdigest()[:32]


def add_sources(
    run: Draft,
    sources: Iterable[Source],
    settings: Settings,
    time: datetime | None = None,
    *,
    is_single: bool = False,
    as_warnings: bool = False,
    questions_time: bool = False,
    progress: Progress = lambda done: None,
    imports: bool = False,
    strict: bool = False,
) -> Findings:
    """Read all sources and add their releases to `run`, which is then ready to store.

    With a `time`, all files are parts of one release. `is_single` promises that there is only one
    source, which then needs no copy. `as_warnings` also puts the findings in the reports.
    `questions_time` adds a guess if the given time looks like a mistake, for a form to ask about.
    `imports` follows owl:imports to files nearby. With `strict`, no file may stay unread.
    """
    check_time(time)
    findings, budget = Findings(), Budget(settings.max_members, settings.max_unpacked)
    own_dates, by_source = list[File](), list[list[Member]]()
    with Spool() as spool:
        gatherer, members, files = Gatherer(spool, budget), list[Member](), list[File]()
        for source in sources:
            budget.max_bytes = min(budget.max_bytes, source.reading.max_bytes or budget.max_bytes)
            by_source.append(gatherer.members(source, is_alone=is_single))
        if strict and gatherer.left_out.unread:
            raise Invalid(gatherer.left_out.refusal())
        by = run.reader.splitter.by
        are_records = run.options.key is None and record_folders.are_records(
            by, [*chain(*by_source)]
        )
        for gathered in by_source:
            if time and questions_time and not are_records:
                with suppress(Invalid):  # the given time is there for files without a valid date
                    own_dates += [file for _, file in _dated(gathered, None, Findings())]
            if are_records:
                dated = [(one, record_folders.file_of(one, time)) for one in gathered]
            else:
                dated = _dated(gathered, time, findings)
            members += (member for member, _ in dated)
            files += (file for _, file in dated)
        is_surveyed = time is None and not are_records and _need_comparing(files)
        survey = partial(Survey, by is By.GRAPH) if is_surveyed else None
        if not (is_surveyed or any(file.stamp and file.stamp.is_current for file in files)):
            run.expect({file.stamp.time if file.stamp else None for file in files})
        found = read(run.reader, members, progress, survey)
        parts = [_checked(run, *pair) for pair in zip(members, found, strict=True)]
    for reason, paths in gatherer.skipped.items():
        findings.skipped += len(paths)
        findings.notes.append(f"Skipped {len(paths):,} ({reason}): {names.some(paths)}.")
    by_file = {_with_survey(file, part): part for file, part in zip(files, parts, strict=True)}
    faults = [part for part in parts if isinstance(part, Invalid)]
    skips_bad = all(member.source.reading.skip_bad for member in members)
    arrangement = _arranged(run, by_file, time, faults, skips_bad, are_records)
    findings.skipped += len(faults)
    findings.notes += ["Skipped " + fault for fault in _listed(faults)]
    releases = _complete_releases(run, arrangement.releases, findings)
    by_member = dict(zip(by_file, members, strict=True)) if imports or not are_records else {}
    imported = _imported(run, releases, by_member, imports, gatherer.left_out, findings)
    if strict and gatherer.left_out.unread:
        raise Invalid(gatherer.left_out.refusal())
    findings.skipped += len(gatherer.left_out)
    findings.notes += gatherer.left_out.warnings()
    releases = _without_false_deletions(run, releases, gatherer.left_out.unread, findings)
    findings.guesses += arrangement.guesses
    if time and questions_time:
        findings.guesses += _doubts_about(time, own_dates)
    findings.notes += arrangement.notes
    if not (run.options.partial or are_records) and run.options.key is None:
        in_container = any(file.container is not None for file in files)
        (findings.guesses if in_container else findings.notes).extend(group_releases.gaps(releases))
    general = findings.notes + findings.guesses
    findings.guesses += [one.guess for one in releases if one.guess]
    findings.releases = len(releases)
    is_one_file = len(members) == 1 and members[0].inner is None
    for release in releases:
        warnings = [*general, release.guess] if release.guess else general
        label = Label(None if is_one_file else release.name)
        run.describe(release.time, label, warnings if as_warnings else ())
        general = []
        for part in (*map(by_file.__getitem__, release.files), *imported[release.time]):
            if isinstance(part, Part):
                run.include(part, release.time)
    return findings


def _imported(
    run: Draft,
    releases: list[Release],
    members: dict[File, Member],
    imports: bool,
    omitted: left_out.LeftOut,
    findings: Findings,
) -> dict[datetime | None, list[Part]]:
    """By its time, the files that each release imports. Without `imports`, this only warns."""
    found = {release.time: list[Part]() for release in releases}
    if not members:
        return found
    resolver = Resolver(next(iter(members.values())).source.reading)
    for release in releases:
        own = [members[file] for file in release.files if file in members]
        is_checked = imports or release is releases[-1]
        modules, warnings = owl_imports.beside(
            own * is_checked, resolver, omitted, only_warns=not imports
        )
        findings.notes += [one for one in warnings if one not in findings.notes]
        for part in read(run.reader, modules) if modules else ():
            if isinstance(part, Invalid):
                raise part
            found[release.time].append(replace(part, name=part.name if part.warnings else None))
    return found


def _without_false_deletions(
    run: Draft, releases: list[Release], unread: Collection[str], findings: Findings
) -> list[Release]:
    """Keep a release from deleting what may only have moved into a file that is not read.

    Of several releases, one is left out if its folder has such a file, and that is named like one
    that the release before it read, or is new while one of those is gone. With a single
    release, nobody knows which files were read before.
    """
    options = run.options
    if not unread or options.partial or options.force or options.key is not None:
        return releases
    override = hints.hint("force", "If no data is in what was not read, {}.")
    if len(releases) == 1:
        run.options = replace(options, partial=True)
        findings.notes.append(
            "So this is partial: it deletes no resource. One that the other files describe gets "
            "only their statements." + override
        )
        return releases
    kept = releases[:1]
    for one in releases[1:]:
        top, earlier = (dates.shared_folder([f.path for f in r.files]) for r in (one, kept[-1]))
        had = {names.series(file.path) for file in kept[-1].files}
        had |= {part for file in kept[-1].files for part in file.path.split("/")[:-1]}
        had -= {names.series(file.path) for file in one.files}
        own = [left_out.stem(path) for path in unread if top != earlier and path.startswith(top)]
        known = {names.series(left_out.stem(path)) for path in unread if path.startswith(earlier)}
        gone = had & {names.series(file.path) for file in kept[-1].files}
        may_have_moved = gone and any(names.series(path) not in known for path in own)
        if may_have_moved or any({names.series(p), p.rpartition("/")[2]} & had for p in own):
            findings.skipped += len(one.files)
            findings.notes.append(f"So the release of {one.title} is skipped." + override)
        else:
            kept.append(one)
    return kept


def _doubts_about(time: datetime, files: list[File]) -> Iterator[str]:
    """Why the time that a user typed may be wrong. `files` have the dates that their paths give."""
    if time.year < _EARLIEST_USUAL_YEAR:
        yield f"The year {time.year} is meant, and is not a typing error."
    by_date = {file.stamp.time: file.path for file in files if file.stamp}
    if len(by_date) > 1:
        yield (
            f"These files have different dates, but are merged into one release of "
            f"{times.iso(time)}: {names.some([*by_date.values()])}. "
            "For a release of each date, give no date."
        )


def _dated(members: list[Member], time: datetime | None, findings: Findings) -> _MemberFiles:
    """The members of one source, each with the date that its path gives."""
    outer = names.shown(members[0].source.name or "")
    if members[0].inner is None:
        try:
            stamp = Stamp(time) if time else dates.of_path(dates.near(outer))
        except Invalid as error:
            raise Undated(str(error)) from error
        check_time(stamp.time if stamp and not stamp.is_guess else None)
        return [(members[0], File(members[0].path, stamp))]
    container = outer.rstrip("/").rpartition("/")[2].strip(".")
    paths = [names.shown(one.inner or "") for one in members]
    shared = dates.shared_folder(paths)
    stamps: list[Stamp | None] = [Stamp(time) if time else None] * len(members)
    if time is None:
        # Folders such as 2020/01/04 are one date, however many of them all the files share.
        above = dates.near(outer) + "/" + shared
        start = dates.numbered_end(above)
        inner = [start + path.removeprefix(shared) for path in paths]
        try:
            stamps = dates.of_members(inner, dates.of_folders(above.rstrip("/")))
        except Invalid:  # the folders above need no valid date if the files have their own
            if not any(stamps := dates.of_members(inner, None)):
                raise
    files = [File(one.path, stamp, container) for one, stamp in zip(members, stamps, strict=True)]
    return _without_strays([*zip(members, files, strict=True)], findings)


def _without_strays(found: _MemberFiles, findings: Findings) -> _MemberFiles:
    """If most files are dated, leave out the undated ones in folders that have no dated file."""
    dated = [file for _, file in found if file.stamp]
    if not len(found) / 2 < len(dated) < len(found):
        return found
    folders = {file.path.rpartition("/")[0] for file in dated}
    undated = [file for _, file in found if not file.stamp]
    strays = {file: file.path for file in undated if file.path.rpartition("/")[0] not in folders}
    if strays:
        findings.skipped += len(strays)
        listed = names.some([*strays.values()], 10)
        findings.guesses.append(f"Left out, since the other files have dates: {listed}.")
    return [one for one in found if one[1] not in strays]


def _need_comparing(files: list[File]) -> bool:
    """Whether grouping the files takes a comparison of their contents.

    It does not for a file named alone or a plain series, so large ones can still be read in slices.
    """
    moments = {file.stamp.time for file in files if file.stamp}
    if len(moments) < len(files):
        return len(files) > 1 or files[0].container is not None
    are_close = any(later - one < group_releases.CLOSE for one, later in pairwise(sorted(moments)))
    return len(series_names(files, are_close)) > 1


def read(
    reader: Reader,
    members: list[Member],
    progress: Progress = lambda done: None,
    survey: Callable[[], Survey] | None = None,
) -> list[Part | Invalid]:
    """Parse the members. Return the part of each, or its error."""
    files, found = {}, dict[int, Part | Invalid]()
    for number, member in enumerate(members):
        content, reading = member.content, member.source.reading
        if len(members) == 1:  # in this process, where progress within the file can be shown
            reading = replace(reading, progress=progress)
        if isinstance(content, Invalid):
            found[number] = _named(member, content)
        elif isinstance(content, Stream):
            name = member.path.rpartition("/")[2]
            document = replace(reading, stream=content, syntax=reading.syntax or by_file_name(name))
            try:
                found[number] = reader.document(document, name or None, path=member.path or None)
            except Invalid as error:
                found[number] = _named(member, error)
        elif isinstance(content, Path):
            files[number] = DumpFile(content, None, reading)
        else:
            files[number] = DumpFile(Path(member.path), None, reading, content)
    found.update(zip(files, reader.files([*files.values()], progress, survey), strict=True))
    return [found[number] for number in range(len(members))]


def _checked(run: Draft, member: Member, part: Part | Invalid) -> Part | Invalid:
    if isinstance(part, Invalid):
        return part
    if part.is_empty and not run.options.allow_empty:
        is_record = run.reader.splitter.by is By.FILE and member.inner is not None
        return _named(member, Invalid(_EMPTY_RECORD if is_record else EMPTY))
    if part.warnings and member.inner:  # folders may have files of the same name
        return replace(part, name=names.shown(member.inner))
    return part


def _named(member: Member, error: Invalid) -> Invalid:
    return named(member.path, error) if member.path else error


def _with_survey(file: File, part: Part | Invalid) -> File:
    survey = part.survey if isinstance(part, Part) and isinstance(part.survey, Survey) else None
    return File(file.path, file.stamp, file.container, survey, isinstance(part, Invalid))


def _arranged(
    run: Draft,
    read: dict[File, Part | Invalid],
    time: datetime | None,
    faults: list[Invalid],
    skips_bad: bool,
    are_records: bool,
) -> Arrangement:
    options, files = run.options, list(read)
    is_refused = bool(faults) and (not skips_bad or len(faults) == len(files))
    try:
        may_replace_all = options.partial or options.force or options.key is not None
        if are_records:
            arrangement = record_folders.arrange(files, may_replace_all=may_replace_all)
        elif time:
            name = files[0].container if len(files) > 3 else None
            arrangement = Arrangement([Release(time, files, name or None)])
        else:
            arrangement = group_releases.arrange(files, may_replace_all=may_replace_all)
    except Invalid as error:
        raise type(error)(hints.join("\n", [str(error), *_listed(faults)])) from error
    if is_refused and len(files) == 1:
        raise faults[0]
    if is_refused:
        advice = f"{len(faults):,} of {len(files):,} files cannot be read, so nothing was stored."
        if len(faults) < len(files):
            advice += hints.hint("skip_bad", "To import the rest, {}.")
        refusal = BadDocument(hints.join("\n", [*_listed(faults), advice]))
        refusal.line = getattr(faults[0], "line", None) if len(faults) == 1 else None
        raise refusal
    for release in arrangement.releases:
        try:
            check_time(release.time)
        except Invalid as error:
            raise Invalid(f"{release.title}: {error}") from error
    return arrangement


def _listed(faults: Sequence[Invalid]) -> list[str]:
    more = [f"{len(faults) - _LISTED:,} more bad files."] * (len(faults) > _LISTED)
    return [hints.edited(str(one), _printable_lines) for one in faults[:_LISTED]] + more


def _printable_lines(text: str) -> str:
    return "\n".join(map(names.shown, text.split("\n")))


def _complete_releases(run: Draft, releases: list[Release], findings: Findings) -> list[Release]:
    """Leave out the releases that have a bad file, or make the import partial if all have one.

    Nobody knows which resources a bad file describes, so its release must not delete any.
    """
    releases = [one for one in releases if not all(file.is_bad for file in one.files)]
    whole = [one for one in releases if not any(file.is_bad for file in one.files)]
    if len(whole) == len(releases) or run.options.partial:
        return releases
    if not whole and run.options.key is None:
        run.options = replace(run.options, partial=True)
        findings.notes.append("Since files were skipped, this is partial: it deletes no resource.")
        return releases
    if not whole:
        raise Invalid(
            hints.join("\n", [*findings.notes, "The other files are not a whole description."])
        )
    for one in releases:
        if any(file.is_bad for file in one.files):
            findings.skipped += sum(not file.is_bad for file in one.files)
            findings.notes.append(
                f"Skipped the release of {one.title}, since one of its files is bad. If the "
                "others are a whole release, import them without it. If it is a part, import the "
                "release alone to store the rest as a partial one."
            )
    return whole
