"""Reading a git repository's objects. None of its programs is run, and nothing in it is changed."""

import hashlib
import os
import re
import traceback
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from stat import S_IFMT, S_ISDIR, S_ISLNK
from typing import NamedTuple

from dulwich import errors as dulwich_errors
from dulwich import objects
from dulwich.objects import ObjectID
from dulwich.refs import Ref
from dulwich.repo import Repo

from app.errors import EverwasError, Invalid, excerpt
from app.hints import hint
from app.rdf.decode import chunks

_COMMIT, _TREE, _BLOB, _TAG = 1, 2, 3, 4
_LFS = re.compile(rb"version https://git-lfs\.github\.com/spec/v1\n.*?oid sha256:(\w{64})\n", re.S)
_SUBMODULE = 0o160000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Entry(NamedTuple):
    """A file, folder, symbolic link or submodule in a tree."""

    name: str
    is_folder: bool
    id: bytes
    is_link: bool = False
    is_submodule: bool = False

    @property
    def is_indirect(self) -> bool:
        return self.is_link or self.is_submodule


@dataclass(frozen=True)
class Commit:
    id: bytes
    tree: bytes
    parents: list[bytes]
    time: datetime
    author: str
    message: str


class Git:
    def __init__(self, repo: Repo, name: str) -> None:
        self.repo, self.name = repo, name
        self.refs: dict[Ref, ObjectID] | None = None
        """A remote's refs, kept in memory so that its names never reach the file system."""
        self._tree = lru_cache(maxsize=64)(self._read_tree)
        self._by_name = lru_cache(maxsize=64)(lambda tree: {e[0]: e for e in self._tree(tree)})
        self._submodules: dict[Path, Repo | None] = {}

    def need(self, blobs: Collection[bytes]) -> None:
        """Announce that these blobs will be read, so that a copy of a remote can fetch them."""

    def branch(self, name: str | None) -> bytes:
        """The commit at a branch's tip. Without a name, use the branch that is checked out."""
        prefixes = ("refs/heads/", "refs/remotes/origin/", "refs/remotes/")
        with self._reading():
            known = self._refs()
        for ref in [prefix + name for prefix in prefixes] if name else ["HEAD"]:
            if tip := known.get(Ref(ref.encode(errors="surrogateescape"))):
                return tip
        names = [(_text(ref), prefix) for ref in known for prefix in prefixes[:2]]
        branches = sorted({n.removeprefix(p) for n, p in names if n.startswith(p)} - {"HEAD"})
        if not branches:
            raise Invalid(f"{self.name} has no commits on any branch.")
        missing = f"branch {excerpt(name)}" if name else "default branch"
        raise Invalid(f"{self.name} has no {missing}. Choose one of: {', '.join(branches[:20])}.")

    def tags(self) -> dict[str, bytes]:
        """The commit of each tag, by name. Tags of other kinds of object are left out."""
        found = {}
        with self._reading():
            for ref, target in self._refs().items():
                if ref.startswith(b"refs/tags/") and (commit := self._peeled(target)):
                    found[_text(ref).removeprefix("refs/tags/")] = commit
        return found

    def commit(self, commit_id: bytes) -> Commit:
        with self._reading():
            found = objects.Commit.from_raw_string(_COMMIT, self._raw(commit_id, _COMMIT))
            assert isinstance(found, objects.Commit)
            encoding = (found.encoding or b"utf-8").decode()
            author = _text(found.author.partition(b"<")[0].strip(), encoding)
            time = _EPOCH + timedelta(seconds=min(found.commit_time, 1 << 37))
            message = _text(found.message or b"", encoding)
            return Commit(commit_id, found.tree, [*found.parents], time, author, message)

    def entries(self, tree: bytes | None) -> list[Entry]:
        return self._entries(self._tree(tree)) if tree else []

    def differences(self, old: bytes | None, new: bytes | None) -> tuple[list[Entry], list[Entry]]:
        """The entries that only `old` has, and those that only `new` has."""
        before, after = (self._tree(tree) if tree else frozenset() for tree in (old, new))
        return self._entries(before - after), self._entries(after - before)

    def child(self, tree: bytes, name: str) -> Entry | None:
        found = self._by_name(tree).get(name.encode(errors="surrogateescape"))
        return self._entries([found])[0] if found else None

    def find(self, tree: bytes, path: str) -> Entry | None:
        """The file or folder at a path. Unlike `links.resolve`, this follows no link."""
        found: Entry | None = Entry("", True, tree)
        for name in path.split("/"):
            if not (found and found.is_folder):
                return None
            found = self.child(found.id, name)
        return None if found and found.is_indirect else found

    def tree_of_submodule(self, commit_id: bytes, path: str) -> bytes | None:
        """None unless a clone of the submodule lies in this one, and has the commit."""
        checkout = [Path(self.repo.path, path)] * (not self.repo.bare and ".." not in path)
        for folder in (*checkout, *self._kept_submodules):
            if folder not in self._submodules:
                self._submodules[folder] = None
                with suppress(dulwich_errors.NotGitRepository, OSError, ValueError):
                    self._submodules[folder] = Repo(folder)
        is_at_hand = any(ObjectID(commit_id) in one.object_store for one in self._repos()[1:])
        return self.commit(commit_id).tree if is_at_hand else None

    @cached_property
    def _kept_submodules(self) -> list[Path]:
        """git keeps them here, also those that the working copy no longer has."""
        found = []
        for folder, inner, files in os.walk(Path(self.repo.commondir(), "modules")):
            if "HEAD" in files and "objects" in inner:
                found.append(Path(folder))
                inner[:] = [one for one in inner if one == "modules"]
        return found

    def _repos(self) -> list[Repo]:
        return [self.repo, *filter(None, self._submodules.values())]

    def close_submodules(self) -> None:
        for one in self._repos()[1:]:
            one.close()

    def content(self, blob: bytes) -> Iterator[bytes]:
        with self._reading():
            data = self._raw(blob, _BLOB)
        if not (pointer := _LFS.match(data[:1024])):
            yield data
            return
        name = pointer[1].decode()
        path = Path(self.repo.commondir(), "lfs", "objects", name[:2], name[2:4], name)
        if not path.is_file():
            raise MissingLargeFile
        with path.open("rb") as file:
            yield from chunks(file)

    def _refs(self) -> dict[Ref, ObjectID]:
        return self.repo.get_refs() if self.refs is None else self.refs

    def _peeled(self, target: bytes) -> bytes | None:
        for _ in range(20):  # a tag may be of a tag
            kind, data = self.repo.object_store.get_raw(ObjectID(target))
            if kind != _TAG:
                return target if kind == _COMMIT else None
            target = data.partition(b"\n")[0].removeprefix(b"object ")
        return None

    def _read_tree(self, tree: bytes) -> frozenset[tuple[bytes, int, bytes]]:
        with self._reading():
            return frozenset(objects.parse_tree(self._raw(tree, _TREE), len(tree) // 2))

    def _entries(self, raw: Iterable[tuple[bytes, int, bytes]]) -> list[Entry]:
        return [
            Entry(
                name.decode(errors="surrogateescape"),
                S_ISDIR(kind),
                target,
                S_ISLNK(kind),
                kind == _SUBMODULE,
            )
            for name, mode, target in sorted(raw)
            for kind in [S_IFMT(mode & 0xFFFF)]
        ]

    def _raw(self, object_id: bytes, kind: int) -> bytes:
        """Read an object and check it against its id.

        Dulwich does not make this check, which also rules out cycles.
        """
        stores, key = [one.object_store for one in self._repos()], ObjectID(object_id)
        found, data = next((one for one in stores[1:] if key in one), stores[0]).get_raw(key)
        name = {_COMMIT: b"commit", _TREE: b"tree", _BLOB: b"blob"}[kind]
        digest = hashlib.new("sha1" if len(object_id) == 40 else "sha256", usedforsecurity=False)
        digest.update(b"%s %d\0" % (name, len(data)))
        digest.update(data)
        if found != kind or digest.hexdigest().encode() != object_id:
            raise ValueError(f"the object {_text(object_id)} does not match its id")
        return data

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except KeyError as error:
            raise Invalid(
                f"{self.name} lacks an object of its history, as a partial clone does. Clone it "
                "again without --filter, or give its URL."
            ) from error
        except Exception as error:  # Dulwich has no single exception for a malformed file
            if isinstance(error, OSError | EverwasError):
                raise
            traceback.clear_frames(error.__traceback__)  # they hold views of a pack that must close
            raise Invalid(f"{self.name} is damaged: {error}. See `git fsck`.") from error


class MissingLargeFile(Invalid):
    def __init__(self) -> None:
        super().__init__(
            "This is only a Git LFS pointer, and the file is not here. Run `git lfs fetch --all` "
            "in a clone, and import that."
        )


@contextmanager
def opened(path: Path) -> Iterator[Git]:
    """Open a working copy or a bare repository."""
    try:
        repo = Repo(path)
        is_shallow = bool(repo.get_shallow())
    except dulwich_errors.NotGitRepository as error:
        raise Invalid(f"{path} is not a git repository." + _subfolder_advice(path)) from error
    except OSError:
        raise
    except Exception as error:
        raise Invalid(f"{path} cannot be read as a git repository: {error}.") from error
    with repo:
        if is_shallow:
            raise Invalid(
                f"{path} is a shallow clone, which lacks its history. Run `git fetch --unshallow "
                "--tags` in it. In GitHub Actions, check out with `fetch-depth: 0`."
            )
        git = Git(repo, str(path))
        try:
            yield git
        finally:
            git.close_submodules()


def _subfolder_advice(path: Path) -> str:
    for top in path.resolve().parents if path.exists() else ():
        if (top / ".git").exists():
            inner = [str(path.resolve().relative_to(top))]
            return f" Give {top}." + hint("add_paths", "Choose this folder with {}.", paths=inner)
    return ""


def _text(data: bytes, encoding: str = "utf-8") -> str:
    try:
        return data.decode(encoding, "replace")
    except (LookupError, ValueError):
        return data.decode(errors="replace")
