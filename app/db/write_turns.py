"""Letting processes take turns at SQLite's write lock.

SQLite makes a waiting process sleep ever longer, so a busy one keeps the lock to itself, and only
one core works. Here a process first says that it is next, and then asks for the lock often. This
only orders short transactions. After a moment it gives up, and leaves the waiting to SQLite.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_NEXT, _WRITING = range(2)  # the bytes that are locked
_POLL_SECONDS, _MOST_SECONDS = 0.0003, 0.1


class WriteTurns:
    """For one thread of a process at a time."""

    def __init__(self, path: str) -> None:
        self._path, self._descriptor = path, -1

    @contextmanager
    def taking(self) -> Iterator[None]:
        try:
            with suppress(OSError):  # then SQLite's own lock has to do
                if self._descriptor < 0:
                    self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
                deadline = time.monotonic() + _MOST_SECONDS
                self._lock(_NEXT, deadline)
                self._lock(_WRITING, deadline)
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, _NEXT)
            yield
        finally:
            if self._descriptor >= 0:
                with suppress(OSError):
                    fcntl.lockf(self._descriptor, fcntl.LOCK_UN)

    def _lock(self, byte: int, deadline: float) -> None:
        while time.monotonic() < deadline:
            with suppress(BlockingIOError, PermissionError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
                return
            time.sleep(_POLL_SECONDS)

    def __del__(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
