"""A queue in which writers wait inside their process, without holding a database connection.

It is still the database's lock that keeps writers apart. The queue only ensures that, for each
repository, one writer of this process at a time waits for that lock.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.fair_queue import Concurrency, Queue, Ticket

before_waiting: ContextVar[Callable[[], None] | None] = ContextVar("before_waiting", default=None)
"""Called before a writer waits, so that the caller can release what it does not need meanwhile."""

before_commit: ContextVar[Callable[[], None] | None] = ContextVar("before_commit", default=None)
"""Called just before the commit, so that the caller can still refuse a write that took a while."""

wait_for_slot: ContextVar[Callable[[Ticket], object]] = ContextVar("wait", default=Ticket.start)
"""How a writer waits. A push may be stored by another writer meanwhile."""

# SQLite has one lock for everything, so only one writer may wait for it. Otherwise a sign-in
# would wait behind one writer for each repository.
_SQLITE, _MARIADB = Concurrency(1, 1, 1, 1), Concurrency(total=8, client=4, repo=1, pair=1)

_queues: WeakKeyDictionary[Archive, Queue] = WeakKeyDictionary()
_creating = threading.Lock()


def queue_of(archive: Archive) -> Queue:
    with _creating:
        if (found := _queues.get(archive)) is None:
            concurrency = _SQLITE if archive.database.is_sqlite else _MARIADB
            timeout = archive.settings.lock_timeout.total_seconds()
            found = _queues[archive] = Queue("writes", sys.maxsize, concurrency, timeout)
        return found


@contextmanager
def slot(archive: Archive, repo: Repository) -> Iterator[None]:
    if release_resources := before_waiting.get():
        release_resources()
    with queue_of(archive).join(repo.owner_id, repo.id) as ticket:
        wait_for_slot.get()(ticket)
        yield
