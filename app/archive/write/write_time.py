"""Choosing the time of an undated write.

A write gets the time at which it arrived, by the database's clock, however long it then takes to be
read and to get the lock. History may be stored in any order, so a write that was overtaken is
simply inserted before the other. If the clock has stepped back, arrival times say nothing about
order. A write is then dated under the lock, just after the previous one.
"""

import logging
import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.read.history import History, Ledger
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO, TIME
from app.archive.storage.tables import confirmation, cset, dump, ledger
from app.db import dialects
from app.db.prepared import Prepared

MAX_AHEAD = timedelta(minutes=5)
"""How far in the future a write may be dated."""
MAX_STEP_BACK = timedelta(days=1)
"""After a smaller step back, as from a wrong time zone, writes are dated just after the last."""

log = logging.getLogger("everwas.clock")

_ARRIVAL = Prepared(
    sa.select(dialects.Clock(), ledger.c.dated, ledger.c.clock, ledger.c.writes).where(
        ledger.c.repo_id == REPO
    )
)
_MAX_RECENT = 500


def _claims_in(table: sa.Table) -> sa.Select[bytes, datetime]:
    query = sa.select(table.c.hash, table.c.time).where(
        table.c.repo_id == REPO, table.c.time >= TIME
    )
    limit, offset = (
        sa.literal_column(str(_MAX_RECENT), sa.Integer),
        sa.literal_column("0", sa.Integer),
    )
    return sa.select(query.limit(limit).offset(offset).subquery())


_RECENT = Prepared(
    sa.union_all(
        _claims_in(cset),
        _claims_in(confirmation),
        sa.select(sa.null(), sa.func.max(dump.c.time)).where(dump.c.repo_id == REPO),
    )
)


class Arrival(NamedTuple):
    time: datetime | None
    """None if the clock was behind a write that had been acknowledged."""
    writes: int
    """How many writes had been committed when this one arrived."""


class Recent(NamedTuple):
    """What was claimed since some writes arrived. It saves a query for each that was overtaken."""

    since: datetime
    hashes: frozenset[bytes]
    last_release: datetime

    def lacks(self, key: str, time: datetime) -> bool:
        """Whether there is surely no claim about the key from `time` on."""
        is_covered = time >= self.since and time > self.last_release
        return is_covered and keys.hashed(key) not in self.hashes


def recent_claims(history: History, arrivals: Iterable[Arrival]) -> Recent:
    since = min((one.time for one in arrivals if one.time), default=times.END)
    rows = history.rows(_RECENT, at=since)
    released = max((time for own, time in rows if own is None and time), default=times.BEGINNING)
    hashes = frozenset(own for own, _ in rows if own)
    return Recent(since if len(rows) <= _MAX_RECENT else times.END, hashes, released)


def arrive(archive: Archive, repo: Repository, waited: timedelta = timedelta()) -> Arrival:
    """Note the arrival of a write that came in `waited` ago, before its body is read.

    This waits for no lock.
    """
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
    """Compute an arrival from the database's clock and `ledger`, read in one statement."""
    now = times.now_by(reading)
    time, last = now - waited, dated or clock
    if time <= last < now:  # the last write was stored while this one waited, after its arrival
        writes -= 1
    if archive.database.is_cluster:  # a node whose clock is ahead may have dated the last write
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
            "correctly again. Revisions that are dated in the future stay the latest until erased.",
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
    """Whether the clock was wrong at the last write, rather than now.

    A clock that had leapt ahead has left a gap after today, and then a short run of revisions. A
    clock that has fallen behind points into the middle of history, or to before the repository was
    created.
    """
    later = sa.select(sa.func.min(cset.c.time)).where(cset.c.repo_id == REPO, cset.c.time > reading)
    first: datetime | None = history.execute(later).scalar()
    return first is None or (reading >= history.repo.created and last - first < first - reading)


def choose(
    history: History,
    found: Ledger,
    now: datetime,
    arrival: Arrival | None,
    key: str | None,
    recent: Recent | None = None,
) -> tuple[datetime, datetime | None]:
    """Date an undated write about `key`, or about all keys if that is None.

    Returns the write's time, and the time of the latest claim if that is later still. A write
    without an `arrival` depends on the present state, and so is dated `now`.
    """
    time = (arrival and arrival.time) or now
    if history.repo.rule_history:  # a write that a change of rule overtook follows the new one
        time = max(time, history.repo.rules.stated[-1].since + times.TICK)
    if (found.latest and time > found.latest) or (recent and key and recent.lacks(key, time)):
        return time, None
    if (last := last_claim(history, key)) is None or last < time:
        return time, None
    # A write that was acknowledged before this one arrived must not win by being dated ahead.
    is_last_to_arrive = arrival is None or arrival.writes == found.writes
    if is_last_to_arrive and last < now + MAX_AHEAD:
        return last + times.TICK, None
    while last_claim(history, key, until=time) == time:
        time += times.TICK
    return time, last if last > time else None


def read_clock(history: History) -> datetime:
    return times.now_by(history.execute(sa.select(dialects.Clock())).scalar())


def recorded(found: Ledger, reading: datetime) -> datetime:
    """The write's position in the change log, which never goes back.

    While the clock is behind, the position advances by a random step. Otherwise the writes after a
    restore would get exactly the positions of the lost writes, whose cursors would then seem valid.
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
