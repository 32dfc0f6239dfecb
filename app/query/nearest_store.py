"""Recording which point in history each store holds, and finding the one nearest to a new state."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

import sqlalchemy as sa

from app import derived_files, times
from app.archive.read import change_log
from app.archive.read.history import History
from app.archive.reports import exports, log_and_stats
from app.archive.storage.csets import REPO
from app.archive.storage.tables import change, cset, hmap
from app.batching import batched
from app.derived_files import QUERY_STORES
from app.query import stores
from app.query.states import States
from config import Settings

FILE = "origin.json"
_COMPARED = 6  # how many of the stores closest in time have their changed keys counted
_FEW_KEYS, _FEW_STATEMENTS = 1000, 10_000  # up to this many, deriving is always worth it
_ALL_KEYS = 1 << 40
_REPLACE_COST = 3  # replacing a key or statement costs about as much as loading this many


class Origin(NamedTuple):
    asked: list[datetime]
    since: list[datetime | None]
    """For each part, when its state began. None if the part's time is before all history."""
    recorded: datetime | None
    """The change log's mark when the store was made."""

    @classmethod
    def of(cls, past: History, states: States) -> Self:
        since = [stamp.since for stamp in states.stamps(past)]
        return cls([part.time for part in states.parts], since, change_log.mark(past))

    @classmethod
    def read(cls, store: Path) -> Self:
        asked, since, recorded = json.loads((store / FILE).read_text())
        parse = datetime.fromisoformat
        since = [time and parse(time) for time in since]
        return cls(list(map(parse, asked)), since, recorded and parse(recorded))

    def write(self, store: Path) -> None:
        (store / FILE).write_text(json.dumps(self, default=datetime.isoformat))


class Base(NamedTuple):
    """An existing store from which a new one can be derived."""

    store: Path
    changed: set[bytes]
    """The hashes of all keys whose state in that store may differ from the wanted state."""
    rewritten: set[bytes]
    """Those of `changed` whose state in that store has since been rewritten in the archive."""
    since: list[datetime | None]


def family(settings: Settings, prefix: str) -> Iterator[tuple[Path, Origin]]:
    for store in QUERY_STORES.path(settings).glob(f"{prefix}*/store"):
        with suppress(OSError, ValueError, TypeError):  # evicted just now, or damaged
            yield store, Origin.read(store)


def nearest(settings: Settings, past: History, states: States, limit: int) -> Base | None:
    """The existing store that differs from `states` in the fewest keys.

    Returns None if each differs in more than `limit` keys, or in so much that loading is quicker.
    """
    wanted, best = Origin.of(past, states), None
    known = sorted(family(settings, states.family(past)), key=lambda one: _distance(one[1], wanted))
    for store, origin in islice((one for one in known if _is_logged(past, *one)), _COMPARED):
        rewritten = _hashes(past, _rewritten(origin), limit)
        changed = rewritten | _hashes(past, _between(origin.since, wanted.since), limit)
        if len(changed) <= limit:
            best, limit = Base(store, changed, rewritten, origin.since), len(changed) - 1
    return None if best is None or _is_too_far(past, best, wanted) else best


def as_base(past: History, store: Path, origin: Origin, wanted: Origin) -> Base:
    """A store as the base for another state, however far that is."""
    rewritten = _hashes(past, _rewritten(origin), _ALL_KEYS)
    between = _hashes(past, _between(origin.since, wanted.since), _ALL_KEYS)
    return Base(store, rewritten | between, rewritten, origin.since)


def _is_too_far(past: History, base: Base, wanted: Origin) -> bool:
    if (count := len(base.changed)) > _FEW_KEYS:
        others = sa.select(hmap.c.hash).where(hmap.c.repo_id == REPO)
        if past.execute(others.offset(count * _REPLACE_COST).limit(1)).first() is None:
            return True
    moved = sa.func.sum(cset.c.added + cset.c.removed)
    sums = (query.with_only_columns(moved) for query in _between(base.since, wanted.since))
    statements = max((int(past.execute(query).scalar() or 0) for query in sums), default=0)
    # A key whose past was rewritten is replaced whole, however little of it has changed.
    size = sa.select(sa.func.sum(cset.c.added - cset.c.removed)).where(cset.c.repo_id == REPO)
    for some in batched(base.rewritten, 500):
        statements += int(past.execute(size.where(cset.c.hash.in_(some))).scalar() or 0)
    if statements <= _FEW_STATEMENTS:
        return False
    totals = log_and_stats.totals(past)
    return statements * _REPLACE_COST > totals.statements


def remove_superseded(settings: Settings, store: Path, states: States) -> None:
    """Remove the stores that were made for the same times, such as "now", before later writes."""
    asked = [part.time for part in states.parts]
    for other, origin in family(settings, store.parent.name.rpartition("-")[0] + "-"):
        if origin.asked == asked and other != store:
            QUERY_STORES.remove(other.parent)


def _distance(one: Origin, other: Origin) -> float:
    return sum(
        abs((a or times.BEGINNING) - (b or times.BEGINNING)).total_seconds()
        for a, b in zip(one.since, other.since, strict=True)
    )


def _is_logged(past: History, store: Path, origin: Origin) -> bool:
    """Whether the change log has the store's last write. If a restore undid it, the store goes."""
    if origin.recorded is None:
        return False
    if change_log.is_lost(past, origin.recorded):
        stores.reject(store, derived_files.RESTORED)
    return change_log.has_write(past, origin.recorded)


def _rewritten(origin: Origin) -> Iterator[sa.Select[bytes]]:
    for since in filter(None, set(origin.since)):
        written = change.c.recorded > origin.recorded, change.c.time <= since
        yield sa.select(change.c.hash).where(change.c.repo_id == REPO, *written)


def _between(old: list[datetime | None], new: list[datetime | None]) -> Iterator[sa.Select[bytes]]:
    for start, end in set(zip(old, new, strict=True)):
        if start != end:
            *first, last = sorted(filter(None, (start, end)))
            yield exports.touched(first[0] if first else None, last)


def _hashes(past: History, queries: Iterator[sa.Select[bytes]], limit: int) -> set[bytes]:
    """The key hashes that the queries give. It stops early once it has more than `limit`."""
    found = set[bytes]()
    for query in queries:
        # DISTINCT is avoided, since it would make SQLite scan the whole index by hash.
        asked = limit + 1
        while len(found) <= limit:
            rows = past.execute(query.limit(asked)).scalars().all()
            found.update(rows)
            if len(rows) < asked:
                break
            asked *= 8
    return found
