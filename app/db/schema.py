"""The shared metadata and column types from which every package builds its tables."""

import json
import zlib
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from app.times import TICK

metadata = sa.MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
    }
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=4096)  # the rows of one result, or of one release, often share a time
def instant(microseconds: int) -> datetime:
    return _EPOCH + microseconds * TICK


@lru_cache(maxsize=4096)
def ticks(time: datetime) -> int:
    """The number that a `Time` column stores for this time."""
    return (time - _EPOCH) // TICK


class Time(sa.TypeDecorator[datetime]):
    """Microseconds since 1970. The databases' own types start too late, or depend on a zone."""

    impl = sa.BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> int | None:
        return None if value is None else ticks(value)

    def process_result_value(self, value: int | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else instant(value)


class ExactText(sa.TypeDecorator[str]):
    """Text that is compared and ordered by its UTF-8 bytes, and limited in bytes."""

    impl = sa.VARBINARY
    cache_ok = True

    def load_dialect_impl(self, dialect: sa.Dialect) -> sa.types.TypeEngine[Any]:
        return sa.Text() if dialect.name == "sqlite" else self.impl_instance

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | bytes | None:
        return value if value is None or dialect.name == "sqlite" else value.encode()

    def process_result_value(self, value: str | bytes | None, dialect: sa.Dialect) -> str | None:
        return value.decode() if isinstance(value, bytes) else value


class Packed(sa.TypeDecorator[Any]):
    """JSON compressed with zlib, for values that are only ever read whole."""

    impl = sa.LargeBinary
    cache_ok = True

    def load_dialect_impl(self, dialect: sa.Dialect) -> sa.types.TypeEngine[Any]:
        return self.impl_instance if dialect.name == "sqlite" else mysql.MEDIUMBLOB()

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> bytes | None:
        return None if value is None else zlib.compress(json.dumps(value).encode())

    def process_result_value(self, value: bytes | None, dialect: sa.Dialect) -> Any:
        return None if value is None else json.loads(zlib.decompress(value))


def parent_id(parent: str, *, key: bool = False) -> sa.Column[int]:
    """The column `<parent>_id`, whose row is deleted with its parent.

    With `key` it is in the primary key. Otherwise it gets an index.
    """
    target = sa.ForeignKey(f"{parent}.id", ondelete="CASCADE")
    return sa.Column(f"{parent}_id", target, primary_key=key, nullable=False, index=not key)


def digest(size: int) -> sa.types.TypeEngine[bytes]:
    return sa.LargeBinary().with_variant(mysql.BINARY(size), "mysql")


def name(length: int) -> sa.types.TypeEngine[str]:
    """Text that is compared without regard to case."""
    return sa.String(length).with_variant(sa.String(length, collation="NOCASE"), "sqlite")


Bytes = sa.LargeBinary().with_variant(mysql.MEDIUMBLOB(), "mysql")
BIG_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")  # SQLite's INTEGER has 64 bits

# Table options for SQLite. MariaDB's tables behave like this by default.
CLUSTERED: dict[str, Any] = {"sqlite_with_rowid": False}
IDS_NEVER_REUSED: dict[str, Any] = {"sqlite_autoincrement": True}
