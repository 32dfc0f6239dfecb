"""Statements for the hot paths: compiled once for each dialect, and run directly on the driver.

SQLAlchemy's bookkeeping costs several times what SQLite needs to answer them. On MariaDB they
return their values in one JSON column, because PyMySQL's reading of column descriptions also costs
more than the query.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.db.row_sizes import METER
from app.db.schema import Bytes, ExactText

Values = Mapping[str, Any]
_Converters = list[tuple[Any, Callable[[Any], Any]]]

HELD = "held"
"""A key of a connection's `info`: the writes that `compound_statements.together` is collecting."""


def run_raw(
    connection: sa.Connection, sql: str, values: Any = (), *, many: bool = False, shown: str = ""
) -> Any:
    """Run SQL on the driver and return its rows. Errors are those that SQLAlchemy would raise.

    If `sql` has users' values in its text, pass `shown`, which errors then quote instead.
    """
    if many and (held := connection.info.get(HELD)) is not None:
        held.append((sql, values))
        return ()
    dialect, driver = connection.dialect, connection.connection.driver_connection
    assert driver is not None
    try:
        cursor = driver.cursor()
        (cursor.executemany if many else cursor.execute)(sql, values)
        return cursor.fetchall()
    except dialect.loaded_dbapi.Error as error:
        if is_lost := dialect.is_disconnect(error, driver, None):
            connection.invalidate(error)
        raise sa.exc.DBAPIError.instance(
            shown or sql, None, error, dialect.loaded_dbapi.Error, connection_invalidated=is_lost
        ) from error


class _Compiled(NamedTuple):
    sql: str
    order: Sequence[str] | None
    defaults: dict[str, Any]
    inputs: _Converters
    unpack: Callable[[Sequence[Any]], list[Any]]
    outputs: _Converters

    def bound(self, values: Values) -> Any:
        given = {**self.defaults, **values}
        for name, convert in self.inputs:
            given[name] = convert(given[name])
        return given if self.order is None else [given[name] for name in self.order]


class Prepared:
    """A precompiled statement. It takes no expanding parameters, and rows are plain sequences."""

    def __init__(self, statement: sa.Executable) -> None:
        self._statement: Any = statement
        self._compiled: dict[str, _Compiled] = {}

    def rows(self, connection: sa.Connection, values: Values) -> Sequence[Sequence[Any]]:
        compiled = self._for(connection.dialect)
        found = run_raw(connection, compiled.sql, compiled.bound(values))
        rows = list(map(compiled.unpack, found))
        for index, convert in compiled.outputs:
            for row in rows:
                row[index] = convert(row[index])
        return rows

    def for_each(self, connection: sa.Connection, rows: Sequence[Values]) -> None:
        if meter := connection.info.get(METER):
            meter.count(self._statement, rows)
        compiled = self._for(connection.dialect)
        run_raw(connection, compiled.sql, list(map(compiled.bound, rows)), many=True)

    def _for(self, dialect: sa.Dialect) -> _Compiled:
        if (found := self._compiled.get(dialect.name)) is None:
            found = self._compiled[dialect.name] = self._compile(dialect)
        return found

    def _compile(self, dialect: sa.Dialect) -> _Compiled:
        statement = self._statement
        unpack: Callable[[Sequence[Any]], list[Any]] = list
        if dialect.name != "sqlite" and isinstance(statement, sa.Select):
            statement, unpack = _packed(statement)
        compiled = statement.compile(dialect=dialect)
        defaults, inputs = {}, {}
        for bind, name in compiled.bind_names.items():
            convert = bind.type.dialect_impl(dialect).bind_processor(dialect)
            if not bind.required:
                defaults[name] = convert(bind.value) if convert else bind.value
            elif convert and not isinstance(bind.type, sa.LargeBinary):
                inputs[name] = convert
        outputs = [
            (index, convert)
            for index, column in enumerate(getattr(self._statement, "selected_columns", ()))
            if not isinstance(column.type, sa.LargeBinary)  # both drivers return bytes
            and (convert := column.type.dialect_impl(dialect).result_processor(dialect, None))
        ]
        return _Compiled(
            str(compiled), compiled.positiontup, defaults, [*inputs.items()], unpack, outputs
        )


def _packed(
    query: sa.Select[*tuple[Any, ...]],
) -> tuple[sa.Select[*tuple[Any, ...]], Callable[[Sequence[Any]], list[Any]]]:
    """Make a query return all columns but blobs in one JSON array. Also returns the unpacker.

    PyMySQL takes longer to read the descriptions of a dozen columns than MariaDB to find the row.
    """
    columns = [c.element if isinstance(c, sa.Label) else c for c in query.selected_columns]
    blobs = [i for i, column in enumerate(columns) if column.type is Bytes]
    binary = [
        i
        for i, column in enumerate(columns)
        if isinstance(column.type, sa.LargeBinary | ExactText) and i not in blobs
    ]
    items = (
        sa.null() if i in blobs else sa.func.hex(column) if i in binary else column
        for i, column in enumerate(columns)
    )

    def unpack(row: Sequence[Any]) -> list[Any]:
        values: list[Any] = json.loads(row[0])
        for i in binary:
            values[i] = values[i] if values[i] is None else bytes.fromhex(values[i])
        for i, data in zip(blobs, row[1:], strict=True):
            values[i] = data
        return values

    selected = sa.func.json_array(*items), *(columns[i] for i in blobs)
    return query.with_only_columns(*selected, maintain_column_froms=True), unpack
