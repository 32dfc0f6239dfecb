"""What time an undated write gets.

It gets the time at which it arrived, by the database's clock, however long it then takes to be read
and to win the lock. History may be stored in any order, so one that was overtaken simply goes in
before the other. Where the clock has stepped back, arrival times say nothing about order. A write
is then dated under the lock, just after the one before it.
"""

import logging
import secrets
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.read.history import History, Ledger
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import confirmation, cset, dump, ledger
from app.db import dialects
from app.db.prepared import Prepared

MAX_AHEAD = timedelta(minutes=5)
"""How far in the future a write may be dated."""
MAX_STEP_BACK = timedelta(days=1)
"""A clock that goes back by less, as from a wrong time zone, is simply waited for."""

log = logging.getLogger("everwas.clock")

_ARRIVAL = Prepared(
    sa.select(dialects.Clock(), ledger.c.dated, ledger.c.clock, ledger.c.writes).where(
        ledger.c.repo_id == REPO
    )
)


class Arrival(NamedTuple):
    time: datetime | None
    """None if the clock was behind a write that had been acknowledged."""
    writes: int
    """How many had been committed."""


def arrive(archive: Archive, repo: Repository, waited: timedelta = timedelta()) -> Arrival:
    """Note a write that came in `waited` ago, before reading it. This waits for no lock."""
    for reading, dated, clock, writes in archive.database.fetch(_ARRIVAL, repo=repo.id):
        return arrival(archive, reading, writes, clock, dated, waited)
    raise NoSuchRepository(str(repo))


def arrival(
    archive: Archive,
    reading: datetime | None,
    writes: int,
    clock: datetime,
    dated: datetime | None,
    waited: timedelta,
) -> Arrival:
    """From the database's clock and the ledger, as one statement has just read them."""
    now = times.now_by(reading)
    time, last = now - waited, dated or clock
    if time <= last < now:  # written while this waited, and so not there when it arrived
        writes -= 1
    if archive.database.is_cluster:  # a node whose clock is ahead may have dated the last
        time = max(time, last + times.TICK)
    return Arrival(time if now > last else None, writes)


def present(history: History, found: Ledger, reading: datetime) -> datetime:
    """The time for a write that is dated under the lock, when the clock shows `reading`."""
    last = found.dated or found.clock
    if reading > last:
        return reading
    if last - reading > MAX_STEP_BACK and _was_ahead(history, reading, last):
        log.warning(
            "The clock was ahead, at %s, when repository %d was last written to. Writes are dated "
            "rightly again. Revisions that are dated in the future stay the latest until erased.",
            times.iso(last),
            history.repo.id,
        )
        return reading
    if last - reading > MAX_AHEAD:
        log.warning(
            "The clock shows %s, but repository %d was last written to at %s. Writes are dated "
            "just after that, to keep their order. Check the clock.",
            times.iso(reading),
            history.repo.id,
            times.iso(last),
        )
    return last + times.TICK


def _was_ahead(history: History, reading: datetime, last: datetime) -> bool:
    """Whether the clock was wrong then, and not now.

    One that leapt ahead has left a gap after today, and then a short run of revisions. One that has
    fallen behind points into the middle of history, or before the repository was made.
    """
    later = sa.select(sa.func.min(cset.c.time)).where(cset.c.repo_id == REPO, cset.c.time > reading)
    first: datetime | None = history.execute(later).scalar()
    return first is None or (reading >= history.repo.created and last - first < first - reading)


def choose(
    history: History, found: Ledger, now: datetime, arrival: Arrival | None, key: str | None
) -> tuple[datetime, datetime | None]:
    """The time for an undated write about `key` or about all keys, and of any claim after it.

    Without an `arrival`, the write depends on the present state, and so is dated `now`.
    """
    time = (arrival and arrival.time) or now
    if found.latest and time > found.latest:
        return time, None
    if (last := last_claim(history, key)) is None or last < time:
        return time, None
    # What was acknowledged before this arrived must not outrank it by being dated ahead.
    is_last_to_arrive = arrival is None or arrival.writes == found.writes
    if is_last_to_arrive and last < now + MAX_AHEAD:
        return last + times.TICK, None
    while last_claim(history, key, until=time) == time:
        time += times.TICK
    return time, last if last > time else None


def read_clock(history: History) -> datetime:
    return times.now_by(history.execute(sa.select(dialects.Clock())).scalar())


def recorded(found: Ledger, reading: datetime) -> datetime:
    """The write's place in the change log, which never goes back.

    Past a clock that is behind it moves by a random step. Otherwise the writes after a restore
    would get the very places of those that were lost, and their cursors would pass.
    """
    if reading > found.clock:
        return reading
    return found.clock + (1 + secrets.randbelow(1000)) * times.TICK


def last_claim(
    history: History, key: str | None = None, until: datetime = times.END
) -> datetime | None:
    """The time of the latest claim up to `until`, about `key` or about anything."""

    def last(table: sa.Table, condition: sa.ColumnElement[bool]) -> sa.ScalarSelect[datetime]:
        query = sa.select(table.c.time).where(table.c.repo_id == REPO, table.c.time <= until)
        query = query if key is None else query.where(condition)
        return query.order_by(table.c.time.desc()).limit(1).scalar_subquery()

    own = (last(table, table.c.hash == keys.hashed(key or "")) for table in (cset, confirmation))
    found = history.execute(sa.select(*own, last(dump, dump.c.complete))).one()
    return max(filter(None, found), default=None)
