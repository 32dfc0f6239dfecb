"""The change log: each revision that was stored or removed, in the order in which that happened.

A write holds its repository's lock from the moment it gets its `recorded` time until it commits. So
these times commit in order, and a reader that continues from a cursor misses nothing.
"""

import base64
import struct
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Any, NamedTuple, Self

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.csets import REPO, TIME, same_key, same_revision
from app.archive.storage.tables import change, cset, hmap
from app.archive.storage.timeline import Edit
from app.db import dialects
from app.db.prepared import Prepared
from app.errors import Conflict, Invalid, excerpt

_PACKED = struct.Struct(f">QQ{keys.HASH_SIZE}s")


class Event(IntEnum):
    CREATED = 0
    CHANGED = 1
    DELETED = 2
    ERASED = 3
    """There is no revision at this time any more."""
    PURGED = 4
    """The key's whole history is gone."""
    WITNESSED = 5
    """Everwas fetched a document that was already stored. Only the discovery index uses this."""


class Cursor(NamedTuple):
    recorded: datetime
    time: datetime
    hash: bytes

    @classmethod
    def end_of(cls, recorded: datetime) -> Self:
        return cls(recorded, times.END, b"\xff" * keys.HASH_SIZE)

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            *ticks, key_hash = _PACKED.unpack(base64.urlsafe_b64decode(text + "="))
            recorded, time = (times.BEGINNING + count * times.TICK for count in ticks)
        except (ValueError, OverflowError, struct.error) as error:
            raise Invalid(f"{excerpt(text)} is not a cursor that this feed gave out.") from error
        return cls(recorded, time, key_hash)

    def __str__(self) -> str:
        ticks = ((time - times.BEGINNING) // times.TICK for time in (self.recorded, self.time))
        return base64.urlsafe_b64encode(_PACKED.pack(*ticks, self.hash)).decode().rstrip("=")


START = Cursor.end_of(times.BEGINNING)


@dataclass(frozen=True)
class Entry:
    cursor: Cursor
    event: Event
    key: str | None
    """None once the key has been purged."""
    is_stored: bool = False
    """Whether the logged revision is still stored. If not, a later entry says what happened."""
    added: int | None = None
    removed: int | None = None
    message: str | None = None
    weight: int | None = None
    """The approximate size of the state when it was logged. Older entries have none.

    The weight never changes, so an immutable LDES page can use it to decide where to end. The page
    cannot use the size of the states themselves, since they may be erased.
    """


def _mark(checksum: bytes | None) -> int:
    return int.from_bytes((checksum or b"")[:2]) >> 1


_EVENTS = {event.name.lower(): event.value for event in Event}


def events_of(edit: Edit) -> list[tuple[datetime, int, int, int | None]]:
    """The time, event, mark and weight of each log entry for an edit.

    A revision that was only encoded again gets no entry.
    """
    old = {revision.time: revision.checksum for revision in edit.old_csets}
    events = [
        (new.time, _EVENTS[new.change], _mark(new.checksum), new.weight)
        for new in edit.new_csets
        if old.pop(new.time, b"") != new.checksum
    ]
    return events + [(time, _EVENTS["erased"], 0, 0) for time in old]


_ORDER = (change.c.recorded, change.c.time, change.c.hash)
_IN_FEEDS = (change.c.repo_id == REPO, change.c.event != Event.WITNESSED.value)
_ENTRIES = (
    sa.select(*_ORDER, change.c.event, change.c.mark, change.c.weight, hmap.c.key)
    .add_columns(cset.c.kind, cset.c.checksum, cset.c.added, cset.c.removed, cset.c.message)
    .outerjoin(hmap, same_key(hmap, change))
    .outerjoin(cset, same_revision(cset, change))
    .where(*_IN_FEEDS)
)
_MARK = Prepared(
    sa.select(change.c.recorded)
    .where(change.c.repo_id == REPO, change.c.recorded <= TIME)
    .order_by(change.c.recorded.desc())
    .limit(sa.literal_column("1"))
    .offset(sa.literal_column("0"))
)


def end(history: History) -> Cursor:
    return Cursor.end_of(history.ledger().clock)


def last(history: History) -> Cursor:
    """A cursor at the last logged write. Unlike the one from `end`, `check` can verify it later."""
    ledger = history.ledger()
    logged = mark(history) or times.BEGINNING
    return Cursor.end_of(max(logged, ledger.unchecked or ledger.clock))


def has_write(history: History, recorded: datetime) -> bool:
    return mark(history, recorded) == recorded


def mark(history: History, until: datetime = times.END) -> datetime | None:
    """When the last logged write was recorded. Every derived file records this, and rests on it.

    The log never drops a write, and no two get the same time. So a history that has this write
    has all that the file was made from. Counts cannot show that, since they recur after a restore.
    """
    return mark_of(history.connection, history.repo.id, until)


def mark_of(
    connection: sa.Connection, repo_id: int, until: datetime = times.END
) -> datetime | None:
    """Like `mark`, for files that are derived from many repositories."""
    return next((row[0] for row in _MARK.rows(connection, {"repo": repo_id, "at": until})), None)


def is_lost(history: History, recorded: datetime) -> bool:
    """Whether a restore has undone this write. One later than all we see may just be new."""
    return recorded <= history.ledger().clock and not has_write(history, recorded)


def is_unchanged(history: History, recorded: datetime | None, time: datetime) -> bool:
    """Whether the history up to `time` is still as it was at the mark `recorded`."""
    if recorded and not has_write(history, recorded):
        return False
    later = change.c.recorded > (recorded or times.BEGINNING), change.c.time <= time
    query = sa.select(change.c.recorded).where(change.c.repo_id == REPO, *later).limit(1)
    return history.execute(query).first() is None


def keys_since(
    history: History, recorded: datetime, limit: int | None, time: datetime = times.END
) -> list[str] | None:
    """The keys whose history up to `time` has changed since the mark `recorded`, in order.

    Returns None if there are `limit` or more such entries.
    """
    later = change.c.repo_id == REPO, change.c.recorded > recorded, change.c.time <= time
    query = sa.select(hmap.c.key).join_from(change, hmap, same_key(hmap, change)).where(*later)
    found = history.execute(query.limit(limit)).scalars().all()
    return None if len(found) == limit else sorted(set(found))


def check(history: History, cursor: Cursor) -> None:
    """Raise `Conflict` for a cursor that does not come from this repository's history.

    The log never drops a write, so a cursor is valid if the log has the write that it names. This
    also detects a restore that Everwas was never told about, such as from a copy of the database's
    files.
    """
    if cursor == START or has_write(history, cursor.recorded):
        return
    ledger = history.ledger()
    if history.repo.created <= cursor.recorded <= (ledger.unchecked or ledger.clock):
        return
    if cursor.recorded < history.repo.created:
        problem = "is older than the repository, and so from another one of the same name"
    elif cursor.recorded > ledger.clock:
        problem = "is ahead of the repository, which may have been restored from a backup"
    else:
        problem = "points into writes that the repository does not have, as after a restore"
    raise Conflict(f"This cursor {problem}. Start again without one.")


def cursors(history: History, after: Cursor, limit: int) -> list[Cursor]:
    """The cursors of the next rows, including the rows that feeds leave out."""
    later = dialects.after(history.connection, _ORDER, after)
    query = sa.select(*_ORDER).where(change.c.repo_id == REPO, later).order_by(*_ORDER)
    return [Cursor(*row) for row in history.execute(query.limit(limit))]


def weights(history: History, after: Cursor, limit: int) -> list[tuple[Cursor, int]]:
    """The cursor and weight of each entry that `since` would return, at a fraction of its cost."""
    later = dialects.after(history.connection, _ORDER, after)
    query = sa.select(*_ORDER, change.c.weight).where(*_IN_FEEDS, later).order_by(*_ORDER)
    return [(Cursor(*row[:3]), row[3] or 0) for row in history.execute(query.limit(limit))]


def times_of_write(history: History, recorded: datetime) -> list[datetime]:
    """The revision times that one write logged, in order.

    There are several if the write imported several releases, or changed later revisions.
    """
    query = sa.select(sa.func.min(change.c.time)).where(
        change.c.repo_id == REPO, change.c.recorded == recorded
    )
    found: list[datetime] = []
    time = history.execute(query).scalar()
    while time is not None:  # one index seek for each time, however many entries it has
        found.append(time)
        time = history.execute(query.where(change.c.time > time)).scalar()
    return found


def since(history: History, after: Cursor, limit: int, key: str | None = None) -> list[Entry]:
    query = _ENTRIES.where(dialects.after(history.connection, _ORDER, after)).order_by(*_ORDER)
    return _entries(history, query.limit(limit), key)


def latest(history: History, limit: int, key: str | None = None) -> list[Entry]:
    """The latest entries, newest first."""
    query = _ENTRIES.order_by(*(column.desc() for column in _ORDER))
    return _entries(history, query.limit(limit), key)


def last_affecting(history: History, time: datetime) -> datetime | None:
    """When the repository's state at `time` last changed, if ever."""
    query = sa.select(change.c.recorded).where(change.c.repo_id == REPO, change.c.time <= time)
    return history.execute(query.order_by(change.c.recorded.desc()).limit(1)).scalar()


def _entries(history: History, query: sa.Select[*tuple[Any, ...]], key: str | None) -> list[Entry]:
    if key is not None:
        query = query.where(change.c.hash == keys.hashed(keys.check(key)))
    entries = []
    for row in history.execute(query):
        is_stored = row.event < Event.ERASED and row.kind is not None
        is_stored = is_stored and row.mark == _mark(row.checksum)
        details = (row.added, row.removed, row.message) if is_stored else (None, None, None)
        added, removed, message = details
        head = Cursor(*row[:3]), Event(row.event), row.key or key
        entries.append(Entry(*head, is_stored, added, removed, message, row.weight))
    return entries
