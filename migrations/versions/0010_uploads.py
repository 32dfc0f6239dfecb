"""Uploads that wait for a worker, their bodies, and signs of life."""

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, index, part_of_key, required

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    create(
        "upload",
        sa.Column("id", sa.Integer, primary_key=True),
        required("repo_id", sa.Integer),
        required("user_id", sa.Integer),
        sa.Column("job_id", sa.Integer),
        required("state", sa.String(16)),
        required("received", TIME),
        sa.Column("finished", TIME),
        *(required(name, sa.BigInteger) for name in ("purges", "size", "stored")),
        required("submission", BYTES),
        sa.Column("result", BYTES),
        belongs_to("upload", "repo"),
        belongs_to("upload", "user"),
        sqlite_autoincrement=True,
    )
    for column in ("repo_id", "user_id", "job_id"):
        index("upload", column)
    create(
        "upload_part",
        *(part_of_key(name, sa.Integer) for name in ("upload_id", "file", "number")),
        required("data", BYTES),
        belongs_to("upload_part", "upload"),
    )
    create(
        "heartbeat",
        part_of_key("name", sa.String(32)),
        required("time", TIME),
        required("note", sa.String(64)),
    )
