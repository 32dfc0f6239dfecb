"""Where in history each store stands, and so which is nearest to a state that is wanted."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

import sqlalchemy as sa

from app import times
from app.archive import exports
from app.archive.csets import REPO
from app.archive.history import History
from app.archive.tables import change, hmap
from app.query import stores
from app.query.states import States
from config import Settings

FILE = "origin.json"
_COMPARED = 6  # stores whose distance is counted, of those that are closest in time
_ALWAYS_WORTH = 1000  # keys
_DEARER = 3  # about how many keys can be loaded for the cost of replacing one


class Origin(NamedTuple):
    asked: list[datetime]
    since: list[datetime | None]
    """For each part, when its state began. None if that is before all history."""
    recorded: datetime | None
    """The last entry that the change log had."""

    @classmethod
    def of(cls, past: History, states: States) -> Self:
        last = sa.select(sa.func.max(change.c.recorded)).where(change.c.repo_id == REPO)
        since = [stamp.since for stamp in states.stamps(past)]
        return cls([part.time for part in states.parts], since, past.execute(last).scalar())

    @classmethod
    def read(cls, store: Path) -> Self:
        asked, since, recorded = json.loads((store / FILE).read_text())
        parse = datetime.fromisoformat
        since = [time and parse(time) for time in since]
        return cls(list(map(parse, asked)), since, recorded and parse(recorded))

    def write(self, store: Path) -> None:
        (store / FILE).write_text(json.dumps(self, default=datetime.isoformat))


class Base(NamedTuple):
    store: Path
    changed: set[bytes]
    """The hashes of all keys whose state there may not be the wanted one."""
    rewritten: set[bytes]
    """Those of them for which the archive no longer has that state."""
    since: list[datetime | None]


def family(settings: Settings, prefix: str) -> Iterator[tuple[Path, Origin]]:
    for store in settings.data_path("stores").glob(f"{prefix}*/store"):
        with suppress(OSError, ValueError):  # evicted just now, or cut off by a power failure
            yield store, Origin.read(store)


def nearest(settings: Settings, past: History, states: States, limit: int) -> Base | None:
    """None if each differs in more than `limit` keys, or in so many that loading is quicker."""
    wanted, best = Origin.of(past, states), None
    known = sorted(family(settings, states.family(past)), key=lambda one: _apart(one[1], wanted))
    for store, origin in islice((one for one in known if _is_logged(past, one[1])), _COMPARED):
        rewritten = _hashes(past, _rewritten(origin), limit)
        changed = rewritten | _hashes(past, _between(origin, wanted), limit)
        if len(changed) <= limit:
            best, limit = Base(store, changed, rewritten, origin.since), len(changed) - 1
    if best and (count := len(best.changed)) > _ALWAYS_WORTH:
        others = sa.select(hmap.c.hash).where(hmap.c.repo_id == REPO)
        if past.execute(others.offset(count * _DEARER).limit(1)).first() is None:
            return None
    return best


def remove_superseded(settings: Settings, store: Path, states: States) -> None:
    """Those that were made for the same times, such as "now", before later writes."""
    asked = [part.time for part in states.parts]
    for other, origin in family(settings, store.parent.name.rpartition("-")[0] + "-"):
        if origin.asked == asked and other != store:
            stores.remove(other.parent)


def _apart(one: Origin, other: Origin) -> float:
    return sum(
        abs((a or times.BEGINNING) - (b or times.BEGINNING)).total_seconds()
        for a, b in zip(one.since, other.since, strict=True)
    )


def _is_logged(past: History, origin: Origin) -> bool:
    """If not, the store has writes that a restore of the database has taken back."""
    own = change.c.repo_id == REPO, change.c.recorded == origin.recorded
    return past.execute(sa.select(change.c.time).where(*own).limit(1)).first() is not None


def _rewritten(origin: Origin) -> Iterator[sa.Select[bytes]]:
    for since in filter(None, set(origin.since)):
        written = change.c.recorded > origin.recorded, change.c.time <= since
        yield sa.select(change.c.hash).where(change.c.repo_id == REPO, *written)


def _between(old: Origin, new: Origin) -> Iterator[sa.Select[bytes]]:
    for start, end in set(zip(old.since, new.since, strict=True)):
        if start != end:
            *first, last = sorted(filter(None, (start, end)))
            yield exports.touched(first[0] if first else None, last)


def _hashes(past: History, queries: Iterator[sa.Select[bytes]], limit: int) -> set[bytes]:
    """All of them, or else more than `limit`."""
    found = (past.execute(query.distinct().limit(limit + 1)).scalars() for query in queries)
    return set[bytes]().union(*found)
