"""Fair, bounded queues for slow work within one process.

A queue's *capacity* limits how much work may be in it, waiting or running. Work beyond that is
refused at once. Its *concurrency* is the number of slots for running work, for which the rest
waits.
"""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from time import monotonic
from typing import NamedTuple, Self

from app import cancellation
from app.errors import Unavailable

_POLL_SECONDS = 0.25  # between checks that a waiting client is still connected


class Busy(Unavailable):
    """A queue is full, or the wait timed out. Nothing is wrong with the server."""


class Concurrency(NamedTuple):
    """How many tickets may run at once: in total, for one client, and for one repository."""

    total: int
    client: int
    repo: int
    pair: int
    """For one client in one repository."""


class Queue:
    """A queue that shares its capacity and its slots fairly among clients and repositories.

    A client may join until it uses as much capacity as remains free, and a repository until it uses
    three times as much. So one client gets at most half, the next gets half of the rest, and a new
    client still finds room.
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
        """With `drops`, work leaves the queue when its client has disconnected."""
        self.what, self.capacity, self.timeout, self.drops = what, capacity, timeout, drops
        self.concurrency = concurrency or Concurrency(0, 0, 0, 0)
        self.on_change: Callable[[int, int], None] = lambda waiting, working: None
        self.on_refusal: Callable[[str], None] = lambda reason: None
        self._lock = threading.Lock()
        self._admitted, self._running = _Counts(), _Counts()
        self._waiting_by_pair: dict[Hashable, deque[Ticket]] = {}
        """The waiting tickets of each client and repository. These are served round-robin."""
        self._tickets = self._waiting = 0

    def join(self, client: Hashable, repo: int | None = None, weight: int = 1) -> "Ticket":
        """Take `weight` units of the capacity, or raise `Busy`."""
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
        # Every waiting ticket that fits has already been started, so this overtakes only tickets
        # that a limit holds back.
        if self._fits(ticket):
            self._running.add(ticket, 1)
            ticket.is_running = True
        return ticket.is_running

    def _fits(self, ticket: "Ticket") -> bool:
        (client, repo, pair), limits = self._running.of(ticket), self.concurrency
        has_room = self._running.total < limits.total
        return has_room and client < limits.client and repo < limits.repo and pair < limits.pair

    def _start(self, ticket: "Ticket", may_wait: bool) -> bool:
        with self._lock:
            if ticket.is_running or self._try_start(ticket) or not may_wait:
                return ticket.is_running
            ticket.started = started = threading.Event()
            self._waiting_by_pair.setdefault(ticket.pair, deque()).append(ticket)
            self._waiting += 1
            self._report()
        try:
            self._wait(started)
        except BaseException:
            self._pause(ticket)
            raise
        return ticket.is_running

    def _wait(self, started: threading.Event) -> None:
        deadline = monotonic() + self.timeout
        while (left := deadline - monotonic()) > 0:
            has_started = started.wait(min(left, _POLL_SECONDS) if self.drops else left)
            if self.drops:
                cancellation.check()
            if has_started:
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

    def _withdraw(self, ticket: "Ticket") -> threading.Event | None:
        with self._lock:
            if started := ticket.started:
                self._dequeue(ticket)
                self._report()
            return started

    def _start_next(self) -> None:
        while fitting := [one[0] for one in self._waiting_by_pair.values() if self._fits(one[0])]:
            ticket = min(fitting, key=lambda one: self._running.of(one)[0])
            self._try_start(ticket)
            if started := ticket.started:
                started.set()
            self._dequeue(ticket)
            if rest := self._waiting_by_pair.pop(ticket.pair, None):
                self._waiting_by_pair[ticket.pair] = rest  # to the back

    def _dequeue(self, ticket: "Ticket") -> None:
        tickets = self._waiting_by_pair[ticket.pair]
        tickets.remove(ticket)
        if not tickets:
            del self._waiting_by_pair[ticket.pair]
        ticket.started = None
        self._waiting -= 1

    def _report(self) -> None:
        self.on_change(self._waiting, self._tickets - self._waiting)


class Ticket:
    """One piece of work in a queue. It is safe to call `pause` and `leave` more than once."""

    def __init__(self, queue: Queue, client: Hashable, repo: int | None, weight: int) -> None:
        self.queue, self.client, self.repo, self.weight = queue, client, repo, weight
        self.pair = client, repo
        self.is_running = False
        self.started: threading.Event | None = None

    def start(self, *, may_wait: bool = True) -> bool:
        """Take a slot, and return whether that succeeded. Raises `Busy` if the wait times out."""
        return self.queue._start(self, may_wait)

    def pause(self) -> None:
        """Give up the slot, but stay in the queue."""
        self.queue._pause(self)

    def withdraw(self) -> threading.Event | None:
        """From another thread, see that it gets no slot. Setting the result ends its wait."""
        return self.queue._withdraw(self)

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
        """The counts for the ticket's client, for its repository, and for the pair of both."""
        clients, repos, pairs = self._counts
        in_repo = 0 if ticket.repo is None else repos.get(ticket.repo, 0)
        return clients.get(ticket.client, 0), in_repo, pairs.get(ticket.pair, 0)

    def add(self, ticket: Ticket, amount: int) -> None:
        self.total += amount
        for counts, key in zip(self._counts, (*ticket.pair, ticket.pair), strict=True):
            if count := counts.pop(key, 0) + amount:
                counts[key] = count
