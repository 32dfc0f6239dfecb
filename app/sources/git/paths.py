"""Finding the chosen files in each version, as the changes from one version to the next.

Only the folders that differ, and that could hold a match, are read.
"""

import glob
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import PurePosixPath
from typing import NamedTuple

from app.errors import Invalid, excerpt
from app.hints import hint
from app.sources import names
from app.sources.git.objects import Git, MissingLargeFile

_WILD = re.compile(r"[*?\[]")
_LISTED, _MAX_DEPTH, _MAX_ENTRIES = 20, 100, 2_000_000


class File(NamedTuple):
    path: str
    blob: bytes


@dataclass
class Step:
    gone: list[File] = field(default_factory=list)
    new: list[File] = field(default_factory=list)


class Glob:
    """A path pattern. `*` stays within one folder, and `**` does not."""

    def __init__(self, text: str) -> None:
        # `**.ttl` is short for `**/*.ttl`.
        self.parts = re.sub(r"(^|/)\*\*(?=[^/*])", r"\1**/*", text).split("/")

    def may_hold(self, folder: str) -> bool:
        return any(position < len(self.parts) for position in self._positions(folder))

    def matches(self, path: str) -> bool:
        """Match a path. If the extension has a wildcard, only RDF files match, and no README."""
        is_open = _WILD.search(self.parts[-1].rpartition(".")[2])
        return len(self.parts) in self._positions(path) and (not is_open or names.is_rdf(path))

    def _positions(self, path: str) -> set[int]:
        """The numbers of parts that `path` can consume. Wildcards do not match hidden names."""
        parts, positions = self.parts, self._past_double_stars({0})
        for name in path.split("/"):
            matched = [n for n in positions - {len(parts)} if fnmatchcase(name, parts[n])]
            visible = [n for n in matched if parts[n].startswith(".") or not name.startswith(".")]
            positions = self._past_double_stars({n + (parts[n] != "**") for n in visible})
        return positions

    def _past_double_stars(self, positions: set[int]) -> set[int]:
        for position, part in enumerate(self.parts):
            if part == "**" and position in positions:
                positions.add(position + 1)
        return positions


_ANY_RDF = [Glob("**")]


def steps(git: Git, trees: Sequence[bytes], paths: Sequence[str]) -> list[Step]:
    """Return the changes to the chosen files for each of `trees`, the versions' trees in order."""
    globs: dict[str, Glob] = {}
    literals: dict[str, str] = {}
    for given in paths or [_only_file(git, trees[-1])]:
        path = str(PurePosixPath(given)).lstrip("/")
        searched = trees[-1:] if _WILD.search(path) else trees[::-1]
        found = next(filter(None, (git.find(tree, path) for tree in searched)), None)
        if path in ("", ".") or (found and found.is_folder):
            globs[given] = Glob(f"{glob.escape(path)}/**".removeprefix("./").lstrip("/"))
        elif found or not _WILD.search(path):
            literals[path] = given
        else:
            globs[given] = Glob(path)
    found_steps = [
        _step(git, old, new, [*globs.values()]) if globs else Step()
        for old, new in pairwise([None, *trees])
    ]
    matched = {file.path for step in found_steps for file in step.new}
    unmatched = [given for given, one in globs.items() if not any(map(one.matches, matched))]
    for path, given in literals.items():
        files = [None, *_file_history(git, trees, path)]
        unmatched += [given] * (not any(files))
        for step, (old, new) in zip(found_steps, pairwise(files), strict=True):
            if old != new:
                step.gone += filter(None, [old])
                step.new += filter(None, [new])
    if unmatched:
        wanted = " or ".join(map(excerpt, unmatched))
        raise Invalid(
            f"No file of {git.name} matches {wanted} in any of these versions, so nothing was "
            f"stored.{_listing(git, trees[-1])}"
        )
    return found_steps


def origins(git: Git, old: bytes, new: bytes, step: Step) -> list[str]:
    """The folders or files outside the chosen paths from which files of `step` were moved."""
    chosen = {file.path for file in step.gone}
    if not (added := [file for file in step.new if file.path not in chosen]):
        return []
    suffixes = {glob.escape(PurePosixPath(file.path).suffix) for file in added} - {""}
    whole = _step(git, old, new, [*_ANY_RDF, *(Glob(f"**/*{suffix}") for suffix in suffixes)])
    chosen |= {file.path for file in whole.new}
    blobs, stems = {file.blob for file in added}, {PurePosixPath(file.path).stem for file in added}
    found = set()
    for file in whole.gone:
        path = PurePosixPath(file.path)
        if file.path not in chosen and (file.blob in blobs or path.stem in stems):
            folders = map(str, path.parents[-2::-1] if names.is_rdf(file.path) else ())
            found.add(next((one for one in folders if not git.find(new, one)), file.path))
    return sorted(found)


def lone_file(git: Git, trees: Sequence[bytes], earlier: str | None) -> tuple[str, list[str]]:
    """Return the path of the only RDF file, and those of any others.

    If an `earlier` path is given, return that file instead, under the name that it has now.
    """
    found = [file.path for file in _step(git, None, trees[-1], _ANY_RDF).new]
    path = earlier or _only_file(git, trees[-1])
    for one in () if path in found else sorted(found, key=_top_first)[:_LISTED]:
        if any(file and file.path == earlier for file in _file_history(git, trees, one)):
            path = one
            break
    return path, sorted(set(found) - {path}, key=_top_first)


def _only_file(git: Git, tree: bytes) -> str:
    match _step(git, None, tree, _ANY_RDF).new:
        case [only]:
            return only.path
        case []:
            raise Invalid(
                f"{git.name} has no file with an RDF extension." + hint("path", "Name one {}.")
            )
    raise Invalid(hint("path", "Say {} which files to import.") + _listing(git, tree))


def _listing(git: Git, tree: bytes) -> str:
    found = sorted((file.path for file in _step(git, None, tree, _ANY_RDF).new), key=_top_first)
    more = [f"and {len(found) - _LISTED:,} more"] * (len(found) > _LISTED)
    return (
        "\n  ".join([" The repository's RDF files are:", *found[:_LISTED], *more]) if found else ""
    )


def _top_first(path: str) -> tuple[int, str]:
    return path.count("/"), path


def _step(git: Git, old: bytes | None, new: bytes | None, globs: list[Glob]) -> Step:
    step, pending, seen = Step(), [("", old, new)], 0
    while pending:
        prefix, old, new = pending.pop()
        folders: dict[str, list[bytes | None]] = defaultdict(lambda: [None, None])
        for side, entries in enumerate(git.differences(old, new) if old != new else ()):
            for entry in entries:
                path = prefix + entry.name
                if entry.is_folder and any(one.may_hold(path) for one in globs):
                    folders[f"{path}/"][side] = entry.id
                elif not entry.is_folder and any(one.matches(path) for one in globs):
                    (step.gone, step.new)[side].append(File(path, entry.id))
            # Without a limit, a few trees that each hold the next many times would take forever.
            if (seen := seen + len(entries)) > _MAX_ENTRIES or prefix.count("/") > _MAX_DEPTH:
                raise Invalid(f"A commit of {git.name} has too many files, or nests too deeply.")
        pending += [(path, before, after) for path, (before, after) in folders.items()]
    return step


def _file_history(git: Git, trees: Sequence[bytes], path: str) -> list[File | None]:
    """Find a file in each version, following it back through renames."""
    files: list[File | None] = []
    for tree, later in zip(trees[::-1], [None, *trees[:0:-1]], strict=True):
        if (entry := git.find(tree, path)) and not entry.is_folder:
            files.append(File(path, entry.id))
        elif later and files[-1] and (former := _renamed_from(git, tree, later, files[-1])):
            files.append(former)
            path = former.path
        else:
            files.append(None)
    return files[::-1]


def _renamed_from(git: Git, tree: bytes, later: bytes, file: File) -> File | None:
    """Find the file that was renamed to `file`, among those that the same change removed.

    Prefer one with the same content, then one with the same name, then one with similar content.
    """
    step = _step(git, tree, later, [*_ANY_RDF, Glob(f"**/*{PurePosixPath(file.path).suffix}")])
    kept = {one.path for one in step.new}
    gone = [one for one in step.gone if one.path not in kept]
    if same := [one for one in gone if one.blob == file.blob]:
        return same[0]
    for part in ("name", "stem"):
        wanted = getattr(PurePosixPath(file.path), part)
        alike = [one for one in gone if getattr(PurePosixPath(one.path), part) == wanted]
        if len(alike) == 1:
            return alike[0]
    if not gone:
        return None
    git.need({file.blob, *(one.blob for one in gone[:_LISTED])})
    own = _lines(git, file)
    shared = {one: len(own & _lines(git, one)) for one in gone[:_LISTED]}
    best = max(shared, key=shared.__getitem__)
    return best if 2 * shared[best] > len(own) else None


def _lines(git: Git, file: File) -> set[bytes]:
    try:
        return set(b"".join(git.content(file.blob)).splitlines())
    except MissingLargeFile:
        return set()
