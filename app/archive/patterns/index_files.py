"""Where pattern indexes are kept: an SQLite file each, in `patterns/REPO_ID-PURGES-CREATED/`.

Whoever has the file open holds a shared lock on its folder, so that it is never removed apart from
its write-ahead log.
"""

import fcntl
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from app.archive.repositories.repos import Repository
from app.db.schema import ticks
from config import Settings

FOLDER = "patterns"

_FILE = "index-1.db"  # another layout, or other postings, need another name
_TIMEOUT = 2  # seconds to wait for whoever is adding to it
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 4194304;
CREATE TABLE IF NOT EXISTS key (id INTEGER PRIMARY KEY, text TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS posting (number INT, key INT, PRIMARY KEY (number, key)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS covered (recorded INTEGER PRIMARY KEY);
"""


def folder_of(settings: Settings, repo: Repository, purges: int) -> Path:
    return settings.data_path(FOLDER) / f"{repo.id}-{purges}-{ticks(repo.created)}"


@contextmanager
def opened(folder: Path) -> Iterator[sqlite3.Connection]:
    """What is not committed by the end is undone."""
    lock = _hold(folder)
    try:
        with closing(sqlite3.connect(folder / _FILE, _TIMEOUT, isolation_level=None)) as file:
            file.executescript(_SCHEMA)
            yield file
    finally:
        os.close(lock)


def owners(settings: Settings) -> set[tuple[int, int]]:
    """The repositories that have an index, each with its count of takedowns at the time."""
    names = (folder.name.split("-") for folder in settings.data_path(FOLDER).glob("*-*-*"))
    return {(int(a), int(b)) for a, b, *_ in names if a.isdecimal() and b.isdecimal()}


def discard(settings: Settings, repo_id: int, purges: int) -> None:
    for folder in settings.data_path(FOLDER).glob(f"{repo_id}-{purges}-*"):
        remove(folder)


def remove(folder: Path) -> None:
    """One that is in use stays."""
    with suppress(FileNotFoundError, BlockingIOError):
        lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(lock), folder.lstat()):
                (folder / _FILE).unlink(missing_ok=True)  # first: without its log it may be torn
                shutil.rmtree(folder, ignore_errors=True)
        finally:
            os.close(lock)


def _hold(folder: Path) -> int:
    while True:
        try:
            lock = os.open(folder, os.O_RDONLY)
        except FileNotFoundError:
            folder.mkdir(parents=True, exist_ok=True)
            continue
        fcntl.flock(lock, fcntl.LOCK_SH)
        with suppress(FileNotFoundError):  # it may have been removed while we waited
            if os.path.samestat(os.fstat(lock), folder.lstat()):
                return lock
        os.close(lock)
