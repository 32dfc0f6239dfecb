"""An index that knows whose word counts and what was deleted, and holds no second copy of the text.

The old one is dropped, and workers build the new one from the change log.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.steps import BYTES, TIME, add_column, create, index, part_of_key, required

revision = "0018"
down_revision = "0017"

CLUSTERED: dict[str, Any] = {"sqlite_with_rowid": False}


def keys(*names: str) -> list[sa.Column[Any]]:
    return [part_of_key(name, sa.BigInteger) for name in names]


def numbers(*names: str) -> list[sa.Column[Any]]:
    return [required(name, sa.BigInteger) for name in names]


def flags(*names: str) -> list[sa.Column[Any]]:
    return [required(name, sa.Boolean) for name in names]


def upgrade() -> None:
    add_column("repo", sa.Column("discoverable", sa.Boolean, nullable=False, server_default="1"))
    add_column("repo", sa.Column("listed", TIME))
    add_column("redirect", sa.Column("twin", sa.Text))
    for table in ("index_cursor", "index_state", "same_link", "axiom", "alias"):
        op.execute(sa.delete(sa.table(table)))
    for table in ("source", "mention", "fact", "entity"):
        op.drop_table(table, if_exists=True)
    sources()
    derived()


def sources() -> None:
    create(
        "source",
        *keys("id"),
        required("repo_id", sa.Integer),
        required("key", sa.Text),
        *numbers("host", "domain", "size"),
        *flags("vouched", "monitored"),
        sa.Column("fetched", sa.BigInteger),
        *flags("is_large"),
        **CLUSTERED,
    )
    index("source", "repo_id")
    create(
        "mention",
        *keys("term", "source_id", "since"),
        sa.Column("until", TIME),
        required("times", sa.Integer),
        required("roles", sa.SmallInteger),
        *(sa.Column(name, sa.BigInteger) for name in ("document", "domain")),
        required("via", sa.LargeBinary),
        **CLUSTERED,
    )
    create("roster", *keys("source_id", "position"), required("terms", BYTES), **CLUSTERED)
    create(
        "former",
        *keys("term", "source_id", "until"),
        required("last", TIME),
        *flags("is_end"),
        required("statements", BYTES),
    )
    create("fact", *keys("term", "source_id"), required("statements", BYTES))
    for table in ("former", "fact"):
        index(table, "source_id")


def derived() -> None:
    create(
        "link",
        *keys("term", "other"),
        required("uri", sa.Text),
        *numbers("source_id", "repo_id"),
        required("kind", sa.SmallInteger),
        **CLUSTERED,
    )
    create(
        "rejected_link",
        *keys("term", "other"),
        *(required(name, sa.Text) for name in ("uri", "other_uri")),
        required("time", TIME),
    )
    create("entity", *keys("term"), *numbers("sequence"), sa.Column("data", BYTES), **CLUSTERED)
    index("entity", "sequence", "term")
