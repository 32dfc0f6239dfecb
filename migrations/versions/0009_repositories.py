"""Deleted repositories, former names, and offers of a repository to another user."""

import sqlalchemy as sa
from alembic import op

from migrations.steps import (
    BYTES,
    TIME,
    add_column,
    belongs_to,
    create,
    index,
    name,
    part_of_key,
    required,
)

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    add_column("repo", sa.Column("deleted", TIME))
    index("repo", "deleted")
    create(
        "deletion",
        part_of_key("repo_id", sa.Integer),
        required("name", name(100)),
        required("private", sa.Boolean),
        required("tokens", BYTES),
        belongs_to("deletion", "repo"),
    )
    create(
        "former_name",
        part_of_key("user_id", sa.Integer),
        part_of_key("name", name(100)),
        required("repo_id", sa.Integer),
        belongs_to("former_name", "user"),
        belongs_to("former_name", "repo"),
    )
    index("former_name", "repo_id")
    create(
        "offer",
        part_of_key("repo_id", sa.Integer),
        required("user_id", sa.Integer),
        required("created", TIME),
        belongs_to("offer", "repo"),
        belongs_to("offer", "user"),
    )
    index("offer", "user_id")
    add_column("index_cursor", sa.Column("owner_id", sa.Integer))
    op.execute(
        "UPDATE index_cursor SET owner_id = "
        "(SELECT repo.owner_id FROM repo WHERE repo.id = index_cursor.repo_id)"
    )
