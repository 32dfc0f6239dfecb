"""Storing values that are too large for one row, or for one of MariaDB's packets.

Such a value is cut into parts. Each part is a row of a table with the columns `number` and `data`.
The other columns of the primary key identify the value, and are passed as `owner`.
"""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import sqlalchemy as sa

from app.db.database import Database

PARTS_AT_ONCE = 16
"""The most parts in one transaction, so that no other writer has to wait long."""


def rows(parts: Iterable[bytes], **owner: object) -> Iterator[dict[str, Any]]:
    return (owner | {"number": number, "data": data} for number, data in enumerate(parts))


def select(table: sa.Table, **owner: object) -> sa.Select[bytes]:
    return sa.select(table.c.data).filter_by(**owner).order_by(table.c.number)


def stream(database: Database, table: sa.Table, **owner: object) -> Iterator[bytes]:
    """The parts in order. No transaction is open while the caller works on one."""
    for first in count(0, PARTS_AT_ONCE):
        wanted = table.c.number.between(first, first + PARTS_AT_ONCE - 1)
        parts = database.scalars(select(table, **owner).where(wanted))
        yield from parts
        if len(parts) < PARTS_AT_ONCE:
            return


def delete_some(connection: sa.Connection, table: sa.Table, *where: sa.ColumnElement[bool]) -> bool:
    """Delete up to `PARTS_AT_ONCE` parts. Returns whether there may be more."""
    first = sa.select(*table.primary_key).where(*where).order_by(*table.primary_key)
    found = connection.execute(first.limit(PARTS_AT_ONCE)).all()
    # Deleting a range would make MariaDB lock the gap into which another value is being inserted.
    for key in found:
        connection.execute(sa.delete(table).filter_by(**key._asdict()))
    return len(found) == PARTS_AT_ONCE
