"""The prefixes that a repository's files declare. Those of earlier writes were not kept."""

import sqlalchemy as sa

from migrations.steps import TIME, add_column, create, digest, part_of_key, required

revision = "0013"
down_revision = "0012"


def _exact_text(length: int) -> sa.types.TypeEngine[str]:
    return sa.Text().with_variant(sa.VARBINARY(length), "mysql")


def upgrade() -> None:
    create(
        "prefix",
        part_of_key("repo_id", sa.Integer),
        part_of_key("name", _exact_text(64)),
        required("namespace", _exact_text(500)),
        required("time", TIME),
        sa.Column("hash", digest(16)),
        sqlite_with_rowid=False,
    )
    add_column("ledger", sa.Column("prefixes", sa.BigInteger))
