"""Data loaded for querying, kept in the data folder up to a total size.

A store's folder is named `REPO_ID-PURGES-WHAT.VERSION`. Its users hold a shared lock on it.
"""

import fcntl
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO

from app.query import runner
from config import Settings


@contextmanager
def using(
    settings: Settings, name: str, version: object, write: Callable[[IO[bytes]], None]
) -> Iterator[str]:
    """The store `name` at `version`, loaded if need be from the N-Quads that `write` gives."""
    folder = f"{settings.folder}/stores/{name}.{sha256(repr(version).encode()).hexdigest()[:20]}"
    lock = _hold(folder)
    try:
        os.utime(lock)
        if not os.access(f"{folder}/store", os.F_OK):
            _build(Path(folder), write)
            _evict(Path(folder).parent, name, settings.query_cache_size)
        yield f"{folder}/store"
    finally:
        os.close(lock)


def owners(settings: Settings) -> set[tuple[int, int]]:
    """The repositories that have stores, each with its count of takedowns at the time."""
    names = (folder.name.split("-") for folder in settings.data_path("stores").glob("*-*-*"))
    return {(int(a), int(b)) for a, b, *_ in names if a.isdecimal() and b.isdecimal()}


def discard(settings: Settings, repo_id: int, purges: int) -> None:
    """Those that are in use stay."""
    for folder in settings.data_path("stores").glob(f"{repo_id}-{purges}-*"):
        _remove(folder)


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
                return lock
        os.close(lock)


def _build(folder: Path, write: Callable[[IO[bytes]], None]) -> None:
    draft, data = folder / "draft", folder / "data.nq"
    with (folder / "building").open("w") as building:
        fcntl.flock(building, fcntl.LOCK_EX)
        if (folder / "store").exists():
            return
        shutil.rmtree(draft, ignore_errors=True)  # what a killed process left
        try:
            with data.open("wb") as file:
                write(file)
            runner.load(draft, data)
            draft.rename(folder / "store")
        finally:
            data.unlink(missing_ok=True)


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
