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

_GLANCE = 0.25  # seconds between looks at whether a waiting client is still there


class Busy(Unavailable):
    """A bound has been reached. Nothing is wrong with the server."""


class Seats(NamedTuple):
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
        places: int,
        seats: Seats | None = None,
        patience: float = 0,
        *,
        drops: bool = False,
    ) -> None:
        """With `drops`, work leaves the queue when its client has gone."""
        self.what, self.places, self.patience, self.drops = what, places, patience, drops
        self.seats = seats or Seats(0, 0, 0, 0)
        self.on_change: Callable[[int, int], None] = lambda waiting, working: None
        self.on_refusal: Callable[[str], None] = lambda reason: None
        self._lock = threading.Lock()
        self._placed, self._seated = _Tally(), _Tally()
        self._lines: dict[Hashable, deque[Ticket]] = {}
        """One for each client and repository. They are served in turn."""
        self._tickets = self._waiting = 0

    def join(self, client: Hashable, repo: int | None = None, weight: int = 1) -> "Ticket":
        """Take `weight` places, or raise `Busy`."""
        ticket = Ticket(self, client, repo, weight)
        with self._lock:
            self._check_room(ticket)
            self._placed.add(ticket, weight)
            self._tickets += 1
            self._report()
        return ticket

    def _check_room(self, ticket: "Ticket") -> None:
        free, (client, repo, _) = self.places - self._placed.total, self._placed.of(ticket)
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

    def _try_seat(self, ticket: "Ticket") -> bool:
        # Whoever could sit has been seated, so this overtakes only those who are held by a bound.
        if self._fits(ticket):
            self._seated.add(ticket, 1)
            ticket.is_seated = True
        return ticket.is_seated

    def _fits(self, ticket: "Ticket") -> bool:
        (client, repo, pair), most = self._seated.of(ticket), self.seats
        has_room = self._seated.total < most.total
        return has_room and client < most.client and repo < most.repo and pair < most.pair

    def _sit(self, ticket: "Ticket", may_wait: bool) -> bool:
        with self._lock:
            if ticket.is_seated or self._try_seat(ticket) or not may_wait:
                return ticket.is_seated
            ticket.called = called = threading.Event()
            self._lines.setdefault(ticket.pair, deque()).append(ticket)
            self._waiting += 1
            self._report()
        try:
            self._wait(called)
        except BaseException:
            self._stand(ticket)
            raise
        return True

    def _wait(self, called: threading.Event) -> None:
        deadline = monotonic() + self.patience
        while (left := deadline - monotonic()) > 0:
            is_called = called.wait(min(left, _GLANCE) if self.drops else left)
            if self.drops:
                cancellation.check()
            if is_called:
                return
        self.on_refusal("waited")
        raise Busy(f"Other {self.what} are taking long. Try again later.")

    def _stand(self, ticket: "Ticket", leaves: bool = False) -> None:
        with self._lock:
            if ticket.called:
                self._unline(ticket)
            elif ticket.is_seated:
                ticket.is_seated = False
                self._seated.add(ticket, -1)
                self._call_next()
            if leaves and ticket.weight:
                self._placed.add(ticket, -ticket.weight)
                ticket.weight, self._tickets = 0, self._tickets - 1
            self._report()

    def _call_next(self) -> None:
        while fitting := [line[0] for line in self._lines.values() if self._fits(line[0])]:
            ticket = min(fitting, key=lambda one: self._seated.of(one)[0])
            self._try_seat(ticket)
            if called := ticket.called:
                called.set()
            self._unline(ticket)
            if rest := self._lines.pop(ticket.pair, None):
                self._lines[ticket.pair] = rest  # to the back

    def _unline(self, ticket: "Ticket") -> None:
        line = self._lines[ticket.pair]
        line.remove(ticket)
        if not line:
            del self._lines[ticket.pair]
        ticket.called = None
        self._waiting -= 1

    def _report(self) -> None:
        self.on_change(self._waiting, self._tickets - self._waiting)


class Ticket:
    """A place in a queue. Standing up and leaving may be repeated."""

    def __init__(self, queue: Queue, client: Hashable, repo: int | None, weight: int) -> None:
        self.queue, self.client, self.repo, self.weight = queue, client, repo, weight
        self.pair = client, repo
        self.is_seated = False
        self.called: threading.Event | None = None

    def sit(self, *, may_wait: bool = True) -> bool:
        """Raises `Busy` when the queue's patience is at an end."""
        return self.queue._sit(self, may_wait)

    def stand(self) -> None:
        """Give up the seat, and keep the place."""
        self.queue._stand(self)

    def leave(self) -> None:
        self.queue._stand(self, leaves=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.leave()


class _Tally:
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
