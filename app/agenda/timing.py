"""Timing background work: periodic steps, backoff after failures, and one job for each user."""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from datetime import timedelta


def every(
    seconds: float,
    step: Callable[[], object],
    log: logging.Logger,
    failure: str,
    *,
    wait: bool = False,
) -> None:
    """Repeat `step` in a thread while this process lives. With `wait`, it begins with a pause."""

    def run() -> None:
        time.sleep(seconds * wait)
        while True:
            try:
                step()
            except Exception as error:  # the database is down or busy, or the disk is full
                log.warning("%s: %s", failure, error)
            time.sleep(seconds)

    threading.Thread(target=run, daemon=True).start()


def backoff(failures: int, first: timedelta, longest: timedelta) -> timedelta:
    """The pause after this many failures in a row. It doubles with each."""
    return min(first * (1 << min(failures - 1, 20)), longest)


class OnePerUser:
    """Limits one kind of job in this process, so that no user's jobs keep all others waiting."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._running: set[Hashable] = set()
        self._lock = threading.Lock()

    @contextmanager
    def slot(self, user: Hashable) -> Iterator[bool]:
        """Hold a slot for the user. Yields False if none is free, and the job must be postponed."""
        with self._lock:
            if is_free := user not in self._running and len(self._running) < self._total:
                self._running.add(user)
        try:
            yield is_free
        finally:
            if is_free:
                self._running.discard(user)
