"""Limits on how many queries and loads run at once, for all processes of one host.

The queues are made of lock files. So they apply to all processes, including commands, and a process
that is killed frees its slots. A request comes here after its own process's queue, in `web/load/`,
has let it start.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import NamedTuple

from app import cancellation, file_locks
from app.errors import Unavailable
from config import Settings

Shares = Mapping[str, str]
"""Who is asking, such as a client and a repository: for each, a lock name and text for messages."""


class HostLimit(NamedTuple):
    name: str
    what: str
    """What the admitted queries are doing, for the message that there are too many."""
    capacity: int
    """How many may be admitted, whether they run or wait. Each holds a thread of the server."""
    share: int
    """How much of the capacity one client or repository may use. It runs one at a time."""
    poll_seconds: float

    def admit(self, settings: Settings, held: ExitStack, shares: Shares) -> None:
        """Join the queue until `held` is closed, or raise `Unavailable` at once."""
        if whose := self._take(settings, held, "admitted", self.capacity, self.share, shares):
            raise Unavailable(f"Too many queries{whose} are {self.what}. Try again shortly.")

    def wait(
        self,
        settings: Settings,
        held: ExitStack,
        shares: Shares,
        slots: int,
        seconds: float,
        unless: Callable[[], object] = lambda: None,
    ) -> bool:
        """Wait for one of the `slots` to run in, or until `unless` is true. False on timeout."""
        deadline = time.monotonic() + seconds
        while not unless() and self._take(settings, held, "running", slots, 1, shares):
            if time.monotonic() > deadline:
                return False
            cancellation.check()
            time.sleep(self.poll_seconds)
        return True

    def lengths(self, settings: Settings) -> tuple[int, int]:
        """How many are running, and how many are waiting."""
        running = file_locks.taken(settings, f"{self.name}-running")
        return running, max(0, file_locks.taken(settings, f"{self.name}-admitted") - running)

    def _take(
        self, settings: Settings, held: ExitStack, step: str, total: int, each: int, shares: Shares
    ) -> str | None:
        """Take a lock under every limit, or none at all.

        Returns None on success, and otherwise the text that names the limit that was reached.
        """
        bounds = [(f"-{name}", each, f" of {words}") for name, words in shares.items()]
        with ExitStack() as locks:
            for name, count, whose in (*bounds, ("", total, " here")):
                if not (lock := file_locks.one_of(settings, f"{self.name}-{step}{name}", count)):
                    return whose
                locks.enter_context(lock)
            held.enter_context(locks.pop_all())
        return None


QUERIES = HostLimit("queries", "running", 1000, 1000, 0.005)
SMALL_LOADS = HostLimit("small_loads", "waiting for data to be loaded", 12, 8, 0.01)
LARGE_LOADS = SMALL_LOADS._replace(name="large_loads", capacity=8, share=4, poll_seconds=0.1)


def queue_lengths(settings: Settings) -> dict[str, tuple[int, int]]:
    return {one.name: one.lengths(settings) for one in (QUERIES, SMALL_LOADS, LARGE_LOADS)}
