"""Fast inserts and deletes of rows that are plain tuples, passed to the driver unconverted."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any

import sqlalchemy as sa

from app.db.prepared import run_raw
from app.db.row_sizes import METER

Row = tuple[Any, ...]

_CACHE_KB = 32 << 10
_MAX_VARIABLES = 999  # in one statement: SQLite's limit before 3.32


def insert(
    connection: sa.Connection,
    table: sa.Table,
    columns: tuple[str, ...],
    rows: Sequence[Row],
    *,
    replace: bool = False,
    scattered: bool = False,
) -> None:
    """Insert rows, several in each statement where that is faster.

    Pass `scattered` if the rows land all over an index. SQLite would journal those pages for each
    statement of several rows, which costs more than such statements save.
    """
    if rows and (meter := connection.info.get(METER)):
        meter.count_inserted(table, columns, rows)
    dialect = connection.dialect.name
    size = _MAX_VARIABLES // len(columns)
    # MariaDB's driver joins rows into one statement by itself.
    if dialect == "sqlite" and len(rows) >= size and not scattered:
        end = len(rows) - len(rows) % size
        joined = [[*chain.from_iterable(rows[at : at + size])] for at in range(0, end, size)]
        run_raw(connection, _insert(dialect, table.name, columns, replace, size), joined, many=True)
        rows = rows[end:]
    if rows:
        run_raw(connection, _insert(dialect, table.name, columns, replace, 1), rows, many=True)


def delete(
    connection: sa.Connection, table: sa.Table, columns: tuple[str, ...], rows: Sequence[Row]
) -> None:
    if rows:
        run_raw(connection, _delete(connection.dialect.name, table.name, columns), rows, many=True)


@contextmanager
def larger_cache(connection: sa.Connection) -> Iterator[None]:
    """Enlarge SQLite's page cache for this block.

    The default is too small for an index that grows all over, as the index of keys does.
    """
    if connection.dialect.name != "sqlite":
        yield
        return
    ((usual,),) = run_raw(connection, "PRAGMA cache_size")
    run_raw(connection, f"PRAGMA cache_size = -{_CACHE_KB}")
    try:
        yield
    finally:
        run_raw(connection, f"PRAGMA cache_size = {usual}")


def _placeholder(dialect: str) -> str:
    return "?" if dialect == "sqlite" else "%s"


# Both databases accept names in backquotes, whatever MariaDB's sql_mode is.
@cache
def _insert(dialect: str, table: str, columns: tuple[str, ...], replace: bool, rows: int) -> str:
    names, placeholders = "`, `".join(columns), ", ".join([_placeholder(dialect)] * len(columns))
    values = ", ".join([f"({placeholders})"] * rows)
    return f"{'REPLACE' if replace else 'INSERT'} INTO `{table}` (`{names}`) VALUES {values}"


@cache
def _delete(dialect: str, table: str, columns: tuple[str, ...]) -> str:
    return f"DELETE FROM `{table}` WHERE " + " AND ".join(
        f"`{c}` = {_placeholder(dialect)}" for c in columns
    )
