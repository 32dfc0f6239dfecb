"""Estimating how much of the database's files some rows take.

A row is taken to need a fixed amount, for its numbers and for the database's bookkeeping, plus its
texts and blobs, once more for each index that has them. `stored` adds that up in SQL for rows that
exist. A `Meter` adds it up in Python for the rows that a transaction sends. It cannot see what is
deleted or replaced, so it errs upwards.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa

METER = "meter"
"""A key of a connection's `info`."""

_ENTRY = 20  # bytes for each row and each entry of an index, beside their columns
_NUMBER = 6
_SLACK = {"sqlite": 1.15, "mysql": 1.5}  # pages are not full
# From about 1,000 bytes, SQLite moves the rest of a key to a page of 4 KB that holds nothing else.
_LONG_TEXT, _OVERFLOW = 900, 4000
_SMALL_UPDATE = 256  # bytes. Such an update is taken to replace as much as it brings


class _Variable(NamedTuple):
    copies: int
    is_text: bool


class _Layout(NamedTuple):
    fixed: int
    variables: dict[str, _Variable]


@lru_cache(maxsize=512)
def _layout(table: sa.Table) -> _Layout:
    key = {column.name for column in table.primary_key}
    entries = [set(table.c.keys()), *({*index.columns.keys(), *key} for index in table.indexes)]
    fixed, variables = _ENTRY * len(entries), {}
    for column in table.c:
        copies, kind = sum(column.name in entry for entry in entries), column.type
        kind = kind.impl_instance if isinstance(kind, sa.TypeDecorator) else kind
        if isinstance(kind, sa.Integer | sa.Boolean | sa.Float):
            fixed += _NUMBER * copies
        else:
            variables[column.name] = _Variable(copies, copies > 1 or isinstance(kind, sa.String))
    return _Layout(fixed, variables)


def stored(connection: sa.Connection, table: sa.Table, condition: sa.ColumnElement[bool]) -> int:
    """The bytes of the rows that match. This reads all of them, but not the content of blobs."""
    layout = _layout(table)
    size: sa.ColumnElement[int] = sa.literal(layout.fixed)
    for name, (copies, is_text) in layout.variables.items():
        column = table.c[name]
        length = sa.func.length(sa.cast(column, sa.LargeBinary) if is_text else column)
        padded = sa.case((length.between(_LONG_TEXT, _OVERFLOW), _OVERFLOW), else_=length)
        size += copies * sa.func.coalesce(padded if is_text else length, 0)
    total = connection.scalar(sa.select(sa.func.sum(size)).select_from(table).where(condition))
    return round(int(total or 0) * _SLACK[connection.dialect.name])


class Meter:
    def __init__(self, dialect: str) -> None:
        self._bytes, self._slack = 0, _SLACK[dialect]

    def take(self) -> int:
        """The bytes since this was last called."""
        taken, self._bytes = round(self._bytes * self._slack), 0
        return taken

    def count(self, statement: Any, rows: Iterable[Mapping[str, Any]]) -> None:
        if isinstance(statement, sa.Insert | sa.Update) and isinstance(statement.table, sa.Table):
            for row in rows:
                size = _variable_bytes(_layout(statement.table), row.items())
                if statement.is_insert:
                    self._bytes += _layout(statement.table).fixed + size
                elif size > _SMALL_UPDATE:
                    self._bytes += size

    def count_inserted(
        self, table: sa.Table, columns: tuple[str, ...], rows: Iterable[tuple[Any, ...]]
    ) -> None:
        layout = _layout(table)
        for row in rows:
            self._bytes += layout.fixed + _variable_bytes(layout, zip(columns, row, strict=True))


def _variable_bytes(layout: _Layout, values: Iterable[tuple[str, Any]]) -> int:
    total = 0
    for name, value in values:
        if value and (variable := layout.variables.get(name)):
            length = _length(value)
            is_padded = variable.is_text and _LONG_TEXT <= length < _OVERFLOW
            total += variable.copies * (_OVERFLOW if is_padded else length)
    return total


def _length(value: object) -> int:
    if isinstance(value, bytes):
        return len(value)
    if isinstance(value, str):
        return len(value.encode(errors="replace"))
    return len(repr(value)) // 2  # JSON that has yet to be compressed


@contextmanager
def metering(connection: sa.Connection) -> Iterator[Meter]:
    """Count what is written in this block. Within another such block, only this one counts it."""
    info = connection.info
    outer, info[METER] = info.get(METER), Meter(connection.dialect.name)
    try:
        yield info[METER]
    finally:
        info[METER] = outer


def watch(engine: sa.Engine) -> None:
    """Let meters see SQLAlchemy's statements too. `bulk` and `Prepared` report their own."""

    @sa.event.listens_for(engine, "before_cursor_execute", named=True)
    def count(conn: sa.Connection, context: Any, **_: object) -> None:
        if (meter := conn.info.get(METER)) and context.compiled is not None:
            meter.count(context.compiled.statement, context.compiled_parameters)
