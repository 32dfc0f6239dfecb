"""Data loaded for querying, kept in the data folder up to a total size."""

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
) -> Iterator[Path]:
    """The store `name` at `version`, loaded if need be from the N-Quads that `write` gives."""
    root = settings.data_path("stores")
    folder = root / f"{name}.{sha256(repr(version).encode()).hexdigest()[:20]}"
    with _held(folder):
        with (folder / "building").open("w") as building:
            fcntl.flock(building, fcntl.LOCK_EX)
            if is_new := not (folder / "store").exists():
                _build(folder, write)
        os.utime(folder)
        if is_new:
            _evict(root, name, settings.query_cache_size)
        yield folder / "store"


@contextmanager
def _held(folder: Path) -> Iterator[None]:
    """Keeps the folder from being evicted."""
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = (folder / "in-use").open("w")
        except FileNotFoundError:
            continue
        with lock:
            fcntl.flock(lock, fcntl.LOCK_SH)
            if os.fstat(lock.fileno()).st_nlink:  # or else it was evicted while we waited
                yield
                return


def _build(folder: Path, write: Callable[[IO[bytes]], None]) -> None:
    draft, data = folder / "draft", folder / "data.nq"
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
        total += size
        if total > limit or folder.stem == name:
            with (
                suppress(FileNotFoundError, BlockingIOError),
                (folder / "in-use").open("w") as lock,
            ):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                with suppress(
                    FileNotFoundError
                ):  # first, so that no half of it is ever taken for a store
                    (folder / "store").rename(folder / "evicted")
                shutil.rmtree(folder / "evicted", ignore_errors=True)
                shutil.rmtree(folder, ignore_errors=True)
                total -= size
