"""A repository's log and its statistics."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read import amendments
from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.chains import Kind
from app.archive.storage.csets import REPO, same_key
from app.archive.storage.tables import (
    COUNTERS,
    blob,
    confirmation,
    cset,
    dictionary,
    dump,
    hmap,
    tally,
)
from app.archive.storage.tallies import Counts, day_of
from app.batching import batched

_COUNTERS = [tally.c[name] for name in COUNTERS]
_INSTANTS = (tally.c.repo_id == REPO, tally.c.daily == sa.false())
_DAYS = (tally.c.repo_id == REPO, tally.c.daily == sa.true())
HAS_CHANGE = tally.c.created + tally.c.changed + tally.c.deleted > 0


@dataclass
class Entry:
    """One instant at which something changed, or a dump was taken."""

    time: datetime
    counts: Counts
    message: str | None = None
    key: str | None = None
    """Set if exactly one resource changed."""
    dump: str | None = None
    """`complete` or `partial`, for a dump."""
    name: str | None = None
    author: str | None = None
    amendment: amendments.Amendment | None = None
    """The last time that a revision at this instant was replaced or erased."""
    pushed_by: str | None = None
    """Who sent it, if the sender named another as the `author`."""

    def credit(self, author: str | None, named_author: str | None) -> None:
        self.author = named_author or author or None
        self.pushed_by = (author or None) if named_author else None

    def as_json(self) -> dict[str, object]:
        rest = {name: getattr(self, name) for name in ("message", "key", "dump", "name", "author")}
        last = self.amendment
        amended = last and {"datetime": times.iso(last.amended), "author": last.author or None}
        rest |= {"pushed_by": self.pushed_by} if self.pushed_by else {}
        return {"datetime": times.iso(self.time), **vars(self.counts), **rest, "amended": amended}


def log(
    history: History,
    key: str | None = None,
    *,
    until: datetime = times.END,
    limit: int | None = None,
    only_dumps: bool = False,
    unchanged: bool = False,
) -> list[Entry]:
    """The history of the repository or of one key, newest first.

    With `unchanged`, it also lists the writes to single keys that changed nothing.
    """
    key = key and history.key_for(key, until)
    if key is None:
        entries = _log_of_all(history, until, limit, only_dumps)
    else:
        entries = _log_of_key(history, key, until, limit)
    if unchanged:
        known = {entry.time: entry for entry in entries}
        merged = _confirmations(history, key, until, limit) | known
        entries = [merged[time] for time in sorted(merged, reverse=True)][:limit]
    amended = amendments.latest_at(history, {entry.time for entry in entries}, key)
    stated = {rule.since: rule for rule in history.repo.rules.stated}
    for entry in entries:
        entry.amendment = amended.get(entry.time)
        if (rule := stated.get(entry.time)) and not entry.message:
            entry.message, entry.author = f"Filed anew by {rule.by}.", rule.author or None
    return entries


def _log_of_all(
    history: History, until: datetime, limit: int | None, only_dumps: bool
) -> list[Entry]:
    same = sa.and_(dump.c.repo_id == tally.c.repo_id, dump.c.time == tally.c.time)
    time = dump.c.time if only_dumps else tally.c.time

    def of_cset(column: str) -> sa.ColumnElement[str]:
        csets = sa.select(cset.c[column]).where(cset.c.repo_id == REPO, cset.c.time == tally.c.time)
        return csets.limit(1).correlate(tally).scalar_subquery()

    def of_dump_or_cset(column: str) -> sa.ColumnElement[str]:
        return sa.case((dump.c.time.is_(None), of_cset(column)), else_=dump.c[column])

    text, author = of_dump_or_cset("message"), of_dump_or_cset("author")
    named = sa.case((dump.c.time.is_(None), of_cset("named_author")))
    query = (
        sa.select(tally.c.time, dump.c.complete, dump.c.name, text, author, named, *_COUNTERS)
        .join_from(tally, dump, same, isouter=not only_dumps)
        .where(*_INSTANTS, time <= until, HAS_CHANGE | dump.c.time.is_not(None))
        .order_by(time.desc())
    )
    entries = []
    for at, complete, name, message, by, named_author, *counts in history.execute(
        query.limit(limit)
    ):
        extent = None if complete is None else "complete" if complete else "partial"
        entries.append(Entry(at, Counts(*counts), message, None, extent, name))
        entries[-1].credit(by, named_author)
    _add_single_keys(history, [entry for entry in entries if entry.counts.resources == 1])
    several = [entry for entry in entries if entry.counts.resources > 1 and not entry.dump]
    _keep_what_is_shared(history, several)
    return entries


def _confirmations(
    history: History, key: str | None, until: datetime, limit: int | None
) -> dict[datetime, Entry]:
    """Entries for the writes that changed nothing, by time.

    If there are several at one instant, the entry has no key, and one of their messages.
    """
    rows = confirmation.c
    columns = hmap.c.key, rows.message, rows.author, rows.named_author
    firsts = map(sa.func.min, columns)
    query = (
        sa.select(rows.time, sa.func.count(), *firsts)
        .join_from(confirmation, hmap, same_key(hmap, confirmation))
        .where(rows.repo_id == REPO, rows.time <= until)
        .where(rows.author.is_not(None) | rows.message.is_not(None))
        .where(sa.true() if key is None else rows.hash == keys.hashed(key))
    )
    found = history.execute(query.group_by(rows.time).order_by(rows.time.desc()).limit(limit))
    entries = {}
    for time, count, name, message, author, named_author in found:
        entries[time] = Entry(time, Counts(), message, name if count == 1 else None)
        entries[time].credit(author, named_author if count == 1 else None)
    return entries


def _log_of_key(history: History, key: str, until: datetime, limit: int | None) -> list[Entry]:
    history.position(key)
    revisions = history.revisions(key, until=until, limit=limit, newest_first=True)
    entries = {}
    for one in revisions:
        entries[one.time] = Entry(one.time, Counts(), one.message, key)
        entries[one.time].credit(one.author, one.named_author)
        entries[one.time].counts.count(one.change, one.added, one.removed)
    if revisions:
        period = dump.c.time.between(revisions[-1].time, revisions[0].time)
        released = {revision.time for revision in revisions if not revision.attribution}
        for row in history.execute(sa.select(dump).where(dump.c.repo_id == REPO, period)):
            if found := entries.get(row.time):
                found.dump = "complete" if row.complete else "partial"
                found.name, found.message = row.name, found.message or row.message
                found.author = row.author if row.time in released else found.author
    return list(entries.values())


def _add_single_keys(history: History, entries: list[Entry]) -> None:
    same = same_key(hmap, cset)
    query = sa.select(cset.c.time, hmap.c.key, cset.c.message).join_from(cset, hmap, same)
    for some in batched(entries, 500):
        batch = {entry.time: entry for entry in some}
        wanted = query.where(cset.c.repo_id == REPO, cset.c.time.in_(batch))
        for time, key, message in history.execute(wanted):
            batch[time].key, batch[time].message = key, message or batch[time].message


def _keep_what_is_shared(history: History, entries: list[Entry]) -> None:
    """Clear an entry's message and named author, unless all revisions at its instant have them.

    A patch has one message for all its resources, but the lines of a batch each have their own.
    """

    def differs(*columns: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
        return sa.or_(*(sa.func.count(sa.func.coalesce(one, "").distinct()) > 1 for one in columns))

    varied = differs(cset.c.message), differs(cset.c.author, cset.c.named_author)
    query = sa.select(cset.c.time, *varied).where(cset.c.repo_id == REPO).group_by(cset.c.time)
    for some in batched((one for one in entries if one.message or one.pushed_by), 500):
        batch = {entry.time: entry for entry in some}
        for time, messages, authors in history.execute(query.where(cset.c.time.in_(batch))):
            if messages:
                batch[time].message = None
            if authors and batch[time].pushed_by:
                batch[time].credit(batch[time].pushed_by, None)


def totals(history: History, time: datetime = times.END) -> Counts:
    """All changes up to `time`, added up."""
    sums = sa.select(*(sa.func.coalesce(sa.func.sum(column), 0) for column in _COUNTERS))
    days = history.execute(sums.where(*_DAYS, tally.c.time < day_of(time))).one()
    rest = history.execute(sums.where(*_INSTANTS, tally.c.time.between(day_of(time), time))).one()
    return Counts(*(int(a + b) for a, b in zip(days, rest, strict=True)))


def keys_from(history: History, time: datetime, offset: int, limit: int) -> list[str]:
    """One page of `History.keys`. The total is known, so the second half is read from the end."""
    left = totals(history, time).growth - offset if offset else None
    if left is None or left > offset:
        return history.keys(time, limit=limit, offset=offset)
    limit = max(0, min(limit, left))
    return history.keys(time, limit=limit, offset=max(0, left - limit), backwards=True)[::-1]


def days(history: History) -> list[tuple[datetime, Counts]]:
    """Each day on which something changed, oldest first."""
    query = sa.select(tally.c.time, *_COUNTERS).where(*_DAYS, HAS_CHANGE).order_by(tally.c.time)
    return [(day, Counts(*counts)) for day, *counts in history.execute(query)]


def changes_around(
    history: History, time: datetime, key: str | None = None
) -> tuple[datetime | None, datetime | None]:
    """When the repository or key last changed up to `time`, and when it next did."""
    if key is not None:
        position = history.position(key, time)
        return position.current, position.next
    query = sa.select(tally.c.time).where(*_INSTANTS, HAS_CHANGE).limit(1)
    last = query.where(tally.c.time <= time).order_by(tally.c.time.desc())
    following = query.where(tally.c.time > time).order_by(tally.c.time)
    return history.execute(last).scalar(), history.execute(following).scalar()


def changes_between(
    history: History, first: datetime, last: datetime, limit: int
) -> list[datetime]:
    """The times at which something changed, oldest first."""
    query = sa.select(tally.c.time).where(*_INSTANTS, HAS_CHANGE, tally.c.time.between(first, last))
    return list(history.execute(query.order_by(tally.c.time).limit(limit)).scalars())


def stats(history: History) -> dict[str, object]:
    def total(table: sa.Table, value: sa.ColumnElement[int]) -> int:
        return int(history.execute(sa.select(value).where(table.c.repo_id == REPO)).scalar() or 0)

    by_kind = sa.select(cset.c.kind, sa.func.count()).where(cset.c.repo_id == REPO)
    kinds = {row[0]: row[1] for row in history.execute(by_kind.group_by(cset.c.kind))}
    period = sa.select(sa.func.min(cset.c.time), sa.func.max(cset.c.time))
    first, last = history.execute(period.where(cset.c.repo_id == REPO)).one()
    changes = totals(history)
    sizes = [total(t, sa.func.sum(sa.func.length(t.c.data))) for t in (blob, dictionary)]
    return {
        "repository": str(history.repo),
        "resources": changes.growth,
        "statements": changes.statements,
        "keys": total(cset, sa.func.count(cset.c.hash.distinct())),
        "dumps": total(dump, sa.func.count()),
        "snapshots": kinds.get(Kind.SNAPSHOT, 0),
        "deltas": kinds.get(Kind.DELTA, 0),
        "deletes": kinds.get(Kind.DELETE, 0),
        "blob_bytes": sum(sizes),
        "first": times.iso_or_none(first),
        "last": times.iso_or_none(last),
    }
