"""Group commit: whoever gets a repository's lock also stores the pushes that wait behind it.

Each push waits in `lock_queue` like any writer, so one that is alone waits for nobody. Once it has
the lock, it takes the others of this process out of that queue. They get their results only after
the commit. If the transaction is refused as a whole, as by a quota, each tries again by itself.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import copy_context
from typing import Any, Generic, TypeVar

from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import cluster_retry, lock_queue
from app.archive.write.writer import Writer
from app.errors import EverwasError, Unavailable
from app.fair_queue import Ticket

Item = TypeVar("Item")
T = TypeVar("T")
Store = Callable[[Writer, Sequence[Item]], Sequence[T | EverwasError | None]]
"""Gives a result for each item. None says that it must be stored in a transaction of its own."""

_MAX_ITEMS, _MAX_BYTES = 64, 4 << 20

_waiting: dict[tuple[Archive, int], list["_Member[Any, Any]"]] = {}
_lock = threading.Lock()


class _Taken(Exception):
    """Ends the wait of a writer whose item another one stores."""


class _NothingStored(Exception):
    """Rolls the transaction back."""


class _Member(Generic[Item, T]):
    def __init__(self, item: Item, key: str, size: int) -> None:
        self.item, self.key, self.size = item, key, size
        self.result: T | EverwasError | None = None
        self.is_taken, self._is_done = False, threading.Event()
        self._ticket: Ticket | None = None
        self._wakes: threading.Event | None = None
        self._confirm, self._context = lock_queue.before_commit.get(), copy_context()

    def wait_for_slot(self, ticket: Ticket) -> None:
        self._ticket = ticket
        if not self.is_taken:
            ticket.start()
        if self.is_taken:
            raise _Taken

    def take(self) -> None:
        self.is_taken = True
        self._wakes = self._ticket.withdraw() if self._ticket else None

    def may_write(self) -> bool:
        """Run the sender's last check of its right, which may have ended while it waited."""
        try:
            if self._confirm:
                self._context.run(self._confirm)
        except EverwasError as error:
            self.result = error
        return self.result is None

    def release(self) -> None:
        self._is_done.set()
        if self._wakes:
            self._wakes.set()

    def wait(self) -> None:
        self._is_done.wait()


def write(
    archive: Archive, repo: Repository, item: Item, key: str, size: int, store: Store[Item, T]
) -> T | None:
    """Store an item, perhaps with others. Returns None if it must be stored by itself instead.

    A transaction has one item for each key, so that each can be dated by what is stored.
    """
    own, place = _Member[Item, T](item, key, size), (archive, repo.id)
    with _lock:
        _waiting.setdefault(place, []).append(own)
    waiting = lock_queue.wait_for_slot.set(own.wait_for_slot)
    # The leader's right is checked with the others', or its refusal would undo their writes.
    confirming = lock_queue.before_commit.set(None)
    try:
        _lead(archive, repo, own, store)
    except BaseException as error:
        _leave(place, own)
        if not (own.is_taken and isinstance(error, Exception)):
            raise
        own.wait()
    finally:
        lock_queue.wait_for_slot.reset(waiting)
        lock_queue.before_commit.reset(confirming)
    if isinstance(own.result, EverwasError):
        raise own.result
    return own.result


def _lead(archive: Archive, repo: Repository, own: _Member[Item, T], store: Store[Item, T]) -> None:
    group: list[_Member[Item, T]] = []

    def work(writer: Writer) -> list[tuple[_Member[Item, T], T | EverwasError | None]]:
        if not group:  # a retry keeps the same members
            group.extend(_take((archive, repo.id), own))
        allowed = [one for one in group if one.may_write()]
        results = store(writer, [one.item for one in allowed]) if allowed else []
        found = [*zip(allowed, results, strict=True)]
        if all(one is None or isinstance(one, EverwasError) for one in results):
            _give(found)
            raise _NothingStored
        return found

    try:
        with suppress(_NothingStored):
            _give(cluster_retry.write(archive, repo, work))
    except Unavailable as error:  # the commit may have happened, so nobody may try again
        _give([(one, Unavailable(str(error))) for one in group])
        raise
    except Exception:
        if len(group) < 2:
            raise
    finally:
        for one in group[1:]:
            one.release()


def _give(results: Sequence[tuple[_Member[Item, T], T | EverwasError | None]]) -> None:
    for member, result in results:
        member.result = result


def _take(place: tuple[Archive, int], own: _Member[Item, T]) -> list[_Member[Item, T]]:
    """The leader, and then those that it takes from the queue, in their order."""
    group, keys, size = [own], {own.key}, own.size
    with _lock:
        left = []
        for one in _waiting.pop(place):
            if one.key in keys or len(group) >= _MAX_ITEMS or size + one.size > _MAX_BYTES:
                left += [one] * (one is not own)
            else:
                one.take()
                group.append(one)
                size += one.size
            keys.add(one.key)
        if left:
            _waiting[place] = left
    return group


def _leave(place: tuple[Archive, int], own: _Member[Item, T]) -> None:
    with _lock:
        if left := [one for one in _waiting.pop(place, ()) if one is not own]:
            _waiting[place] = left
