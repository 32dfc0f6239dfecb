"""The files of term indexes: one SQLite file for each state that has been browsed.

A file is brought up to date from the change log when it is read, so a push costs the next visitor
one key, and writers need not know about it.
"""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from app import derived_files, times
from app.archive.read import change_log, scan_at_time
from app.archive.read.history import History, reading
from app.archive.reports import log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.db.schema import ticks
from app.derived_files import TERM_INDEXES
from app.errors import Unavailable
from app.terms import tables
from app.terms.queries import Index

T = TypeVar("T")

QUICK, MAX_STATEMENTS = 100_000, 3_000_000
"""The largest states that are indexed for an ordinary page, and at all."""

_STATEMENTS_PER_KEY = 20  # to weigh catching up against those limits
_MAX_OF_REPOSITORY = 60
_TIMEOUT = 2  # seconds to wait for another connection that is writing the index


class _Outdated(Exception):
    """The file cannot be brought up to date."""


def read(
    archive: Archive,
    history: History,
    time: datetime,
    work: Callable[[Index], T],
    effort: int = MAX_STATEMENTS,
) -> T | None:
    """Run `work` on the index of the state at `time`.

    Returns None if more than `effort` statements would have to be indexed first. Raises
    `Unavailable` while another request is making the index, or if the disk is full.
    """
    last, following = log_and_stats.changes_around(history, time)
    time = (last or times.BEGINNING) if following else times.END
    name = f"{history.repo.id}-{history.ledger().purges}-{ticks(history.repo.created)}"
    entry = TERM_INDEXES.path(archive.settings) / f"{name}-{times.digits(time)}"
    totals = log_and_stats.totals(history, time)
    is_small = totals.statements <= effort
    for _ in range(2):
        if not (is_small or (entry / TERM_INDEXES.content).exists()):
            return None
        try:
            with derived_files.in_use(entry), closing(_connect(entry)) as file:
                if (covered := _covered(file)) != change_log.mark(history):
                    _check(archive, history, covered)
                    if not _catch_up(file, history, time, None if is_small else effort):
                        return None
                    TERM_INDEXES.trim(archive.settings, _MAX_OF_REPOSITORY)
                file.execute("BEGIN")
                return work(Index(file))
        except _Outdated:
            TERM_INDEXES.reject(entry, derived_files.RESTORED)
        except OSError:
            break
        except sqlite3.DatabaseError as error:
            if derived_files.is_passing(error):
                break
            TERM_INDEXES.reject(entry, error)
    raise Unavailable("The index of this state's terms is not ready. Try again in a moment.")


def prepare(archive: Archive, repo: Repository) -> None:
    """Index the present state before anybody asks."""
    with reading(archive, repo) as history:
        read(archive, history, times.END, lambda _: None)


def _connect(entry: Path) -> sqlite3.Connection:
    path = entry / TERM_INDEXES.content / "terms.db"
    path.parent.mkdir(exist_ok=True)
    file = sqlite3.connect(path, _TIMEOUT, isolation_level=None)
    try:
        if (size := path.stat().st_size) % tables.PAGE_SIZE:  # SQLite would read zeros there
            raise sqlite3.DatabaseError("the file is cut short")
        if not (size and file.execute("PRAGMA user_version").fetchone()[0]):
            file.executescript(f"{tables.SCHEMA} PRAGMA user_version = 1;")
    except BaseException:
        file.close()
        raise
    return file


def _covered(file: sqlite3.Connection) -> datetime | None:
    """The mark of the change log that the file rests on. None if nothing is indexed yet."""
    row = file.execute("SELECT recorded FROM covered").fetchone()
    return datetime.fromisoformat(row[0]) if row else None


def _check(archive: Archive, history: History, covered: datetime | None) -> None:
    """Refuse a file that has a write which the database lacks."""
    if covered and not change_log.has_write(history, covered):
        with archive.database.read() as newer:  # the write may be later than this transaction
            if change_log.mark_of(newer, history.repo.id, covered) != covered:
                raise _Outdated


def _catch_up(
    file: sqlite3.Connection, history: History, time: datetime, effort: int | None
) -> bool:
    file.execute("BEGIN IMMEDIATE")
    covered, mark = _covered(file), change_log.mark(history) or times.BEGINNING
    if covered is None:
        if effort is not None:
            return False
        tables.update(file, (), scan_at_time.descriptions(history, time))
    elif covered < mark:
        limit = effort and effort // _STATEMENTS_PER_KEY
        if (keys := change_log.keys_since(history, covered, limit, time)) is None:
            return False
        tables.update(file, keys, scan_at_time.descriptions(history, time, keys))
    else:  # another request has indexed writes that this one's transaction cannot see yet
        mark = covered
    file.execute("DELETE FROM covered")
    file.execute("INSERT INTO covered VALUES (?)", (mark.isoformat(),))
    file.execute("COMMIT")
    return True
