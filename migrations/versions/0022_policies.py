"""Each repository's policy for release notes, and the IRIs that a follower uses."""

import sqlalchemy as sa

from migrations.steps import BYTES, add_column, belongs_to, create, part_of_key, required

revision = "0022"
down_revision = "0021"


def upgrade() -> None:
    create(
        "policy",
        part_of_key("repo_id", sa.Integer),
        required("text", BYTES),
        belongs_to("policy", "repo"),
    )
    add_column("notification", sa.Column("used", BYTES))
    add_column("notification", sa.Column("used_count", sa.Integer))
