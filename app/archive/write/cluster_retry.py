"""Locking and retrying writes, so that writers on different cluster nodes exclude each other too.

On a single server, these functions do the same as `writer.writing`.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from itertools import count
from typing import TypeVar

from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.archive.write.writer import Writer, writing
from app.db import collisions, galera

T = TypeVar("T")


def write(
    archive: Archive,
    repo: Repository,
    work: Callable[[Writer], T],
    author: str = "",
    *,
    is_long: bool = False,
    in_mirror: bool = False,
) -> T:
    """Run `work` in a write transaction, and retry it if it conflicts with another node.

    Because it may run again, `work` must change nothing but the database. Locking the other nodes
    costs a round trip, so a short write makes its first attempt without that lock.
    """
    attempts = count()

    def attempt() -> T:
        opened = holding if next(attempts) or is_long else writing
        with opened(archive, repo, author, in_mirror=in_mirror) as writer:
            return work(writer)

    return collisions.retrying(attempt)


def holding(
    archive: Archive, repo: Repository, author: str = "", *, in_mirror: bool = False
) -> AbstractContextManager[Writer]:
    """Like `writing`, but hold the lock on all nodes. Other rows can still cause a `Collision`."""
    return collisions.entering(partial(writing, archive, repo, author, in_mirror=in_mirror), _hold)


def _hold(writer: Writer) -> None:
    history = writer.history
    galera.hold(history.connection, ledger.c.writes, ledger.c.repo_id == history.repo.id)
