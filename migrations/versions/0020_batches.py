"""The results of batches, which are kept for a week."""

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, digest, index, part_of_key, required

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    create(
        "batch",
        sa.Column("id", sa.Integer, primary_key=True),
        required("repo_id", sa.Integer),
        sa.Column("name", digest(32)),
        sa.Column("digest", digest(32)),
        required("created", TIME),
        required("totals", BYTES),
        belongs_to("batch", "repo"),
        sqlite_autoincrement=True,
    )
    for column in ("repo_id", "name", "created"):
        index("batch", column)
    create(
        "batch_part",
        *(part_of_key(name, sa.Integer) for name in ("batch_id", "number")),
        required("data", BYTES),
        belongs_to("batch_part", "batch"),
    )
