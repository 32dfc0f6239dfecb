"""Following a path through a commit's symbolic links and submodules."""

from typing import NamedTuple

from app.sources.git.objects import Entry, Git

_MAX_LINKS = 40  # in one path, as on Linux


class Unreachable(NamedTuple):
    what: str


class Target(NamedTuple):
    entry: Entry
    path: str
    """Its own path, which has no link in it."""


def resolve(git: Git, tree: bytes, path: str) -> Target | Unreachable | None:
    """The file or folder at a path. None if there is nothing, not even a link."""
    waiting = [(name, False) for name in reversed(path.split("/"))]
    above, links = [Entry("", True, tree)], 0
    while waiting:
        name, is_from_link = waiting.pop()
        if name == ".." and len(above) == 1:
            return Unreachable("a link that leads out of the git repository")
        if name in ("", ".", ".."):
            del above[len(above) - (name == "..") :]
            continue
        entry = git.child(above[-1].id, name) if above[-1].is_folder else None
        if entry is None:
            return Unreachable("a broken link") if is_from_link else None
        if entry.is_link:
            git.need([entry.id])
            target = b"".join(git.content(entry.id)).decode(errors="surrogateescape")
            if target.startswith("/"):
                return Unreachable("a link that leads out of the git repository")
            if (links := links + 1) > _MAX_LINKS:
                return Unreachable("a link that leads in a circle")
            waiting += [(one, True) for one in reversed(target.split("/"))]
        elif not entry.is_submodule:
            above.append(entry)
        elif inner := git.tree_of_submodule(entry.id, _path_of([*above, entry])):
            above.append(Entry(name, True, inner))
        else:
            return Unreachable("a submodule that is not at hand")
    return Target(above[-1], _path_of(above))


def _path_of(entries: list[Entry]) -> str:
    return "/".join(one.name for one in entries[1:])
