"""SQL that differs between SQLite and MariaDB."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import mysql, sqlite
from sqlalchemy.ext.compiler import compiles

from app import times
from app.db.prepared import Prepared
from app.db.schema import Time

S = TypeVar("S", bound=sa.Select[*tuple[Any, ...]])


Rows = Sequence[Mapping[str, Any]]


class Clock(sa.sql.expression.FunctionElement[datetime]):
    """The database's time as a column. It is null on SQLite, where there is only one host."""

    type = Time()
    inherit_cache = True


@compiles(Clock)
def _no_clock(*_: object, **__: object) -> str:
    return "NULL"


@compiles(Clock, "mysql")
def _server_clock(*_: object, **__: object) -> str:
    return "TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6))"


def clock(connection: sa.Connection) -> datetime:
    """The time by the database's clock, which is the same for all hosts."""
    if connection.dialect.name == "sqlite":
        return times.now()
    now: datetime = connection.exec_driver_sql("SELECT UTC_TIMESTAMP(6)").scalar_one()
    return now.replace(tzinfo=UTC)


def add_to(
    connection: sa.Connection, table: sa.Table, rows: Rows, counters: Sequence[str] = ()
) -> None:
    """Insert rows. If a row's primary key exists, add to its `counters`, or else to all columns."""
    _upsert(connection.dialect.name, table, (*rows[0],), (*counters,), "add").for_each(
        connection, rows
    )


def put(
    connection: sa.Connection, table: sa.Table, rows: Rows, replacing: Sequence[str] = ()
) -> None:
    """Insert rows. If a primary key exists, replace the columns in `replacing`, or else all."""
    _upsert(connection.dialect.name, table, (*rows[0],), (*replacing,), "replace").for_each(
        connection, rows
    )


_MERGES: dict[str, Callable[[Any, Any], Any]] = {
    "replace": lambda old, new: new,
    "add": lambda old, new: old + new,
}


@cache
def _upsert(
    dialect: str, table: sa.Table, given: tuple[str, ...], names: tuple[str, ...], how: str
) -> Prepared:
    columns = [c for c in table.c if (c.name in names if names else not c.primary_key)]

    binds = {name: sa.bindparam(name, type_=table.c[name].type) for name in given}

    def values(new: Any) -> dict[str, Any]:
        return {c.name: _MERGES[how](c, new[c.name]) for c in columns}

    if dialect == "sqlite":
        lite = sqlite.insert(table).values(binds)
        return Prepared(
            lite.on_conflict_do_update(index_elements=table.primary_key, set_=values(lite.excluded))
        )
    maria = mysql.insert(table).values(binds)
    return Prepared(maria.on_duplicate_key_update(values(maria.inserted)))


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


def after(
    connection: sa.Connection, columns: Sequence[sa.Column[Any]], values: Sequence[Any]
) -> sa.ColumnElement[bool]:
    """The condition that a row sorts after `values`, in a form for which an index is used."""
    bound = [sa.literal(value, c.type) for c, value in zip(columns, values, strict=True)]
    if connection.dialect.name == "sqlite":
        return sa.tuple_(*columns) > sa.tuple_(*bound)
    equal = [column == value for column, value in zip(columns, bound, strict=True)]
    return sa.or_(*(sa.and_(*equal[:i], columns[i] > bound[i]) for i in range(len(columns))))


def sizes(connection: sa.Connection) -> dict[str, int]:
    """The size of each table with its indexes, in bytes. Empty if SQLite lacks dbstat."""
    query = "SELECT table_name, data_length + index_length FROM information_schema.tables "
    query += "WHERE table_schema = DATABASE()"
    if connection.dialect.name == "sqlite":
        if not connection.exec_driver_sql(
            "SELECT sqlite_compileoption_used('ENABLE_DBSTAT_VTAB')"
        ).scalar():
            return {}
        query = (
            "SELECT tbl_name, sum(pgsize) FROM dbstat JOIN sqlite_master USING (name) GROUP BY 1"
        )
    return {name: int(size or 0) for name, size in connection.exec_driver_sql(query)}


def size(connection: sa.Connection) -> int:
    """The size of all tables and indexes, in bytes. On MariaDB it is an estimate."""
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    if connection.dialect.name != "sqlite":
        query = "SELECT SUM(data_length + index_length) FROM information_schema.tables "
        query += "WHERE table_schema = DATABASE()"
    return int(connection.exec_driver_sql(query).scalar_one())
