"""A repository's rule, blocked keys, and the author that a sender names."""

import sqlalchemy as sa

from migrations.steps import TIME, add_column, create, digest, part_of_key, required

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    add_column("repo", sa.Column("rule_history", sa.Text))
    add_column("repo", sa.Column("key_template", sa.String(1000)))
    add_column("ledger", sa.Column("rules", sa.BigInteger))
    for table in ("cset", "confirmation"):
        add_column(table, sa.Column("named_author", sa.String(255)))
    create(
        "block",
        part_of_key("repo_id", sa.Integer),
        part_of_key("hash", digest(16)),
        required("with_fragments", sa.Boolean),
        required("created", TIME),
        required("author", sa.String(255)),
        sqlite_with_rowid=False,
    )
