"""Users, tokens, repositories and their history."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

from migrations.steps import BYTES, TIME, create, digest, name, part_of_key, required

revision = "0001"
down_revision = None


def upgrade() -> None:
    accounts()
    history()


def accounts() -> None:
    create(
        "user",
        sa.Column("id", sa.Integer, primary_key=True),
        required("name", name(64)),
        sa.Column("password_hash", sa.String(255)),
        required("admin", sa.Boolean),
        required("created", TIME),
        sa.UniqueConstraint("name", name="uq_user_name"),
        sqlite_autoincrement=True,
    )
    create(
        "repo",
        sa.Column("id", sa.Integer, primary_key=True),
        required("owner_id", sa.Integer),
        required("name", name(100)),
        required("description", sa.String(1000)),
        required("private", sa.Boolean),
        required("trusted", sa.Boolean),
        required("created", TIME),
        sa.UniqueConstraint("owner_id", "name", name="uq_repo_owner_id_name"),
        sa.ForeignKeyConstraint(["owner_id"], ["user.id"], "fk_repo_owner_id"),
        sqlite_autoincrement=True,
    )
    create(
        "token",
        sa.Column("id", sa.Integer, primary_key=True),
        required("hash", digest(32)),
        required("user_id", sa.Integer),
        sa.Column("repo_id", sa.Integer),
        required("note", sa.String(200)),
        required("created", TIME),
        sa.UniqueConstraint("hash", name="uq_token_hash"),
        sa.ForeignKeyConstraint(["user_id"], ["user.id"], "fk_token_user_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["repo_id"], ["repo.id"], "fk_token_repo_id", ondelete="CASCADE"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_token_user_id", "token", ["user_id"], if_not_exists=True)
    op.create_index("ix_token_repo_id", "token", ["repo_id"], if_not_exists=True)


def history() -> None:
    def per_repo(table: str, *items: sa.schema.SchemaItem, clustered: bool = True) -> None:
        create(table, part_of_key("repo_id", sa.Integer), *items, sqlite_with_rowid=not clustered)

    def revision_key() -> list[sa.Column[Any]]:
        return [part_of_key("hash", digest(16)), part_of_key("time", TIME)]

    per_repo(
        "ledger",
        required("writes", sa.BigInteger),
        required("clock", TIME),
        sa.Column("dictionary_id", sa.Integer),
        required("traits", sa.SmallInteger),
        required("size", sa.BigInteger),
        required("claims", sa.BigInteger),
        required("purges", sa.Integer),
        clustered=False,
    )
    key = sa.Text().with_variant(mysql.VARBINARY(2048), "mysql")
    per_repo("hmap", part_of_key("hash", digest(16)), required("key", key))
    op.create_index("ix_hmap_repo_id_key", "hmap", ["repo_id", "key"], if_not_exists=True)
    per_repo(
        "cset",
        *revision_key(),
        required("kind", sa.SmallInteger),
        sa.Column("checksum", digest(32)),
        required("created", sa.Boolean),
        required("added", sa.Integer),
        required("removed", sa.Integer),
        sa.Column("message", sa.String(2000)),
    )
    op.create_index("ix_cset_repo_id_time", "cset", ["repo_id", "time"], if_not_exists=True)
    per_repo(
        "blob",
        *revision_key(),
        part_of_key("part", sa.SmallInteger),
        required("codec", sa.SmallInteger),
        sa.Column("dictionary_id", sa.Integer),
        required("data", BYTES),
        clustered=False,
    )
    per_repo("confirmation", *revision_key(), sa.Column("message", sa.String(2000)))
    per_repo(
        "dump",
        part_of_key("time", TIME),
        required("complete", sa.Boolean),
        sa.Column("name", sa.String(255)),
        sa.Column("message", sa.String(2000)),
    )
    per_repo(
        "dictionary",
        part_of_key("id", sa.Integer),
        required("data", BYTES),
        required("samples", sa.LargeBinary),
        clustered=False,
    )
    counters = ("created", "changed", "deleted", "added", "removed")
    per_repo(
        "tally",
        part_of_key("daily", sa.Boolean),
        part_of_key("time", TIME),
        *(required(counter, sa.BigInteger) for counter in counters),
    )
