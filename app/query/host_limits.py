"""Limits on how many queries and loads run at once, for all processes of one host.

The queues are made of lock files. So they apply to all processes, including commands, and a process
that is killed frees its slots. A request comes here after its own process's queue, in `web/load/`,
has let it start.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from hashlib import sha256
from typing import NamedTuple

from app import cancellation, file_locks
from app.errors import Unavailable
from config import Settings

Shares = Mapping[str, str]
"""Who is asking, such as a repository and then a client: a lock name and text for messages."""
_Bound = tuple[str, int, str]
"""The end of a lock's name, how many may hold it, and whose limit that is."""


def share_of(client: str | None) -> dict[str, str]:
    """Commands have no client, and only the limits for the whole host apply to them."""
    return {f"client-{sha256(client.encode()).hexdigest()[:20]}": "yours"} if client else {}


def _bounds(shares: Shares, each: int, total: int) -> list[_Bound]:
    own = [(f"-{name}", each, f" of {words}") for name, words in shares.items()]
    return [*own, ("", total, " here")]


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
        bounds = _bounds(shares, self.share, self.capacity)
        if len(shares) > 1:  # the repository gets one more, so that one client cannot use it up
            bounds[0] = bounds[0][0], self.share + 1, bounds[0][2]
        if whose := self._take(settings, held, "admitted", bounds):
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
        bounds = _bounds(shares, 1, slots)
        return self._wait(settings, held, bounds, time.monotonic() + seconds, unless)

    def wait_as(
        self, settings: Settings, held: ExitStack, shares: Shares, slots: int, seconds: float
    ) -> str | None:
        """Like `wait`, but a client may have all slots but one. Returns whose limit timed out.

        A client's work first waits for the client's share, so only that much of it competes with
        others for a slot that becomes free.
        """
        deadline = time.monotonic() + seconds
        for bound in _bounds(shares, max(1, slots - 1), slots):
            if not self._wait(settings, held, [bound], deadline):
                return bound[2]
        return None

    def _wait(
        self,
        settings: Settings,
        held: ExitStack,
        bounds: list[_Bound],
        deadline: float,
        unless: Callable[[], object] = lambda: None,
    ) -> bool:
        while not unless() and self._take(settings, held, "running", bounds):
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
        self, settings: Settings, held: ExitStack, step: str, bounds: list[_Bound]
    ) -> str | None:
        """Take a lock under every limit, or none at all.

        Returns None on success, and otherwise the text that names the limit that was reached.
        """
        with ExitStack() as locks:
            for name, count, whose in bounds:
                if not (lock := file_locks.one_of(settings, f"{self.name}-{step}{name}", count)):
                    return whose
                locks.enter_context(lock)
            held.enter_context(locks.pop_all())
        return None


QUERIES = HostLimit("queries", "running", 1000, 1000, 0.005)
SMALL_LOADS = HostLimit("small_loads", "waiting for data to be loaded", 12, 8, 0.01)
LARGE_LOADS = SMALL_LOADS._replace(name="large_loads", capacity=8, share=4, poll_seconds=0.1)
SERIES = HostLimit("series", "running as series", 8, 3, 0.1)


def queue_lengths(settings: Settings) -> dict[str, tuple[int, int]]:
    return {one.name: one.lengths(settings) for one in (QUERIES, SMALL_LOADS, LARGE_LOADS)}
