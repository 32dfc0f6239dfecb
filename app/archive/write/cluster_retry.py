"""Writing to a repository so that writers on different nodes of a cluster take turns too.

On one server, these are plain `writing`.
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
) -> T:
    """`work` is repeated if it loses against another node, and so may change only the database.

    A short write first tries without locking the other nodes, which costs a round trip.
    """
    attempts = count()

    def attempt() -> T:
        opened = holding if next(attempts) or is_long else writing
        with opened(archive, repo, author) as writer:
            return work(writer)

    return collisions.retrying(attempt)


def holding(archive: Archive, repo: Repository, author: str = "") -> AbstractContextManager[Writer]:
    """`writing`, with the lock held on all nodes. Other rows can still cause a `Collision`."""
    return collisions.entering(partial(writing, archive, repo, author), _hold)


def _hold(writer: Writer) -> None:
    history = writer.history
    galera.hold(history.connection, ledger.c.writes, ledger.c.repo_id == history.repo.id)
