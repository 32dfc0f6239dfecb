"""What has been written since a position, for whoever keeps an exact copy of a history.

The change log has the revisions. A confirmation that is later than every claim before it is found
by its time. The table `edit` has the rest, which is rare: a change to a release's row, and a
back-dated write that changed no revision. Its rows are dated under the lock, like the log's.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, Self

import sqlalchemy as sa

from app import times
from app.archive.read import change_log
from app.archive.read.amendments import OF_RELEASES
from app.archive.read.history import History
from app.archive.storage.csets import REPO
from app.archive.storage.tables import change, confirmation, edit
from app.db import bulk
from app.db.schema import instant, ticks
from app.errors import Conflict, Invalid, excerpt
from app.external_sort import Sorter, scratch_space

_BEGINNING = ticks(times.BEGINNING)


class Position(NamedTuple):
    created: datetime
    """When the repository was created, which tells it from another of the same name."""
    recorded: datetime
    """The last write that the change log or `edit` has."""
    latest: datetime
    """No claim was later than this."""

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            return cls(*(instant(int(part, 16) + _BEGINNING) for part in text.split("-")))
        except (ValueError, TypeError, OverflowError) as error:
            raise Invalid(f"{excerpt(text)} is not a position that Everwas gave out.") from error

    def __str__(self) -> str:
        return "-".join(f"{ticks(time) - _BEGINNING:x}" for time in self)


def save(
    connection: sa.Connection, repo_id: int, recorded: datetime, edits: Iterable[tuple[bytes, int]]
) -> None:
    """Each edit is a key's hash or `WHOLE_RELEASE`, and a time in ticks."""
    rows = [(repo_id, ticks(recorded), *one) for one in edits]
    bulk.insert(connection, edit, ("repo_id", "recorded", "hash", "time"), rows, replace=True)


def last_write(history: History, until: datetime = times.END) -> datetime:
    query = sa.select(sa.func.max(edit.c.recorded)).where(edit.c.repo_id == REPO)
    edited = history.execute(query.where(edit.c.recorded <= until)).scalar()
    return max(filter(None, [edited, change_log.mark(history, until)]), default=times.BEGINNING)


def check(history: History, since: Position) -> None:
    """Raise `Conflict` unless this history has all that was written up to that position."""
    if since.created != history.repo.created:
        raise Conflict("Another repository has taken this name, or this one was imported anew.")
    if last_write(history, since.recorded) != since.recorded:
        raise Conflict("This repository has lost writes, as after a restore from a backup.")


def releases(history: History, since: Position) -> list[datetime]:
    """The times of the releases that were added, changed or removed, in order."""
    own = edit.c.repo_id == REPO, edit.c.recorded > since.recorded, edit.c.hash.in_(OF_RELEASES)
    return sorted(history.execute(sa.select(edit.c.time).where(*own).distinct()).scalars())


def takedowns(history: History, since: Position) -> set[bytes]:
    """The hashes of the keys that were taken down."""
    queries = (
        sa.select(table.c.hash).where(
            table.c.repo_id == REPO,
            table.c.recorded > since.recorded,
            table.c.time == times.BEGINNING,
        )
        for table in (change, edit)
    )
    return set(history.execute(sa.union(*queries)).scalars())


def keys(history: History, since: Position) -> Iterator[tuple[bytes, datetime]]:
    """Yield the hash of each key that was written to, in order, and the earliest time edited."""
    sources = (
        (change, change.c.recorded > since.recorded),
        (edit, edit.c.recorded > since.recorded),
        (confirmation, confirmation.c.time > since.latest),
    )
    with scratch_space() as scratch:
        sorter = Sorter(scratch)
        for table, is_new in sources:
            query = sa.select(table.c.hash, table.c.time).where(table.c.repo_id == REPO, is_new)
            rows = history.execute(query.execution_options(yield_per=5000))
            sorter.extend((own, (ticks(time) - _BEGINNING).to_bytes(8)) for own, time in rows)
        for key_hash, own in groupby(sorter, itemgetter(0)):
            yield key_hash, instant(int.from_bytes(next(own)[1]) + _BEGINNING)
