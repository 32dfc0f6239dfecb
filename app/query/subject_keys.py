"""For one store, which keys describe subjects other than themselves, and which subjects.

The archive cannot tell, since it may have erased what a key said when the store was made. The pairs
are in two SQLite files. `_BASE` is shared between stores by hard links, and never changes.
`_RECENT` is copied, and has the pairs that were added since. No pair is ever removed: one that no
longer holds only causes a needless read.
"""

import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

SHARED = _BASE = "holders.db"
_RECENT = "recent-holders.db"
_MAX_RECENT = 4 << 20  # bytes that are copied for each store
_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE IF NOT EXISTS pair (key TEXT, subject BLOB, PRIMARY KEY (key, subject)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_subject ON pair (subject);
"""


class SubjectKeys:
    def __init__(self, connection: sqlite3.Connection, layers: list[str]) -> None:
        self._connection, self._layers = connection, layers

    def subjects(self, key: str) -> set[bytes]:
        query = "SELECT subject FROM {}.pair WHERE key = ?"
        found = (self._connection.execute(query.format(layer), (key,)) for layer in self._layers)
        return {row[0] for rows in found for row in rows}

    def keys(self, subject: bytes) -> Iterator[str]:
        for layer in self._layers:
            query = f"SELECT key FROM {layer}.pair WHERE subject = ?"
            yield from (row[0] for row in self._connection.execute(query, (subject,)))

    def add(self, key: str, subjects: Collection[bytes]) -> None:
        rows = ((key, subject) for subject in subjects)
        self._connection.executemany("INSERT OR IGNORE INTO main.pair VALUES (?, ?)", rows)


@contextmanager
def created(store: Path) -> Iterator[SubjectKeys]:
    with _writing(store / _BASE) as connection:
        yield SubjectKeys(connection, ["main"])


@contextmanager
def revised(store: Path) -> Iterator[SubjectKeys]:
    """Open the pairs of a store that has just been copied from another, to update them."""
    with _writing(store / _RECENT) as connection:
        base = f"{(store / _BASE).absolute().as_uri()}?immutable=1&mode=ro"
        connection.execute("ATTACH ? AS base", (base,))
        yield SubjectKeys(connection, ["main", "base"])
    if (store / _RECENT).stat().st_size > _MAX_RECENT:
        _merge(store)


def _merge(store: Path) -> None:
    merged = Path(shutil.copyfile(store / _BASE, store / "merged.db"))
    with _writing(merged) as connection:
        connection.execute("ATTACH ? AS recent", (str(store / _RECENT),))
        connection.execute("INSERT OR IGNORE INTO main.pair SELECT * FROM recent.pair")
    merged.replace(store / _BASE)
    (store / _RECENT).unlink()


@contextmanager
def _writing(path: Path) -> Iterator[sqlite3.Connection]:
    """Open a file without a journal, which is safe because a half-built store is never used."""
    with closing(sqlite3.connect(path.absolute().as_uri(), uri=True)) as connection:
        connection.executescript(_SCHEMA)
        yield connection
        connection.commit()
