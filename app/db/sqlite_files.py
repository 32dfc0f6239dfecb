"""Getting deleted data out of SQLite's files: its write-ahead log, and its free pages."""

import sqlite3
import time

SHRINKABLE = "PRAGMA auto_vacuum = INCREMENTAL"

_SMALL = 256 << 20  # bytes that VACUUM rewrites within a few seconds
_PAGES_AT_ONCE = 2000
_PAUSE = 0.1  # seconds


def empty_log(connection: sqlite3.Connection, patience: float, longest_hold: float) -> bool:
    """Copy the log into the database, and cut it to nothing. Returns False if reads prevent that.

    Where reads overlap and writes go on, the log is never unused. So this first waits, without
    holding anyone up, until the reads under way have ended. That shows how long reads take, and
    writers are then held up for up to three times as long. A very long read holds up nobody.
    """
    if (is_done := _truncate(connection)) or not patience:
        return is_done
    start, goal = time.monotonic(), None
    while True:
        is_busy, written, copied = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        if not is_busy:
            goal = written if goal is None else goal
            if copied >= goal or written < goal:  # the latter if the log has begun again
                break
        if time.monotonic() - start > patience:
            return False
        time.sleep(_PAUSE)
    now = time.monotonic()
    deadline = now + min(3 * (now - start) + 2, longest_hold)
    # In short tries, since SQLite can go on waiting for a lock that newer reads have taken over.
    connection.execute("PRAGMA busy_timeout = 250")
    while not _truncate(connection):
        if time.monotonic() > deadline:
            return False
    return True


def compact(connection: sqlite3.Connection) -> bool:
    """Give free pages back.

    VACUUM is used where it is quick. It also clears the unused parts of pages, in which SQLite can
    leave copies of rows that it has moved, whatever `secure_delete` says.
    """
    free, size = _free_and_size(connection)
    if size - free <= _SMALL or free > size / 3:
        _vacuum(connection)
    elif connection.execute("PRAGMA auto_vacuum").fetchone() == (2,):
        (pages,) = connection.execute("PRAGMA freelist_count").fetchone()
        for _ in range(0, pages, _PAGES_AT_ONCE):
            connection.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_ONCE})")
            time.sleep(_PAUSE)  # so that writers get their turn
    return True


def shrink(connection: sqlite3.Connection) -> bool:
    """Run VACUUM if over a third of the file is free, and say whether it ran."""
    free, size = _free_and_size(connection)
    if is_worth_it := free > size / 3:
        _vacuum(connection)
    return is_worth_it


def _vacuum(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA busy_timeout = 1000")
    connection.execute(SHRINKABLE)  # for a file that was made without it
    connection.execute("VACUUM")


def _truncate(connection: sqlite3.Connection) -> bool:
    return not connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]


def _free_and_size(connection: sqlite3.Connection) -> tuple[int, int]:
    free, size = connection.execute(
        "SELECT freelist_count * page_size, page_count * page_size "
        "FROM pragma_freelist_count, pragma_page_count, pragma_page_size"
    ).fetchone()
    return free, size
