"""The files of pattern indexes: one SQLite file each, in `patterns/REPO_ID-PURGES-CREATED/`.

A process that has the file open holds a shared lock on its folder, so that the file is never
removed separately from its write-ahead log.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app import derived_files
from app.archive.repositories.repos import Repository
from app.db.schema import ticks
from app.derived_files import PATTERN_INDEXES
from config import Settings

_TIMEOUT = 2  # seconds to wait for another connection that is adding to the index
_PAGE_SIZE = 4096
_SCHEMA = f"""
PRAGMA page_size = {_PAGE_SIZE};
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 4194304;
CREATE TABLE IF NOT EXISTS key (id INTEGER PRIMARY KEY, text TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS posting (number INT, key INT, PRIMARY KEY (number, key)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS covered (recorded INTEGER PRIMARY KEY);
"""


def folder_of(settings: Settings, repo: Repository, purges: int) -> Path:
    return PATTERN_INDEXES.path(settings) / f"{repo.id}-{purges}-{ticks(repo.created)}"


@contextmanager
def opened(folder: Path) -> Iterator[sqlite3.Connection]:
    """Open the index. Whatever is not committed by the end of the block is rolled back."""
    path = folder / PATTERN_INDEXES.content
    with derived_files.in_use(folder), closing(sqlite3.connect(path, _TIMEOUT)) as file:
        file.isolation_level = None
        if path.stat().st_size % _PAGE_SIZE:  # SQLite would read the missing bytes as zeros
            raise sqlite3.DatabaseError("the file is cut short")
        file.executescript(_SCHEMA)
        yield file
