"""Data loaded for querying, kept in the data folder up to a total size.

A store's folder is named `REPO_ID-PURGES-WHAT.VERSION`. Its users hold a shared lock on it.
"""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO, NamedTuple

from app.query import runner
from config import Settings


class Identity(NamedTuple):
    name: str
    version: object

    def __str__(self) -> str:
        return f"{self.name}.{sha256(repr(self.version).encode()).hexdigest()[:20]}"


def held(settings: Settings, identity: Identity, in_use: ExitStack) -> str | None:
    """The store, if it is loaded. It then stays until `in_use` is closed."""
    folder = _folder(settings, identity)
    if not os.access(f"{folder}/store", os.F_OK):
        return None
    in_use.callback(os.close, _hold(folder))
    return f"{folder}/store" if os.access(f"{folder}/store", os.F_OK) else None


@contextmanager
def loaded(
    settings: Settings, identity: Identity, nquads: IO[bytes], deadline: float
) -> Iterator[str]:
    """The store, loaded from the file unless someone else has been quicker."""
    folder = Path(_folder(settings, identity))
    lock = _hold(str(folder))
    try:
        nquads.flush()
        os.lseek(nquads.fileno(), 0, os.SEEK_SET)
        _build(settings, folder, nquads, deadline)
        _evict(folder.parent, identity.name, settings.query_cache_size)
        yield f"{folder}/store"
    finally:
        os.close(lock)
        if not (folder / "store").exists():
            _remove(folder)


@contextmanager
def using(
    settings: Settings, name: str, version: object, write: Callable[[IO[bytes]], None]
) -> Iterator[str]:
    """The store, loaded if need be from what `write` gives. Unlike `loading`, this never queues."""
    identity = Identity(name, version)
    with ExitStack() as in_use:
        if not (store := held(settings, identity, in_use)):
            deadline = time.monotonic() + settings.query_load_timeout.total_seconds()
            with scratch_file(settings) as file:
                write(file)
                store = in_use.enter_context(loaded(settings, identity, file, deadline))
        yield store


def scratch_file(settings: Settings) -> IO[bytes]:
    """Beside the stores, since the system's temporary folder may be in memory."""
    return tempfile.TemporaryFile(dir=settings.folder)


def owners(settings: Settings) -> set[tuple[int, int]]:
    """The repositories that have stores, each with its count of takedowns at the time."""
    names = (folder.name.split("-") for folder in settings.data_path("stores").glob("*-*-*"))
    return {(int(a), int(b)) for a, b, *_ in names if a.isdecimal() and b.isdecimal()}


def discard(settings: Settings, repo_id: int, purges: int) -> None:
    """Those that are in use stay."""
    for folder in settings.data_path("stores").glob(f"{repo_id}-{purges}-*"):
        _remove(folder)


def _folder(settings: Settings, identity: Identity) -> str:
    return f"{settings.folder}/stores/{identity}"


def _hold(folder: str) -> int:
    while True:
        try:
            lock = os.open(folder, os.O_RDONLY)
        except FileNotFoundError:
            Path(folder).mkdir(parents=True, exist_ok=True)
            continue
        fcntl.flock(lock, fcntl.LOCK_SH)
        with suppress(FileNotFoundError):  # it may have been evicted while we waited
            if os.path.samestat(os.fstat(lock), os.lstat(folder)):
                os.utime(lock)
                return lock
        os.close(lock)


def _build(settings: Settings, folder: Path, nquads: IO[bytes], deadline: float) -> None:
    with (folder / "building").open("w") as building:
        fcntl.flock(building, fcntl.LOCK_EX)
        if (folder / "store").exists():
            return
        for left in folder.glob("draft*"):  # by a process that was killed
            shutil.rmtree(left, ignore_errors=True)
        # Under a new name, since that one's engine may still be writing.
        draft = folder / f"draft-{os.urandom(4).hex()}"
        runner.load(settings, draft, nquads, deadline)
        draft.rename(folder / "store")


def _evict(root: Path, name: str, limit: int) -> None:
    """Remove other versions of `name`, and past the limit those unused for longest."""
    folders = []
    for folder in root.iterdir():
        with suppress(FileNotFoundError):
            size = sum(file.stat().st_size for file in folder.rglob("*"))
            folders.append((folder.stat().st_mtime, size, folder))
    total = 0
    for _, size, folder in sorted(folders, reverse=True):
        if not ((total + size > limit or folder.stem == name) and _remove(folder)):
            total += size


def _remove(folder: Path) -> bool:
    try:
        lock = os.open(folder, os.O_RDONLY)
    except FileNotFoundError:
        return True
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with suppress(FileNotFoundError):  # first, so that no half of it is ever taken for a store
            (folder / "store").rename(folder / f"evicted-{os.urandom(4).hex()}")
        shutil.rmtree(folder, ignore_errors=True)
    except BlockingIOError:
        return False
    finally:
        os.close(lock)
    return True
