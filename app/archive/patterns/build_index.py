"""Updating a pattern index to the history that one transaction sees.

The index's table `covered` lists writes. For each of them, the index has the postings of every
revision that existed just after that write. Postings are only ever added, so this stays true
whatever is erased later, and the index also serves a reader whose transaction began a while ago. A
reader continues from the last covered write that is in its own change log. If there is none, as
after a restore, it rebuilds the index.

Postings are committed together with the write that they cover, so a killed process leaves neither.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import repeat
from typing import TypeVar

import sqlalchemy as sa

from app import cancellation, derived_files, times
from app.archive.patterns import postings
from app.archive.read import change_log, scan_at_time
from app.archive.read.history import History
from app.archive.storage import csets
from app.archive.storage.chains import Cset
from app.archive.storage.csets import REPO, same_key
from app.archive.storage.tables import change, hmap
from app.db import dialects
from app.db.schema import instant, ticks
from app.errors import Corrupt
from app.rdf import nquads

T = TypeVar("T")

_WRITES_KEPT = 100
_VERSION = 1
"""Raise this when the postings change. A file of another version covers nothing, so is rebuilt."""

_LOGGED = (
    dialects.by_primary_key(sa.select(hmap.c.key, change.c.time), change)
    .join_from(change, hmap, same_key(hmap, change))
    .where(change.c.repo_id == REPO, change.c.recorded > csets.TIME)
    .execution_options(yield_per=1000)
)


def last_write(history: History, until: datetime = times.END) -> datetime | None:
    return change_log.mark(history, until)


def begin(file: sqlite3.Connection, history: History, write: datetime) -> bool:
    """Begin a transaction in which the index covers `write`, the last write that `history` sees.

    Returns False if that would mean rebuilding an index that was just built for a later
    transaction. The caller must commit what was added.
    """
    file.execute("BEGIN")
    if ticks(write) in (seen := _covered(file)):
        return True
    file.execute("ROLLBACK")
    file.execute("BEGIN IMMEDIATE")
    if ticks(write) in (covered := _covered(file)):
        return True
    known = (one for one in map(instant, covered) if last_write(history, one) == one)
    if since := next(known, None):
        _add(file, history, _changed(file, history, since))
    elif covered != seen:  # another reader has just built it for a later transaction
        return False
    else:
        if covered and change_log.is_lost(history, instant(covered[0])):
            derived_files.warn(f"The pattern index of {history.repo}", derived_files.RESTORED)
        for table in ("covered", "posting", "key"):
            file.execute(f"DELETE FROM {table}")
        file.execute(f"PRAGMA user_version = {_VERSION}")
        every = _ignoring_cancellation(scan_at_time.all_keys(history))
        _add(file, history, ((key, times.BEGINNING, times.END) for key in every))
    oldest = "SELECT recorded FROM covered ORDER BY 1 DESC LIMIT -1 OFFSET ?"
    file.execute(f"DELETE FROM covered WHERE recorded IN ({oldest})", [_WRITES_KEPT])
    file.execute("INSERT INTO covered VALUES (?)", [ticks(write)])
    return True


def _covered(file: sqlite3.Connection) -> list[int]:
    if file.execute("PRAGMA user_version").fetchone() != (_VERSION,):
        return []
    return [one for (one,) in file.execute("SELECT recorded FROM covered ORDER BY 1 DESC")]


def _changed(
    file: sqlite3.Connection, history: History, since: datetime
) -> Iterator[tuple[str, datetime, datetime]]:
    """Yield each key written after `since`, with a period of whole chains for its new revisions."""
    file.execute("CREATE TEMP TABLE logged (key TEXT, time INT)")
    logged = ((key, ticks(time)) for key, time in history.execute(_LOGGED, at=since))
    file.executemany("INSERT INTO logged VALUES (?, ?)", logged)
    periods = file.execute(
        "SELECT key, min(time), max(time), key IN (SELECT text FROM key) FROM logged GROUP BY key"
    )
    for key, first, last, is_known in _ignoring_cancellation(periods):
        if is_known and (position := history.find(key, instant(first))):
            yield key, position.chain_start or times.BEGINNING, instant(last)
        else:
            yield key, times.BEGINNING, times.END


def _ignoring_cancellation(items: Iterable[T]) -> Iterator[T]:
    """Yield the items, pausing for quick requests, but continuing if the client disconnects.

    Otherwise the next request would have to start the build again.
    """
    for item in items:
        with suppress(cancellation.Cancelled):
            cancellation.check()
        yield item


def _add(
    file: sqlite3.Connection, history: History, periods: Iterable[tuple[str, datetime, datetime]]
) -> None:
    # If the rows are inserted in order, they fill their pages, and each page is written once.
    file.execute("CREATE TEMP TABLE unsorted (number INT, key INT)")
    for key, revisions in history.csets_in(periods):
        file.execute("INSERT OR IGNORE INTO key (text) VALUES (?)", [key])
        (key_id,) = file.execute("SELECT id FROM key WHERE text = ?", [key]).fetchone()
        numbers = _numbers(history, key, revisions)
        file.executemany("INSERT INTO unsorted VALUES (?, ?)", zip(numbers, repeat(key_id)))
    file.execute("INSERT OR IGNORE INTO posting SELECT * FROM unsorted ORDER BY 1, 2")


def _numbers(history: History, key: str, revisions: list[Cset]) -> set[int]:
    found: set[int] = set()
    before: set[bytes] = set()
    try:
        for state in history.decoder.states(key, revisions):
            now = set(nquads.lines(state or b""))
            found |= postings.of(now - before, key)
            before = now
    except Corrupt:
        return {postings.UNREADABLE}
    return found
