"""Mirrors, releases' checksums, what a dataset says about itself, and deleted accounts."""

import sqlalchemy as sa

from migrations.steps import (
    BYTES,
    TIME,
    add_column,
    belongs_to,
    create,
    digest,
    part_of_key,
    required,
)

revision = "0024"
down_revision = "0023"


def upgrade() -> None:
    add_column("user", sa.Column("deleted", TIME))
    add_column("repo", sa.Column("origin", sa.Text))
    add_column("dump", sa.Column("checksum", digest(32)))
    add_column("dump", sa.Column("written", TIME))
    create(
        "edit",
        part_of_key("repo_id", sa.Integer),
        part_of_key("recorded", TIME),
        part_of_key("hash", digest(16)),
        part_of_key("time", TIME),
        sqlite_with_rowid=False,
    )
    create(
        "dataset",
        part_of_key("repo_id", sa.Integer),
        required("fields", BYTES),
        belongs_to("dataset", "repo"),
    )
