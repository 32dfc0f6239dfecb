"""Importing a git history: each version whose files differ becomes a release, if it is new.

Each blob is read and parsed once, and is then part of every release that has it.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path

from app import hints, times
from app.archive.dumps.imports import Finish, Import, Options, Report
from app.archive.dumps.read_files import DumpFile, Part, Progress
from app.archive.repositories.repos import Repository
from app.archive.split import record_files
from app.archive.split.rules import NEEDS_STATING
from app.archive.storage.archive import Archive
from app.archive.storage.tables import MAX_MESSAGE, MAX_NAME
from app.archive.write.releases import Label
from app.archive.write.write_time import MAX_AHEAD
from app.errors import Conflict, Invalid
from app.rdf.parse import Document
from app.sources import names
from app.sources.destinations import Destination, Draft, InArchive
from app.sources.git import convert, history_warnings, modules, versions
from app.sources.git.candidates import Candidate, Content, Selection, listed
from app.sources.git.objects import Git, MissingLargeFile
from app.sources.git.trees import File
from app.sources.git.versions import Version
from app.sources.owl_imports import Resolver
from app.sources.spool import Spool, Spooled

__all__ = ["Imported", "Review", "Selection", "Skipped", "import_git", "import_into"]

_LISTED = 20


@dataclass(frozen=True)
class Skipped:
    version: Version
    reason: str

    def as_json(self) -> dict[str, object]:
        commit = self.version.commit
        about = {"commit": commit.id.decode(), "datetime": times.iso(commit.time)}
        return {"name": self.version.name, **about, "reason": self.reason}


@dataclass
class Imported:
    reports: list[Report] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    known: int = 0
    """How many versions were releases already."""
    warnings: list[str] = field(default_factory=list)
    rewritten: str | None = None
    """The warning that earlier releases are no longer among the versions."""
    is_newest_skipped: bool = False
    losses: list[str] = field(default_factory=list)
    """If the newest version is skipped for files that can no longer be read, a sentence on each."""


@dataclass
class Review:
    """Lets a caller decide which new versions are stored. They are identified by their time."""

    left_out: set[datetime] = field(default_factory=set)
    before: datetime = times.END
    approve: Callable[[Import, list[Report]], None] | None = None
    finish: Finish | None = None
    number_duplicate_names: bool = False
    """If another release already has a tag's name, add a number to it instead of warning."""
    keeps_earlier_choices: bool = False
    """If other paths or tags were chosen before, apply these only after the releases from then."""
    after: datetime = times.BEGINNING

    def admits(self, candidate: Candidate) -> bool:
        time = candidate.time
        is_within = self.after < time < self.before
        return is_within and not candidate.is_stored and time not in self.left_out


def import_git(
    archive: Archive,
    repo: Repository,
    git: Git,
    selection: Selection,
    options: Options,
    document: Document,
    *,
    strict: bool = False,
    progress: Progress = lambda done: None,
    review: Review | None = None,
) -> Imported:
    """Run `import_into` for a repository of this archive."""
    target = InArchive(archive, repo)
    return import_into(
        target, git, selection, options, document, strict=strict, progress=progress, review=review
    )


def import_into(
    destination: Destination,
    git: Git,
    selection: Selection,
    options: Options,
    document: Document,
    *,
    strict: bool = False,
    progress: Progress = lambda done: None,
    review: Review | None = None,
) -> Imported:
    """Import the selected versions of `git` as releases.

    `document` says how to read the files. With `strict`, no version may be skipped.
    """
    result, review = Imported(), review or Review()
    stored, releases = destination.stored()
    earlier, repo = releases[::-1], str(destination)
    with destination.begin(options) as run, Spool() as spool:
        splitter = run.reader.splitter
        are_records = splitter.by in NEEDS_STATING
        paths = selection.paths or ["."] * are_records
        resolver = Resolver(document)
        listing = listed(
            git, replace(selection, paths=paths), resolver, stored, splitter.needs_paths
        )
        candidates = listing.candidates
        _date(candidates, stored, result)
        others = history_warnings.of_other_choices(git, listing, stored, earlier)
        if review.keeps_earlier_choices and others:
            review.after = max(others)
        run.expect(one.time for one in candidates if review.admits(one))
        if selection.command:
            candidates, found = convert.of_versions(
                git, candidates, review.admits, selection.command, spool
            )
        else:
            found = _contents(git, _spans(candidates, review.admits), spool)
        parts = _read(run, found, document, lambda done: progress(done / 2))
        faults = _faults(candidates, parts, options, review)
        faults |= _omissions(candidates, review, selection, strict)
        result.skipped = [Skipped(candidates[n].version, why) for n, why in sorted(faults.items())]
        good = [one for n, one in enumerate(candidates) if review.admits(one) and n not in faults]
        if result.skipped and (strict or not (good or result.known or review.left_out or others)):
            raise Invalid(_refusal(result.skipped, strict))
        result.is_newest_skipped = len(candidates) - 1 in faults
        result.losses = _losses(candidates[-1], selection) * result.is_newest_skipped
        rewritten = [one for one in earlier if one.time not in others]
        result.rewritten = next(
            history_warnings.left_over(repo, candidates, good, stored, rewritten), None
        )
        result.warnings += [
            *listing.warnings,
            *(
                ()
                if selection.imports or selection.command
                else _unfollowed(git, candidates, good, resolver, found)
            ),
            *history_warnings.chosen_otherwise(repo, good, others, earlier),
            *(() if are_records else history_warnings.side_by_side(candidates)),
            *history_warnings.moved_files(git, candidates),
            *history_warnings.diverged_tags(candidates, selection.branch),
            *history_warnings.emptied(candidates, parts, good),
            *filter(None, [result.rewritten]),
            *(
                ()
                if review.number_duplicate_names
                else history_warnings.shared_names(good, earlier)
            ),
        ]
        redated = history_warnings.redated(candidates)
        replaced = {one.time for one in good}
        taken = {
            one.name
            for one in earlier
            if review.number_duplicate_names and one.time not in replaced
        }
        for one in good:
            run.describe(one.time, _label(one, taken), redated.get(one.source, ()))
        accepted = set(map(id, good))
        for content, _, span in _spans(candidates, lambda one: id(one) in accepted):
            if isinstance(part := parts[content], Part):
                run.include(part, candidates[span[0]].time, candidates[span[1]].time)
        result.reports = _store(run, review, lambda done: progress((1 + done) / 2))
    if not options.dry_run:
        _name_stored(destination, candidates, result, review.number_duplicate_names)
    return result


def _store(run: Draft, review: Review, progress: Progress) -> list[Report]:
    if not (review.approve or review.finish):
        return run.store(progress)
    assert isinstance(run, Import), "a review needs the archive itself"
    return run.store(progress, review.finish, review.approve and partial(review.approve, run))


def _date(candidates: list[Candidate], stored: dict[str, datetime], result: Imported) -> None:
    known = [stored.get(one.source) for one in candidates]
    own = [one.version.commit.time for one in candidates]
    found = versions.dated(own, known, times.now() + MAX_AHEAD / 2)
    for one, time, was in zip(candidates, found, known, strict=True):
        one.time, one.is_stored = time, was is not None
    result.known = sum(one.is_stored for one in candidates)


def _spans(
    candidates: list[Candidate], counts: Callable[[Candidate], bool]
) -> Iterator[tuple[Content, File, tuple[int, int]]]:
    """Yield each unbroken run of a content, with its first and last candidate that `counts`."""
    since: dict[Content, tuple[File, int]] = {}
    waiting: dict[Content, File] = {}  # added, but not yet in a candidate that counts
    last = 0
    for number, one in enumerate(candidates):
        for content in one.removed:
            if not waiting.pop(content, None):
                file, first = since.pop(content)
                yield content, file, (first, last)
        waiting |= one.added
        if counts(one):
            since |= {content: (file, number) for content, file in waiting.items()}
            waiting, last = {}, number
    for content, (file, first) in since.items():
        yield content, file, (first, last)


def _contents(
    git: Git, spans: Iterable[tuple[Content, File, object]], spool: Spool
) -> convert.Contents:
    needed = {content: file for content, file, _ in spans}
    git.need({file.blob for file in needed.values()})
    found: convert.Contents = {}
    for content, file in needed.items():
        try:
            found[content] = file.path, spool.add(git.content(file.blob))
        except MissingLargeFile as error:
            found[content] = file.path, error
    return found


def _read(
    run: Draft, found: convert.Contents, document: Document, progress: Progress
) -> dict[Content, Part | Invalid]:
    files, parts = {}, dict[Content, Part | Invalid]()
    for content, (name, data) in found.items():
        path = Path(_storable(name, 4096))
        if isinstance(data, Invalid):
            parts[content] = Invalid(f"{path}: {data}")
        else:
            files[content] = DumpFile(path, None, document, data)
    return parts | dict(zip(files, run.reader.files([*files.values()], progress), strict=True))


def _omissions(
    candidates: list[Candidate], review: Review, selection: Selection, strict: bool
) -> dict[int, str]:
    """Like `_faults`, for the candidates with files that are not read."""
    faults: dict[int, str] = {}
    for number, one in enumerate(candidates):
        if not review.admits(one):
            continue
        if lost := _losses(one, selection):
            more = f" So it is with {len(lost) - 1:,} more files." * (len(lost) > 1)
            faults[number] = (
                f"{lost[0]}{more} Its statements would count as deleted."
                + hints.hint("path", "Choose the files that have them now {}.")
                + hints.hint("force", "If they are really gone, {}.")
            )
        elif strict and one.step.left_out.unread:
            faults[number] = one.step.left_out.refusal()
    return faults


def _losses(candidate: Candidate, selection: Selection) -> list[str]:
    lost = () if selection.accepts_losses else candidate.step.lost
    return [one for one in lost if one not in selection.accepted_losses]


def _unfollowed(
    git: Git,
    candidates: list[Candidate],
    good: list[Candidate],
    resolver: Resolver,
    read: convert.Contents,
) -> Iterator[str]:
    new, later = {one.source for one in good}, [[], *(one.later for one in candidates)]
    found = [
        (
            one.version.name if one.source in new else None,
            one.version.commit.tree,
            [*steps, one.step],
        )
        for one, steps in zip(candidates, later, strict=False)
    ]
    at_hand = {key[0]: data for key, (_, data) in read.items() if isinstance(data, Spooled)}
    return modules.not_followed(git, found, resolver, at_hand)


class _Records:
    """The files of a version by their keys, to find two that are the same record."""

    def __init__(self) -> None:
        self._files: dict[str, dict[Content, tuple[bytes, str]]] = defaultdict(dict)
        self.contested: set[str] = set()

    def add(self, content: Content, part: Part, path: str) -> None:
        if part.record:
            self._files[part.record[0]][content] = part.record[1], path
            self._update(part.record[0])

    def remove(self, content: Content, part: Part | Invalid | None) -> None:
        if isinstance(part, Part) and part.record:
            self._files[part.record[0]].pop(content, None)
            self._update(part.record[0])

    def fault(self) -> str:
        one, other, *_ = dict(self._files[key := min(self.contested)].values()).values()
        return record_files.same_key(key, names.shown(one), names.shown(other))

    def _update(self, key: str) -> None:
        is_contested = len(dict(self._files[key].values())) > 1
        (self.contested.add if is_contested else self.contested.discard)(key)


def _faults(
    candidates: list[Candidate],
    parts: dict[Content, Part | Invalid],
    options: Options,
    review: Review,
) -> dict[int, str]:
    """The reason why each admitted candidate cannot be a release, if it cannot, by its index."""
    faults, bad, filled = {}, dict[Content, Invalid](), set[Content]()
    records = _Records()
    for number, one in enumerate(candidates):
        for content in one.removed:
            bad.pop(content, None)
            filled.discard(content)
            records.remove(content, parts.get(content))
        for content in one.added.keys() & parts.keys():
            if isinstance(part := parts[content], Invalid):
                bad[content] = part
            elif not part.is_empty:
                filled.add(content)
                records.add(content, part, one.added[content].path)
        if not review.admits(one):
            continue
        if bad:
            more = f" {len(bad) - 1:,} more of its files are bad." * (len(bad) > 1)
            # An import from git has no option to skip bad lines.
            first = str(next(iter(bad.values())))
            faults[number] = hints.edited(first, without={"skip_bad"}) + more
        elif records.contested:
            faults[number] = records.fault()
        elif not filled and not options.allow_empty:
            what = "It has none of the files" if one.has_no_files else "Its files are empty"
            advice = hints.hint("allow_empty", "If everything was really deleted, {}.")
            faults[number] = f"{what}." + advice
    return faults


def _refusal(skipped: list[Skipped], strict: bool) -> str:
    start = "These versions cannot be read" if strict else "No version can be read"
    lines = [f"{one.version.name}: " + one.reason for one in skipped[-_LISTED:]]
    earlier = [f"({len(skipped) - _LISTED:,} earlier ones)"] * (len(skipped) > _LISTED)
    return hints.join("\n  ", [f"{start}, so nothing was stored:", *earlier, *lines])


def _label(candidate: Candidate, taken: Container[str | None]) -> Label:
    version = candidate.version
    return Label(
        names.unused(_storable(version.name, MAX_NAME), taken, MAX_NAME),
        version.tag is not None,
        _storable(version.commit.message, MAX_MESSAGE) or None,
        _storable(version.commit.author, MAX_NAME) or None,
        candidate.source,
    )


def _storable(text: str, limit: int) -> str:
    """Put a text on one line. A full stop is added between paragraphs, as a subject has none."""
    paragraphs = re.split(r"\n\s*\n", text.replace("\0", "").strip())
    ended = [one if re.search(r"[.:!?]\s*$", one) else f"{one}." for one in paragraphs[:-1]]
    line = " ".join(" ".join([*ended, paragraphs[-1]]).split()).encode(errors="replace").decode()
    return line if len(line) <= limit else f"{line[: limit - 1]}…"


def _name_stored(
    destination: Destination, candidates: list[Candidate], result: Imported, numbers: bool
) -> None:
    """Name a stored release after its tag, if its commit has been tagged since the import."""
    named = {one.time: one.name for one in destination.stored()[1]}
    taken = set(named.values() if numbers else ())
    for one in candidates:
        is_named_by_commit = named.get(one.time) == Version(one.version.commit).name
        if one.is_stored and one.version.tag and is_named_by_commit:
            try:
                destination.rename(one.time, _label(one, taken).name)
            except (Conflict, Invalid) as error:
                result.warnings.append(f"{one.version.tag}: {error}")
