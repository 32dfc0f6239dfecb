"""Fair, bounded queues for slow work within one process.

Work takes a *place* at once or is refused, and then waits for a *seat*, in which it runs.
"""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from time import monotonic
from typing import NamedTuple, Self

from app import cancellation
from app.errors import Unavailable

_POLL_SECONDS = 0.25  # seconds between looks at whether a waiting client is still there


class Busy(Unavailable):
    """A bound has been reached. Nothing is wrong with the server."""


class Concurrency(NamedTuple):
    """How much may run at once."""

    total: int
    client: int
    repo: int
    pair: int
    """For one client in one repository."""


class Queue:
    """A client may take places until it has as many as are left, and a repository thrice as many.

    So one client gets half at most, the next half of the rest, and a newcomer still finds room.
    """

    def __init__(
        self,
        what: str,
        capacity: int,
        concurrency: Concurrency | None = None,
        timeout: float = 0,
        *,
        drops: bool = False,
    ) -> None:
        """With `drops`, work leaves the queue when its client has gone."""
        self.what, self.capacity, self.timeout, self.drops = what, capacity, timeout, drops
        self.concurrency = concurrency or Concurrency(0, 0, 0, 0)
        self.on_change: Callable[[int, int], None] = lambda waiting, working: None
        self.on_refusal: Callable[[str], None] = lambda reason: None
        self._lock = threading.Lock()
        self._admitted, self._running = _Counts(), _Counts()
        self._waiting_lines: dict[Hashable, deque[Ticket]] = {}
        """One for each client and repository. They are served in turn."""
        self._tickets = self._waiting = 0

    def join(self, client: Hashable, repo: int | None = None, weight: int = 1) -> "Ticket":
        """Take `weight` places, or raise `Busy`."""
        ticket = Ticket(self, client, repo, weight)
        with self._lock:
            self._check_room(ticket)
            self._admitted.add(ticket, weight)
            self._tickets += 1
            self._report()
        return ticket

    def _check_room(self, ticket: "Ticket") -> None:
        free, (client, repo, _) = self.capacity - self._admitted.total, self._admitted.of(ticket)
        if free <= 0:
            reason, whose = "all", "The server has"
        elif client >= free:
            reason, whose = "client", "You have"
        elif repo >= 3 * free:
            reason, whose = "repository", "This repository has"
        else:
            return
        self.on_refusal(reason)
        raise Busy(f"{whose} too many {self.what} under way. Try again shortly.")

    def _try_start(self, ticket: "Ticket") -> bool:
        # Whoever could sit has been seated, so this overtakes only those who are held by a bound.
        if self._fits(ticket):
            self._running.add(ticket, 1)
            ticket.is_running = True
        return ticket.is_running

    def _fits(self, ticket: "Ticket") -> bool:
        (client, repo, pair), most = self._running.of(ticket), self.concurrency
        has_room = self._running.total < most.total
        return has_room and client < most.client and repo < most.repo and pair < most.pair

    def _start(self, ticket: "Ticket", may_wait: bool) -> bool:
        with self._lock:
            if ticket.is_running or self._try_start(ticket) or not may_wait:
                return ticket.is_running
            ticket.started = started = threading.Event()
            self._waiting_lines.setdefault(ticket.pair, deque()).append(ticket)
            self._waiting += 1
            self._report()
        try:
            self._wait(started)
        except BaseException:
            self._pause(ticket)
            raise
        return True

    def _wait(self, started: threading.Event) -> None:
        deadline = monotonic() + self.timeout
        while (left := deadline - monotonic()) > 0:
            is_called = started.wait(min(left, _POLL_SECONDS) if self.drops else left)
            if self.drops:
                cancellation.check()
            if is_called:
                return
        self.on_refusal("waited")
        raise Busy(f"Other {self.what} are taking long. Try again later.")

    def _pause(self, ticket: "Ticket", leaves: bool = False) -> None:
        with self._lock:
            if ticket.started:
                self._dequeue(ticket)
            elif ticket.is_running:
                ticket.is_running = False
                self._running.add(ticket, -1)
                self._start_next()
            if leaves and ticket.weight:
                self._admitted.add(ticket, -ticket.weight)
                ticket.weight, self._tickets = 0, self._tickets - 1
            self._report()

    def _start_next(self) -> None:
        while fitting := [line[0] for line in self._waiting_lines.values() if self._fits(line[0])]:
            ticket = min(fitting, key=lambda one: self._running.of(one)[0])
            self._try_start(ticket)
            if started := ticket.started:
                started.set()
            self._dequeue(ticket)
            if rest := self._waiting_lines.pop(ticket.pair, None):
                self._waiting_lines[ticket.pair] = rest  # to the back

    def _dequeue(self, ticket: "Ticket") -> None:
        line = self._waiting_lines[ticket.pair]
        line.remove(ticket)
        if not line:
            del self._waiting_lines[ticket.pair]
        ticket.started = None
        self._waiting -= 1

    def _report(self) -> None:
        self.on_change(self._waiting, self._tickets - self._waiting)


class Ticket:
    """A place in a queue. Standing up and leaving may be repeated."""

    def __init__(self, queue: Queue, client: Hashable, repo: int | None, weight: int) -> None:
        self.queue, self.client, self.repo, self.weight = queue, client, repo, weight
        self.pair = client, repo
        self.is_running = False
        self.started: threading.Event | None = None

    def start(self, *, may_wait: bool = True) -> bool:
        """Raises `Busy` when the queue's patience is at an end."""
        return self.queue._start(self, may_wait)

    def pause(self) -> None:
        """Give up the seat, and keep the place."""
        self.queue._pause(self)

    def leave(self) -> None:
        self.queue._pause(self, leaves=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.leave()


class _Counts:
    def __init__(self) -> None:
        self.total = 0
        self._counts: tuple[dict[Hashable, int], ...] = ({}, {}, {})

    def of(self, ticket: Ticket) -> tuple[int, int, int]:
        """What its client has, its repository, and the two together."""
        clients, repos, pairs = self._counts
        in_repo = 0 if ticket.repo is None else repos.get(ticket.repo, 0)
        return clients.get(ticket.client, 0), in_repo, pairs.get(ticket.pair, 0)

    def add(self, ticket: Ticket, amount: int) -> None:
        self.total += amount
        for counts, key in zip(self._counts, (*ticket.pair, ticket.pair), strict=True):
            if count := counts.pop(key, 0) + amount:
                counts[key] = count
