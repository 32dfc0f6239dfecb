"""How much of the database each user takes."""

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, part_of_key, required

revision = "0021"
down_revision = "0020"


def upgrade() -> None:
    create(
        "disk_use",
        part_of_key("user_id", sa.Integer),
        *(required(name, sa.BigInteger) for name in ("charged", "correction")),
        required("measured", TIME),
        sa.Column("parts", BYTES),
        belongs_to("disk_use", "user"),
    )
