"""Remembering the erasures that have yet to reach the disk, across processes and restarts.

Each is an empty file whose name has its time. It is made before the erasure's transaction begins,
so that no crash can lose it, and is locked until that transaction has ended.
"""

import fcntl
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from app import file_locks
from app.db.database import Database
from app.errors import Conflict, NotFound

_PREFIX, _COMPACTED = "erasure-", ".compacted"
_REST = "compact-after"  # an empty file, whose time says when
_SLOW, _LONGEST_REST = 1, 20  # seconds

log = logging.getLogger("everwas.sweep")


@contextmanager
def recording(database: Database) -> Iterator[None]:
    """Record that the block erases something. It runs even if the record cannot be made."""
    path = _folder(database) / f"{_PREFIX}{time.time_ns()}"
    with ExitStack() as held:
        try:
            held.callback(os.close, file_locks.acquire(str(path), fcntl.LOCK_EX))
            held.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
            os.fsync(folder)
        except OSError as error:
            log.warning("This erasure may stay in the database's files for longer: %s", error)
        try:
            yield
        except (Conflict, NotFound):  # it was refused
            path.unlink(missing_ok=True)
            raise


def since(database: Database) -> datetime | None:
    """When the oldest erasure that is still recorded began."""
    oldest = min((int(path.stem.removeprefix(_PREFIX)) for path in _all(database)), default=None)
    return None if oldest is None else datetime.fromtimestamp(oldest / 1e9, UTC)


def ended(database: Database) -> list[Path]:
    """The records of the erasures whose transactions have ended."""
    found = []
    for path in _all(database):
        with suppress(BlockingIOError, FileNotFoundError), path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            found.append(path)
    return found


def clear(database: Database, records: list[Path], patience: float) -> bool:
    """Clear SQLite's files of all that is deleted, and drop the records. False if busy."""
    if not all(path.suffix == _COMPACTED for path in records):
        # While an old read goes on, compacting would only make the log longer.
        if not (database.checkpoint(patience) and _compact(database)):
            return False
        records = [path.replace(path.with_suffix(_COMPACTED)) for path in records]
    if not database.checkpoint(patience):
        return False
    for path in records:
        path.unlink(missing_ok=True)
    return True


def _compact(database: Database) -> bool:
    """Compact, but rest after a slow run, so that a stream of takedowns cannot starve writers."""
    rest, start = _folder(database) / _REST, time.time()
    with suppress(FileNotFoundError):
        if start < rest.stat().st_mtime <= start + _LONGEST_REST:
            return False
    is_done = database.compact()
    if is_done and (seconds := time.time() - start) > _SLOW:
        rest.touch()
        os.utime(rest, (start, time.time() + min(4 * seconds, _LONGEST_REST)))
    return is_done


def _all(database: Database) -> list[Path]:
    paths = _folder(database).glob(f"{_PREFIX}*")
    return [path for path in paths if path.stem.removeprefix(_PREFIX).isdecimal()]


def _folder(database: Database) -> Path:
    return database.settings.folder
