"""Results of verification, and what has been taken over from TailR."""

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, digest, part_of_key, required

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    create(
        "verification",
        part_of_key("repo_id", sa.Integer),
        required("finished", TIME),
        required("revisions", sa.BigInteger),
        required("problems", sa.BigInteger),
        required("examples", BYTES),
        belongs_to("verification", "repo"),
    )
    create("adopted", part_of_key("hash", digest(32)))
