"""Authors, amendments, the guard for dumps, and what dates writes and checks cursors."""

import sqlalchemy as sa

from migrations.steps import TIME, add_column, create, digest, index, part_of_key, required

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    add_column("repo", sa.Column("guard", sa.Boolean, nullable=False, server_default="0"))
    for column in ("dated", "latest", "unchecked"):
        add_column("ledger", sa.Column(column, TIME))
    add_column("ledger", sa.Column("reworks", sa.Integer, nullable=False, server_default="0"))
    add_column("hmap", sa.Column("touched", TIME))
    add_column("dump", sa.Column("named", sa.Boolean, nullable=False, server_default="0"))
    for table in ("cset", "confirmation", "dump"):
        add_column(table, sa.Column("author", sa.String(255)))
    for column in ("importer", "source"):
        add_column("dump", sa.Column(column, sa.String(255)))
    index("confirmation", "repo_id", "time")
    create(
        "amendment",
        part_of_key("repo_id", sa.Integer),
        part_of_key("hash", digest(16)),
        part_of_key("time", TIME),
        part_of_key("amended", TIME),
        required("kind", sa.SmallInteger),
        required("author", sa.String(255)),
        sa.Column("checksum", digest(32)),
        sa.Column("name", sa.String(255)),
        sqlite_with_rowid=False,
    )
    index("amendment", "repo_id", "kind", "time")
    index("amendment", "repo_id", "amended")
    add_column("adopted", sa.Column("target", sa.Integer))
    add_column("job", sa.Column("user_id", sa.Integer))
    add_column("token", sa.Column("expires", TIME))
