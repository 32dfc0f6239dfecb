"""Writers wait for a repository inside their process, where waiting takes no database connection.

Only the database's lock keeps them apart. This keeps all but one from queueing for that lock.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.fair_queue import Concurrency, Queue

before_waiting: ContextVar[Callable[[], None] | None] = ContextVar("before_waiting", default=None)
"""Lets the caller give up what a waiting writer does not need."""

before_commit: ContextVar[Callable[[], None] | None] = ContextVar("before_commit", default=None)
"""Lets the caller refuse, after all, a write that has taken a while."""

# SQLite has one lock for everything, so a sign-in would stand behind a writer of each repository.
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
def turn(archive: Archive, repo: Repository) -> Iterator[None]:
    if give_up := before_waiting.get():
        give_up()
    with queue_of(archive).join(repo.owner_id, repo.id) as ticket:
        ticket.start()
        yield
