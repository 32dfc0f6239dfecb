"""Importing a git history: each version whose files differ is a release, unless it is one already.

Each blob is read and parsed once, and is then part of every release that has it.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from hashlib import sha256
from pathlib import Path

from app import times
from app.archive import releases
from app.archive.dating import MAX_AHEAD
from app.archive.history import reading
from app.archive.imports import Import, Options, Report
from app.archive.parts import DumpFile, Part, Progress
from app.archive.releases import Label
from app.archive.repos import Repository
from app.archive.store import Archive
from app.archive.tables import MAX_MESSAGE, MAX_NAME
from app.errors import Conflict, Invalid
from app.rdf.parse import Document
from app.rdf.syntax import by_file_name
from app.sources.git import paths, versions
from app.sources.git.objects import Git, MissingLargeFile
from app.sources.git.paths import File, Step
from app.sources.git.versions import Version
from app.sources.spool import Spool

_SOURCE = "git:"
_LISTED = 20

_Content = tuple[bytes, str]
"""A blob, and the syntax that its file's name gives it. Under any other name it is the same."""


@dataclass(frozen=True)
class Selection:
    paths: Sequence[str] = ()
    """Files, folders or globs. Without any, the only RDF file."""
    tags: str | None = None
    """A glob. Without one, the commits of the branch."""
    branch: str | None = None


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


@dataclass
class _Candidate:
    version: Version
    source: str
    came: dict[_Content, File]
    """Since the candidate before."""
    went: list[_Content]
    is_bare: bool
    """It has none of the files."""
    time: datetime = times.BEGINNING
    is_stored: bool = False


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
) -> Imported:
    """`document` says how to read the files. With `strict`, no version may be skipped."""
    candidates, result = _candidates(git, selection), Imported()
    with reading(archive, repo) as history:
        stored = releases.sources(history)
    _date(candidates, stored, result)
    with Import(archive, repo, options) as run, Spool() as spool:
        needed = {content: file for content, file, _ in _stretches(candidates, _is_new)}
        parts = _read(run, git, needed, document, spool, lambda done: progress(done / 2))
        faults = _faults(candidates, parts, options)
        result.skipped = [Skipped(candidates[n].version, why) for n, why in sorted(faults.items())]
        good = [one for n, one in enumerate(candidates) if _is_new(one) and n not in faults]
        if result.skipped and (strict or not (good or result.known)):
            raise Invalid(_refusal(result.skipped, strict))
        for one in good:
            run.describe(one.time, _label(one), _moved(one))
        accepted = set(map(id, good))
        for content, _, span in _stretches(candidates, lambda one: id(one) in accepted):
            if isinstance(part := parts[content], Part):
                run.include(part, candidates[span[0]].time, candidates[span[1]].time)
        result.reports = run.store(lambda done: progress((1 + done) / 2))
    if not options.dry_run:
        _name_stored(archive, repo, candidates, result)
    return result


def _candidates(git: Git, selection: Selection) -> list[_Candidate]:
    """From the first that has any of the files."""
    if selection.tags is None:
        found = versions.of_branch(git, selection.branch)
    else:
        found = versions.of_tags(git, selection.tags, selection.branch)
    steps = paths.steps(git, [one.commit.tree for one in found], selection.paths)
    candidates: list[_Candidate] = []
    present: Counter[_Content] = Counter()
    digest = 0
    for version, step in zip(found, steps, strict=True):
        came, went = _apply(step, present)
        for content in (*came, *went):
            digest ^= int.from_bytes(sha256(repr(content).encode()).digest()[:16])
        if came or went or (candidates and selection.tags is not None):
            tag = version.tag if selection.tags is not None else None
            own = sha256(repr((tag, digest)).encode()).hexdigest()[:24]
            source = f"{_SOURCE}{version.commit.id.decode()}:{own}"
            candidates.append(_Candidate(version, source, came, went, not present))
        elif candidates and version.tag and not candidates[-1].version.tag:
            # The tag is of a commit that left the files alone, and so names the state before it.
            candidates[-1].version = replace(candidates[-1].version, tag=version.tag)
    return candidates


def _apply(step: Step, present: Counter[_Content]) -> tuple[dict[_Content, File], list[_Content]]:
    """The contents that come and those that go. A file that is renamed or copied is neither."""
    new = {_content(file): file for file in step.new}
    came = {content: file for content, file in new.items() if content not in present}
    present.update(map(_content, step.new))
    present.subtract(gone := [_content(file) for file in step.gone])
    went = [content for content in dict.fromkeys(gone) if not present[content]]
    for content in went:
        del present[content]
    return came, went


def _content(file: File) -> _Content:
    syntax = by_file_name(file.path.rpartition("/")[2])
    return file.blob, syntax.name if syntax else ""


def _date(candidates: list[_Candidate], stored: dict[str, datetime], result: Imported) -> None:
    known = [stored.get(one.source) for one in candidates]
    own = [one.version.commit.time for one in candidates]
    found = versions.dated(own, known, times.now() + MAX_AHEAD / 2)
    for one, time, was in zip(candidates, found, known, strict=True):
        one.time, one.is_stored = time, was is not None
    result.known = sum(one.is_stored for one in candidates)
    if others := sum(source.startswith(_SOURCE) for source in stored) - result.known:
        result.warnings.append(
            f"{others:,} of the releases that came from git before are not among these: its "
            "history was rewritten, or other paths or tags were chosen then. They stay, unless you "
            "remove them."
        )


def _is_new(candidate: _Candidate) -> bool:
    return not candidate.is_stored


def _stretches(
    candidates: list[_Candidate], counts: Callable[[_Candidate], bool]
) -> Iterator[tuple[_Content, File, tuple[int, int]]]:
    """Each unbroken run of a content, with the first and last candidate in it that counts."""
    since: dict[_Content, tuple[File, int]] = {}
    waiting: dict[_Content, File] = {}  # for the first that counts
    last = 0
    for number, one in enumerate(candidates):
        for content in one.went:
            if not waiting.pop(content, None):
                file, first = since.pop(content)
                yield content, file, (first, last)
        waiting |= one.came
        if counts(one):
            since |= {content: (file, number) for content, file in waiting.items()}
            waiting, last = {}, number
    for content, (file, first) in since.items():
        yield content, file, (first, last)


def _read(
    run: Import,
    git: Git,
    needed: dict[_Content, File],
    document: Document,
    spool: Spool,
    progress: Progress,
) -> dict[_Content, Part | Invalid]:
    git.need({file.blob for file in needed.values()})
    files, parts = {}, dict[_Content, Part | Invalid]()
    for content, file in needed.items():
        path = Path(_storable(file.path, 4096))
        try:
            files[content] = DumpFile(path, None, document, spool.add(git.content(file.blob)))
        except MissingLargeFile as error:
            parts[content] = Invalid(f"{path}: {error}")
    return parts | dict(zip(files, run.reader.files([*files.values()], progress), strict=True))


def _faults(
    candidates: list[_Candidate], parts: dict[_Content, Part | Invalid], options: Options
) -> dict[int, str]:
    """Why each new candidate that cannot be a release cannot, by its number."""
    faults, bad, filled = {}, dict[_Content, Invalid](), set[_Content]()
    for number, one in enumerate(candidates):
        for content in one.went:
            bad.pop(content, None)
            filled.discard(content)
        for content in one.came.keys() & parts.keys():
            if isinstance(part := parts[content], Invalid):
                bad[content] = part
            elif not part.is_empty:
                filled.add(content)
        if one.is_stored:
            continue
        if bad:
            more = f" {len(bad) - 1:,} more of its files are bad." * (len(bad) > 1)
            faults[number] = f"{next(iter(bad.values()))}{more}"
        elif not filled and not options.allow_empty:
            what = "It has none of the files" if one.is_bare else "Its files are empty"
            faults[number] = f"{what}. If that means that all was deleted, use --allow-empty."
    return faults


def _refusal(skipped: list[Skipped], strict: bool) -> str:
    start = "These versions cannot be read" if strict else "No version can be read"
    lines = [f"{one.version.name}: {one.reason}" for one in skipped[-_LISTED:]]
    earlier = [f"({len(skipped) - _LISTED:,} earlier ones)"] * (len(skipped) > _LISTED)
    return "\n  ".join([f"{start}, so nothing was stored:", *earlier, *lines])


def _label(candidate: _Candidate) -> Label:
    version = candidate.version
    return Label(
        _storable(version.name, MAX_NAME),
        version.tag is not None,
        _storable(version.commit.message, MAX_MESSAGE) or None,
        _storable(version.commit.author, MAX_NAME) or None,
        candidate.source,
    )


def _moved(candidate: _Candidate) -> list[str]:
    own = candidate.version.commit.time
    if abs(candidate.time - own).total_seconds() < 1:
        return []
    return [f"Its commit is dated {times.iso(own)}, out of order. It is kept in its place in git."]


def _storable(text: str, limit: int) -> str:
    """On one line. A full stop ends each paragraph, as a commit's subject has none."""
    paragraphs = re.split(r"\n\s*\n", text.replace("\0", "").strip())
    ended = [one if re.search(r"[.:!?]\s*$", one) else f"{one}." for one in paragraphs[:-1]]
    line = " ".join(" ".join([*ended, paragraphs[-1]]).split()).encode(errors="replace").decode()
    return line if len(line) <= limit else f"{line[: limit - 1]}…"


def _name_stored(
    archive: Archive, repo: Repository, candidates: list[_Candidate], result: Imported
) -> None:
    """A commit that has been tagged since it was imported gets that name."""
    with reading(archive, repo) as history:
        named = {one.time: one.name for one in releases.listed(history)}
    for one in candidates:
        if (
            one.is_stored
            and one.version.tag
            and named.get(one.time) == Version(one.version.commit).name
        ):
            try:
                releases.edit(archive, repo, one.time, name=_label(one).name)
            except (Conflict, Invalid) as error:
                result.warnings.append(f"{one.version.tag}: {error}")
