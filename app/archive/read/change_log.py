"""The change log: each revision that was stored or removed, in the order in which that happened.

A write holds its repository's lock from getting its `recorded` time until it commits. So these
times commit in order, and whoever reads on from a cursor misses nothing.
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
from app.archive.storage.csets import REPO, same_key, same_revision
from app.archive.storage.tables import change, cset, hmap
from app.archive.storage.timeline import Edit
from app.db import dialects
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
    """Everwas has fetched what was stored already. Only the index cares."""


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
    stands: bool = False
    """The revision that was stored is still there. If not, a later entry says what became of it."""
    added: int | None = None
    removed: int | None = None
    message: str | None = None
    weight: int | None = None
    """Of the state when it was logged, which nothing changes. Older entries have none."""


def _mark(checksum: bytes | None) -> int:
    return int.from_bytes((checksum or b"")[:2]) >> 1


_EVENTS = {event.name.lower(): event.value for event in Event}


def events_of(edit: Edit) -> list[tuple[datetime, int, int, int | None]]:
    """Each one's time, event, mark and weight. A revision only encoded anew is no change."""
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


def end(history: History) -> Cursor:
    return Cursor.end_of(history.ledger().clock)


def last(history: History) -> Cursor:
    """Like `end`, but at a write that the log has, so that `check` can vouch for it later."""
    ledger = history.ledger()
    query = sa.select(sa.func.max(change.c.recorded)).where(change.c.repo_id == REPO)
    logged = history.execute(query).scalar() or times.BEGINNING
    return Cursor.end_of(max(logged, ledger.unchecked or ledger.clock))


def has_write(history: History, recorded: datetime) -> bool:
    query = sa.select(change.c.recorded).where(change.c.repo_id == REPO).limit(1)
    return history.execute(query.filter_by(recorded=recorded)).first() is not None


def check(history: History, cursor: Cursor) -> None:
    """Refuse a cursor that this history never gave out.

    The log forgets no write, so it knows all of its own. That also holds after a restore of which
    Everwas was never told, as from a copy of the database's files.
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
    """Of all rows, also those that feeds leave out."""
    later = dialects.after(history.connection, _ORDER, after)
    query = sa.select(*_ORDER).where(change.c.repo_id == REPO, later).order_by(*_ORDER)
    return [Cursor(*row) for row in history.execute(query.limit(limit))]


def weights(history: History, after: Cursor, limit: int) -> list[tuple[Cursor, int]]:
    """Of the entries that `since` gives, for a fraction of its cost."""
    later = dialects.after(history.connection, _ORDER, after)
    query = sa.select(*_ORDER, change.c.weight).where(*_IN_FEEDS, later).order_by(*_ORDER)
    return [(Cursor(*row[:3]), row[3] or 0) for row in history.execute(query.limit(limit))]


def times_of_write(history: History, recorded: datetime) -> list[datetime]:
    """In order. There are several if it imported several releases, or changed later revisions."""
    query = sa.select(sa.func.min(change.c.time)).where(
        change.c.repo_id == REPO, change.c.recorded == recorded
    )
    found: list[datetime] = []
    time = history.execute(query).scalar()
    while time is not None:  # a step in the index for each, however many entries it has
        found.append(time)
        time = history.execute(query.where(change.c.time > time)).scalar()
    return found


def since(history: History, after: Cursor, limit: int, key: str | None = None) -> list[Entry]:
    query = _ENTRIES.where(dialects.after(history.connection, _ORDER, after)).order_by(*_ORDER)
    return _entries(history, query.limit(limit), key)


def latest(history: History, limit: int, key: str | None = None) -> list[Entry]:
    """Newest first."""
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
        stands = row.event < Event.ERASED and row.kind is not None
        stands = stands and row.mark == _mark(row.checksum)
        details = (row.added, row.removed, row.message) if stands else (None, None, None)
        added, removed, message = details
        head = Cursor(*row[:3]), Event(row.event), row.key or key
        entries.append(Entry(*head, stands, added, removed, message, row.weight))
    return entries
