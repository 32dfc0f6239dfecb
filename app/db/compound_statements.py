"""Sending several small writes to MariaDB in one round trip, as a compound statement.

This saves round trips without turning on the driver's option for multiple statements, which would
allow them in every query. The writes run in order within the transaction, and stop at the first
error.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from app.db import galera
from app.db.prepared import HELD, run_raw

_MAX_ROWS = 16
_MAX_BYTES = 32 << 10  # of one value, which keeps a batch far below max_allowed_packet


@contextmanager
def together(connection: sa.Connection) -> Iterator[None]:
    """Collect the writes of this block, and send them when it ends.

    In the block, only `bulk`, `Prepared.for_each` and code built on them may use the connection. A
    Galera node gets the statements one by one, since it streams and detects conflicts for each
    statement.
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
    rows = [(sql, row) for sql, many in held for row in many[: _MAX_ROWS + 1]]
    if 1 < len(rows) <= _MAX_ROWS and all(_is_small(row) for _, row in rows):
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
    return all(len(value) <= _MAX_BYTES for value in values if isinstance(value, bytes))
