"""What is known about backups: the last good one, and the files that the workers have written.

Both are rows of `cached`, which every host can read and no backup holds. So a restored archive
claims no backup, and never deletes the files of the archive that it came from.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import sqlalchemy as sa

from app.archive.storage import keys
from app.archive.storage.tables import ledger
from app.db import dialects
from app.db.database import Database
from app.fetch.tables import cached

JOB = "backup"
_LAST, _FILES = "everwas:last-backup", "everwas:backup-files"


@dataclass(frozen=True)
class Moment:
    """The moment of the archive that a backup holds."""

    time: datetime
    writes: Mapping[str, int]
    """The number of writes by repository id. Times would miss a write that was under way."""

    @classmethod
    def of(cls, connection: sa.Connection) -> Self:
        time, writes = dialects.clock(connection), dict[str, int]()
        for number, count in connection.execute(sa.select(ledger.c.repo_id, ledger.c.writes)):
            name = str(abs(number))  # a deleted repository's history has the negative id
            writes[name] = max(count, writes.get(name, 0))
        return cls(time, writes)

    def writes_since(self, earlier: Self | None) -> int:
        before = earlier.writes if earlier else {}
        return sum(max(0, count - before.get(name, 0)) for name, count in self.writes.items())


def last_good(connection: sa.Connection) -> Moment | None:
    row = _row(connection, _LAST)
    return Moment(row.fetched, json.loads(row.data)) if row else None


def note_good(database: Database, moment: Moment) -> None:
    """Record a good backup. Of two that overlap, the one that began later counts."""

    def store(connection: sa.Connection) -> None:
        last = last_good(connection)
        if last is None or not moment.time < last.time <= dialects.clock(connection):
            _put(connection, _LAST, moment.time, moment.writes)

    database.retrying(store)


def files(connection: sa.Connection) -> list[str]:
    """The paths that workers have written or were about to write, oldest first."""
    row = _row(connection, _FILES)
    return json.loads(row.data) if row else []


def save_files(connection: sa.Connection, paths: list[str]) -> None:
    _put(connection, _FILES, dialects.clock(connection), paths)


def _row(connection: sa.Connection, name: str) -> sa.Row[*tuple[Any, ...]] | None:
    return connection.execute(sa.select(cached).filter_by(hash=keys.hashed(name))).first()


def _put(connection: sa.Connection, name: str, time: datetime, value: object) -> None:
    row = {"hash": keys.hashed(name), "fetched": time, "url": name}
    dialects.put(connection, cached, [row | {"data": json.dumps(value).encode()}])
