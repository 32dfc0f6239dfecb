"""The files of a commit that match some patterns, as the changes since another commit.

Only the folders that differ, and that could hold a match, are read.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from app.errors import Invalid
from app.sources import names
from app.sources.git import links
from app.sources.git.objects import Git
from app.sources.left_out import LeftOut

WILD = re.compile(r"[*?\[]")
_MAX_DEPTH, _MAX_ENTRIES, _MAX_LINKED_FOLDERS = 100, 2_000_000, 10_000
_LIKE_A_FILE = re.compile(r"\.[A-Za-z]{2,5}$")


class Rules(NamedTuple):
    """How files are chosen. The first two are off for a history that was begun without them."""

    reads_obo_and_manchester: bool = True
    follows_links: bool = True
    takes_any_file: bool = False


class File(NamedTuple):
    path: str
    blob: bytes


@dataclass
class Step:
    gone: list[File] = field(default_factory=list)
    new: list[File] = field(default_factory=list)
    links_gone: list[File] = field(default_factory=list)
    links_new: list[File] = field(default_factory=list)
    """Symbolic links and submodules that may lead to a match. A submodule has no blob."""
    left_out: LeftOut = field(default_factory=LeftOut)
    """Unlike the fields above, this and `lost` describe the whole version."""
    lost: list[str] = field(default_factory=list)
    """Why data that earlier versions had cannot be read in this one."""

    def apply_to(self, paths: Counter[str]) -> None:
        paths.update(one.path for one in self.new)
        paths.subtract(one.path for one in self.gone)


class Glob:
    """A path pattern. `*` stays within one folder, and `**` does not."""

    def __init__(self, text: str, takes: Callable[[str], bool] = names.is_rdf) -> None:
        """If the extension has a wildcard, only what it `takes` matches, and no README."""
        # `**.ttl` is short for `**/*.ttl`.
        self.parts = re.sub(r"(^|/)\*\*(?=[^/*])", r"\1**/*", text).split("/")
        self.is_open, self._takes = bool(WILD.search(self.parts[-1].rpartition(".")[2])), takes

    def may_hold(self, folder: str) -> bool:
        return any(position < len(self.parts) for position in self._positions(folder))

    def matches(self, path: str) -> bool:
        return (not self.is_open or self._takes(path)) and len(self.parts) in self._positions(path)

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


class _Everything(Glob):
    def may_hold(self, folder: str) -> bool:
        return True

    def matches(self, path: str) -> bool:
        return True


ANY_RDF, EVERYTHING = [Glob("**")], _Everything("**")


def changes(
    git: Git, old: bytes | None, new: bytes | None, globs: Sequence[Glob], prefix: str = ""
) -> Step:
    step, pending, seen = Step(), [(prefix, old, new)], 0
    while pending:
        prefix, old, new = pending.pop()
        folders: dict[str, list[bytes | None]] = defaultdict(lambda: [None, None])
        for side, entries in enumerate(git.differences(old, new) if old != new else ()):
            for entry in entries:
                path = prefix + entry.name
                if entry.is_indirect:
                    may_be_folder = entry.is_submodule or not _LIKE_A_FILE.search(path)
                    if any(g.matches(path) or (may_be_folder and g.may_hold(path)) for g in globs):
                        link = File(path, entry.id if entry.is_link else b"")
                        (step.links_gone, step.links_new)[side].append(link)
                elif entry.is_folder and any(one.may_hold(path) for one in globs):
                    folders[f"{path}/"][side] = entry.id
                elif not entry.is_folder and any(one.matches(path) for one in globs):
                    (step.gone, step.new)[side].append(File(path, entry.id))
            # Without a limit, a few trees that each hold the next many times would take forever.
            if (seen := seen + len(entries)) > _MAX_ENTRIES or prefix.count("/") > _MAX_DEPTH:
                raise Invalid(f"A commit of {git.name} has too many files, or nests too deeply.")
        pending += [(path, before, after) for path, (before, after) in folders.items()]
    return step


def with_links(
    git: Git, tree: bytes, whole: Step, globs: Sequence[Glob] = (EVERYTHING,)
) -> list[File]:
    return [*whole.new, *behind(git, tree, (one.path for one in whole.links_new), globs)[0]]


def behind(
    git: Git, tree: bytes, paths: Iterable[str], globs: Sequence[Glob]
) -> tuple[list[File], dict[str, str]]:
    """The matching files behind some links, and what is wrong with those that lead nowhere."""
    files, unreachable, folders = list[File](), dict[str, str](), 0
    waiting: list[tuple[str, tuple[str, ...]]] = [(path, (path,)) for path in paths]
    while waiting:
        path, within = waiting.pop()
        found = links.resolve(git, tree, path)
        if isinstance(found, links.Unreachable):
            unreachable[path] = found.what
        elif found and not found.entry.is_folder:
            files += [File(path, found.entry.id)] * any(one.matches(path) for one in globs)
        # A link to a folder above itself leads to nothing new.
        elif found and not any(
            f"/{one}".startswith(f"/{found.path}/".replace("//", "/")) for one in within
        ):
            inner = changes(git, None, found.entry.id, globs, f"{path}/")
            if (folders := folders + 1) > _MAX_LINKED_FOLDERS or len(files) > _MAX_ENTRIES:
                raise Invalid(f"The links in a commit of {git.name} lead to too many files.")
            files += inner.new
            waiting += [(one.path, (*within, f"{found.path}/")) for one in inner.links_new]
    return files, unreachable
