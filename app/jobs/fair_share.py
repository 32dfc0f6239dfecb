"""Keeping some of a worker's threads free for others, however many jobs one user has."""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable


class FairShare:
    """Lets one client's jobs use three quarters of the threads.

    A job beyond that does not wait in its thread. It is left to the next thread that finishes one
    of the same client's jobs. If this process ends first, the job is still due and is sent again.
    """

    def __init__(self, threads: int, stopping: threading.Event) -> None:
        self._most, self._stopping = max(1, threads - max(1, threads // 4)), stopping
        self._lock = threading.Lock()
        self._running: Counter[Hashable] = Counter()
        self._deferred: dict[Hashable, dict[int, None]] = defaultdict(dict)

    def run(self, client: Hashable, job_id: int, work: Callable[[int], None]) -> None:
        with self._lock:
            self._deferred[client][job_id] = None
            if self._running[client] >= self._most:
                return
            self._running[client] += 1
        try:
            while (following := self._next(client)) is not None:
                work(following)
        except BaseException:
            with self._lock:
                self._running[client] -= 1
            raise

    def _next(self, client: Hashable) -> int | None:
        """Take the client's oldest job, or else give up this thread's place."""
        with self._lock:
            if (deferred := self._deferred[client]) and not self._stopping.is_set():
                del deferred[job_id := next(iter(deferred))]
                return job_id
            self._running[client] -= 1
            return None
