"""A repository at a glance: its log and its statistics."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.chains import Kind
from app.archive.csets import REPO
from app.archive.history import History
from app.archive.tables import COUNTERS, blob, cset, dictionary, dump, hmap, tally
from app.archive.tallies import Counts, day_of

_COUNTERS = [tally.c[name] for name in COUNTERS]
_INSTANTS = (tally.c.repo_id == REPO, tally.c.daily == sa.false())
_DAYS = (tally.c.repo_id == REPO, tally.c.daily == sa.true())
_ANY_CHANGE = tally.c.created + tally.c.changed + tally.c.deleted > 0


@dataclass
class Entry:
    """One instant at which something changed, or a dump was taken."""

    time: datetime
    counts: Counts
    message: str | None = None
    key: str | None = None
    """Given where exactly one resource changed."""
    dump: str | None = None
    """`complete` or `partial`, for a dump."""
    name: str | None = None

    def as_json(self) -> dict[str, object]:
        rest = {"message": self.message, "key": self.key, "dump": self.dump, "name": self.name}
        return {"datetime": times.iso(self.time), **vars(self.counts), **rest}


def log(
    history: History,
    key: str | None = None,
    *,
    until: datetime = times.END,
    limit: int | None = None,
    only_dumps: bool = False,
) -> list[Entry]:
    """The history of the repository or of one key, newest first."""
    if key is not None:
        return _log_of_key(history, key, until, limit)
    same = sa.and_(dump.c.repo_id == tally.c.repo_id, dump.c.time == tally.c.time)
    time = dump.c.time if only_dumps else tally.c.time
    query = (
        sa.select(tally.c.time, dump.c.complete, dump.c.name, dump.c.message, *_COUNTERS)
        .join_from(tally, dump, same, isouter=not only_dumps)
        .where(*_INSTANTS, time <= until, _ANY_CHANGE | dump.c.time.is_not(None))
        .order_by(time.desc())
    )
    entries = []
    for at, complete, name, message, *counts in history.execute(query.limit(limit)):
        sort = None if complete is None else "complete" if complete else "partial"
        entries.append(Entry(at, Counts(*counts), message, dump=sort, name=name))
    _name_lone_changes(history, [entry for entry in entries if entry.counts.resources == 1])
    return entries


def _log_of_key(history: History, key: str, until: datetime, limit: int | None) -> list[Entry]:
    history.position(key)
    revisions = history.revisions(key, until=until, limit=limit, newest_first=True)
    entries = {}
    for revision in revisions:
        entries[revision.time] = Entry(revision.time, Counts(), revision.message, key)
        entries[revision.time].counts.count(revision.change, revision.added, revision.removed)
    if revisions:
        period = dump.c.time.between(revisions[-1].time, revisions[0].time)
        for row in history.execute(sa.select(dump).where(dump.c.repo_id == REPO, period)):
            if entry := entries.get(row.time):
                entry.dump = "complete" if row.complete else "partial"
                entry.name, entry.message = row.name, entry.message or row.message
    return list(entries.values())


def _name_lone_changes(history: History, entries: list[Entry]) -> None:
    same = sa.and_(hmap.c.repo_id == cset.c.repo_id, hmap.c.hash == cset.c.hash)
    query = sa.select(cset.c.time, hmap.c.key, cset.c.message).join_from(cset, hmap, same)
    for start in range(0, len(entries), 500):
        batch = {entry.time: entry for entry in entries[start : start + 500]}
        wanted = query.where(cset.c.repo_id == REPO, cset.c.time.in_(batch))
        for time, key, message in history.execute(wanted):
            batch[time].key, batch[time].message = key, message or batch[time].message


def totals(history: History, time: datetime = times.END) -> Counts:
    """All changes up to `time`, added up."""
    sums = sa.select(*(sa.func.coalesce(sa.func.sum(column), 0) for column in _COUNTERS))
    days = history.execute(sums.where(*_DAYS, tally.c.time < day_of(time))).one()
    rest = history.execute(sums.where(*_INSTANTS, tally.c.time.between(day_of(time), time))).one()
    return Counts(*(int(a + b) for a, b in zip(days, rest, strict=True)))


def keys_from(history: History, time: datetime, offset: int, limit: int) -> list[str]:
    """Like `History.keys`. Their number is known, so the far half is counted from the end."""
    left = totals(history, time).growth - offset if offset else None
    if left is None or left > offset:
        return history.keys(time, limit=limit, offset=offset)
    limit = max(0, min(limit, left))
    return history.keys(time, limit=limit, offset=max(0, left - limit), backwards=True)[::-1]


def days(history: History) -> list[tuple[datetime, Counts]]:
    """Each day on which something changed, oldest first."""
    query = sa.select(tally.c.time, *_COUNTERS).where(*_DAYS, _ANY_CHANGE).order_by(tally.c.time)
    return [(day, Counts(*counts)) for day, *counts in history.execute(query)]


def changes_around(
    history: History, time: datetime, key: str | None = None
) -> tuple[datetime | None, datetime | None]:
    """When the repository or key last changed up to `time`, and when it next did."""
    if key is not None:
        position = history.position(key, time)
        return position.current, position.next
    query = sa.select(tally.c.time).where(*_INSTANTS, _ANY_CHANGE).limit(1)
    last = query.where(tally.c.time <= time).order_by(tally.c.time.desc())
    following = query.where(tally.c.time > time).order_by(tally.c.time)
    return history.execute(last).scalar(), history.execute(following).scalar()


def stats(history: History) -> dict[str, object]:
    def total(table: sa.Table, value: sa.ColumnElement[int]) -> int:
        return int(history.execute(sa.select(value).where(table.c.repo_id == REPO)).scalar() or 0)

    by_kind = sa.select(cset.c.kind, sa.func.count()).where(cset.c.repo_id == REPO)
    kinds = {row[0]: row[1] for row in history.execute(by_kind.group_by(cset.c.kind))}
    period = sa.select(sa.func.min(cset.c.time), sa.func.max(cset.c.time))
    first, last = history.execute(period.where(cset.c.repo_id == REPO)).one()
    changes = totals(history)
    return {
        "repository": str(history.repo),
        "resources": changes.growth,
        "statements": changes.added - changes.removed,
        "keys": total(cset, sa.func.count(cset.c.hash.distinct())),
        "dumps": total(dump, sa.func.count()),
        "snapshots": kinds.get(Kind.SNAPSHOT, 0),
        "deltas": kinds.get(Kind.DELTA, 0),
        "deletes": kinds.get(Kind.DELETE, 0),
        "blob_bytes": sum(
            total(t, sa.func.sum(sa.func.length(t.c.data))) for t in (blob, dictionary)
        ),
        "first": times.iso_or_none(first),
        "last": times.iso_or_none(last),
    }
