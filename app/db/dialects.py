"""Statements that SQLite and MariaDB spell differently."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import mysql, sqlite

S = TypeVar("S", bound=sa.Select[*tuple[Any, ...]])


def add_to(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows of counters, or add them to the rows that have the same primary key."""
    connection.execute(_adding_insert(connection.dialect.name, table), rows)


@cache
def _adding_insert(dialect: str, table: sa.Table) -> sa.Insert:
    counters = [column for column in table.c if not column.primary_key]
    if dialect == "sqlite":
        lite = sqlite.insert(table)
        sums = {column.name: column + lite.excluded[column.name] for column in counters}
        return lite.on_conflict_do_update(index_elements=table.primary_key, set_=sums)
    maria = mysql.insert(table)
    return maria.on_duplicate_key_update({c.name: c + maria.inserted[c.name] for c in counters})


@cache
def insert_if_absent(table: sa.Table) -> sa.Insert:
    insert = sa.insert(table).prefix_with("OR IGNORE", dialect="sqlite")
    return insert.prefix_with("IGNORE", dialect="mysql")


def contains(
    connection: sa.Connection, column: sa.ColumnElement[str], text: str
) -> sa.ColumnElement[bool]:
    """Whether `text` occurs in the column, ignoring at least the case of ASCII letters."""
    if connection.dialect.name == "sqlite":
        return sa.type_coerce(column, sa.Text).contains(text, autoescape=True)
    return sa.cast(column, mysql.CHAR(charset="utf8mb4")).contains(text, autoescape=True)


def by_primary_key(query: S, *tables: sa.FromClause) -> S:
    """Keep MariaDB from choosing another index because its statistics lag behind an import."""
    for table in tables:
        query = query.with_hint(table, "FORCE INDEX (PRIMARY)", "mysql")
    return query
