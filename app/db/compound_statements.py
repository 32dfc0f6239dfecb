"""Sending several small writes to MariaDB in one round trip, as a compound statement.

They run in their order, within the transaction, and the first error ends them.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from app.db import galera
from app.db.prepared import HELD, run_raw

_MOST_ROWS = 16
_MOST_BYTES = 32 << 10  # of one value. So a batch is far below max_allowed_packet


@contextmanager
def together(connection: sa.Connection) -> Iterator[None]:
    """In this block, only `bulk`, `for_each` and what rests on them may use the connection.

    A cluster gets each statement by itself, since that is where it streams and finds conflicts.
    """
    if connection.dialect.name == "sqlite" or galera.is_node(connection):
        yield
        return
    info = connection.info
    held = info[HELD] = []
    try:
        yield
    finally:
        del info[HELD]
    rows = [(sql, row) for sql, many in held for row in many[: _MOST_ROWS + 1]]
    if 1 < len(rows) <= _MOST_ROWS and all(_is_small(row) for _, row in rows):
        cursor = connection.connection.cursor()
        body = "".join(f"{cursor.mogrify(sql, row)}; " for sql, row in rows)
        run_raw(
            connection, f"BEGIN NOT ATOMIC {body}END", None, shown="; ".join(sql for sql, _ in held)
        )
    else:
        for sql, many in held:
            run_raw(connection, sql, many, many=True)


def _is_small(row: Any) -> bool:
    values = row.values() if isinstance(row, Mapping) else row
    return all(len(value) <= _MOST_BYTES for value in values if isinstance(value, bytes))
