"""What migrations are made of. Old ones depend on it, so add to it and change nothing.

MariaDB cannot roll a change of schema back, so every step may be run again after a crash.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

BYTES = sa.LargeBinary().with_variant(mysql.MEDIUMBLOB(), "mysql")
TIME = sa.BigInteger()


def digest(size: int) -> sa.types.TypeEngine[bytes]:
    return sa.LargeBinary().with_variant(mysql.BINARY(size), "mysql")


def name(length: int) -> sa.types.TypeEngine[str]:
    return sa.String(length).with_variant(sa.String(length, collation="NOCASE"), "sqlite")


def part_of_key(column: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(column, kind, primary_key=True, autoincrement=False)


def required(column: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(column, kind, nullable=False)


def create(table: str, *items: sa.schema.SchemaItem, **options: Any) -> None:
    op.create_table(
        table,
        *items,
        if_not_exists=True,
        mysql_engine="InnoDB",
        mysql_row_format="DYNAMIC",
        mysql_charset="utf8mb4",
        mysql_collate="utf8mb4_general_ci",
        **options,
    )


def add_column(table: str, column: sa.Column[Any]) -> None:
    existing = sa.inspect(op.get_bind()).get_columns(table)
    if column.name not in [found["name"] for found in existing]:
        op.add_column(table, column)


def belongs_to(table: str, parent: str) -> sa.ForeignKeyConstraint:
    """`parent_id` refers to a row with which this one is deleted."""
    column = f"{parent}_id"
    return sa.ForeignKeyConstraint(
        [column], [f"{parent}.id"], f"fk_{table}_{column}", ondelete="CASCADE"
    )


def index(table: str, *columns: str) -> None:
    op.create_index("_".join(["ix", table, *columns]), table, list(columns), if_not_exists=True)
