"""Parts of a profile's large values, and the weight of each revision in the change log."""

import sqlalchemy as sa

from migrations.steps import BYTES, add_column, belongs_to, create, digest, part_of_key, required

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    create(
        "profile_part",
        part_of_key("profile_id", sa.Integer),
        part_of_key("hash", digest(16)),
        part_of_key("number", sa.Integer),
        required("data", BYTES),
        belongs_to("profile_part", "profile"),
    )
    # Older entries get none, so the pages that were given out as immutable keep their ends.
    add_column("change", sa.Column("weight", sa.SmallInteger))
