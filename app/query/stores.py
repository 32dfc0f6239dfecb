"""Data loaded for querying, kept in the data folder up to a total size.

A store's folder is named `REPO_ID-PURGES-WHAT.VERSION`. Its users hold a shared lock on it.
A store is made in a draft, and renamed into its folder when it is whole. It never changes after.
"""

import fcntl
import os
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO, NamedTuple

from app.query import engine, runner, subject_keys
from config import Settings

MAX_OF_REPOSITORY = 64  # derived stores are so small that the size alone would allow too many

_DRAFT, _COPIED = "draft", "copied"


class Identity(NamedTuple):
    name: str
    version: object

    def __str__(self) -> str:
        return f"{self.name}.{sha256(repr(self.version).encode()).hexdigest()[:20]}"


def held(settings: Settings, identity: Identity | str, in_use: ExitStack) -> str | None:
    """The store, if it is loaded. It then stays until `in_use` is closed."""
    folder = _folder(settings, identity)
    if not os.access(f"{folder}/store", os.F_OK):
        return None
    in_use.callback(os.close, _hold(folder))
    return f"{folder}/store" if os.access(f"{folder}/store", os.F_OK) else None


@contextmanager
def draft(settings: Settings, identity: Identity) -> Iterator[Path]:
    """Where to make a store. Its name has the repository, so that a takedown finds it if left."""
    owner = "-".join(identity.name.split("-")[:2])
    folder = _folder(settings, f"{owner}-{_DRAFT}.{os.urandom(8).hex()}")
    lock = _hold(folder)
    try:
        yield Path(folder, _DRAFT)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(lock)


def copy(store: Path, target: Path) -> None:
    """The engine never changes a table file that it has written, so those are shared."""
    (target.parent / _COPIED).touch()
    target.mkdir()
    for file in store.iterdir():
        if file.suffix == ".sst" or file.name == subject_keys.SHARED:
            with suppress(OSError):  # not every file system has hard links
                os.link(file, target / file.name)
                continue
        shutil.copyfile(file, target / file.name)


def is_copy(store: Path) -> bool:
    return (store.parent / _COPIED).exists()


def fill(settings: Settings, store: Path, written: IO[bytes], deadline: float) -> None:
    """Load a draft from the file, or revise it if it is a copy."""
    written.flush()
    os.lseek(written.fileno(), 0, os.SEEK_SET)
    runner.fill(settings, store, written, deadline, revise=is_copy(store))
    for log in store.glob("LOG*"):  # the engine's diary, which is larger than most changes
        log.unlink()
    for file in store.glob("*.db"):  # SQLite has synced only those that it wrote
        with file.open("rb") as opened:
            os.fsync(opened.fileno())


def publish(settings: Settings, identity: Identity, store: Path, in_use: ExitStack) -> str:
    """Make a filled draft the store, unless someone else has been quicker, and hold that."""
    folder = Path(_folder(settings, identity))
    in_use.callback(os.close, _hold(str(folder)))
    try:
        store.rename(folder / "store")
    except OSError:
        if not (folder / "store").exists():
            raise
    _evict(folder.parent, identity.name, settings.query_cache_size)
    return f"{folder}/store"


def progress(settings: Settings, repo_id: int) -> float | None:
    """How far a store of the repository has been made, if one is."""
    shares = []
    for folder in settings.data_path("stores").glob(f"{repo_id}-*-{_DRAFT}.*"):
        if not remove(folder):  # or else it was left by a process that was killed
            shares.append(0.0)
            with suppress(FileNotFoundError):
                shares.append(float((folder / engine.PROGRESS).read_text()))
    return max(shares, default=None)


@contextmanager
def using(
    settings: Settings, name: str, version: object, write: Callable[[IO[bytes]], None]
) -> Iterator[str]:
    """The store, loaded if need be from what `write` gives. Unlike `loading`, this never queues."""
    identity = Identity(name, version)
    with ExitStack() as in_use:
        if not (store := held(settings, identity, in_use)):
            deadline = time.monotonic() + settings.query_load_timeout.total_seconds()
            with scratch_file(settings) as file, draft(settings, identity) as made:
                write(file)
                fill(settings, made, file, deadline)
                store = publish(settings, identity, made, in_use)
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
        remove(folder)


def _folder(settings: Settings, identity: Identity | str) -> str:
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


def _evict(root: Path, name: str, limit: int) -> None:
    """Remove other versions of `name`, what is no store, and past a limit those longest unused."""
    folders = []
    for folder in root.iterdir():
        with suppress(FileNotFoundError):
            folders.append((folder.stat().st_mtime, folder))
    total, counted, kept = 0, set[int](), Counter[str]()
    for _, folder in sorted(folders, reverse=True):
        files, owner = _sizes(folder / "store"), folder.name.partition("-")[0]
        size = sum(size for inode, size in files.items() if inode not in counted)
        is_past_limit = total + size > limit or kept[owner] >= MAX_OF_REPOSITORY
        if not ((is_past_limit or not files or folder.stem == name) and remove(folder)):
            total += size
            counted.update(files)
            kept[owner] += bool(files)


def _sizes(store: Path) -> dict[int, int]:
    """By inode, since stores share files."""
    try:
        with os.scandir(store) as files:
            return {file.inode(): file.stat().st_size for file in files}
    except (FileNotFoundError, NotADirectoryError):
        return {}


def remove(folder: Path) -> bool:
    """False if it is in use."""
    try:
        lock = os.open(folder, os.O_RDONLY)
    except FileNotFoundError:
        return True
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with suppress(FileNotFoundError, NotADirectoryError):
            # First, so that no half of it is ever taken for a store.
            (folder / "store").rename(folder / f"evicted-{os.urandom(4).hex()}")
        shutil.rmtree(folder, ignore_errors=True)
    except BlockingIOError:
        return False
    finally:
        os.close(lock)
    return True
