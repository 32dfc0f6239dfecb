"""Locks between the processes of one host.

A lock is released when its process ends, even if killed.

A named lock is a file in the data folder, which its last holder removes.
"""

import fcntl
import os
from contextlib import suppress
from pathlib import Path
from typing import Self

from config import Settings


def acquire(path: str, how: int, *, is_folder: bool = False) -> int:
    """`flock` the file or folder, which is created if need be. Closing the result unlocks it."""
    while True:
        try:
            descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_CREAT | os.O_RDWR, 0o600)
        except FileNotFoundError:
            (Path(path) if is_folder else Path(path).parent).mkdir(parents=True, exist_ok=True)
            continue
        try:
            fcntl.flock(descriptor, how)
        except BaseException:
            os.close(descriptor)
            raise
        if _is_at(descriptor, path):  # the previous holder may just have removed it
            return descriptor
        os.close(descriptor)


def _is_at(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.lstat(path))
    except FileNotFoundError:
        return False


class Lock:
    def __init__(self, path: str, descriptor: int) -> None:
        self._path = path
        self._descriptor: int | None = descriptor

    def release(self) -> None:
        if (descriptor := self._descriptor) is None:
            return
        self._descriptor = None
        try:
            with suppress(BlockingIOError, FileNotFoundError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if _is_at(descriptor, self._path):
                    os.unlink(self._path)  # noqa: PTH108
        finally:
            os.close(descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def exclusive(settings: Settings, name: str) -> Lock:
    return _named(settings, name, fcntl.LOCK_EX)


def try_exclusive(settings: Settings, name: str) -> Lock | None:
    """Take the lock without waiting. Returns None if it is already held."""
    try:
        return _named(settings, name, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return None


def shared(settings: Settings, name: str) -> Lock:
    return _named(settings, name, fcntl.LOCK_SH)


def one_of(settings: Settings, name: str, count: int) -> Lock | None:
    """A semaphore: one of `count` locks, or None if all are held."""
    return next(filter(None, (try_exclusive(settings, f"{name}.{n}") for n in range(count))), None)


def is_held(settings: Settings, name: str) -> bool:
    if lock := try_exclusive(settings, name):
        lock.release()
    return lock is None


def taken(settings: Settings, name: str) -> int:
    """How many locks of the semaphore `name` are held."""
    return sum(is_held(settings, one.name) for one in settings.data_path("locks").glob(f"{name}.*"))


def _named(settings: Settings, name: str, how: int) -> Lock:
    path = f"{settings.folder}/locks/{name}"  # not a Path, which is too slow for every query
    return Lock(path, acquire(path, how))
