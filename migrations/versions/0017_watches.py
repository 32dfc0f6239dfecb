"""Watches, and the files of the states that they hold."""

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, index, part_of_key, required

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    create(
        "watch",
        sa.Column("id", sa.Integer, primary_key=True),
        *(required(name, sa.Integer) for name in ("repo_id", "job_id")),
        *(required(name, BYTES) for name in ("address", "options", "memory")),
        sa.Column("held", BYTES),
        required("created", TIME),
        *(sa.Column(name, TIME) for name in ("checked", "succeeded")),
        required("failures", sa.Integer),
        sa.Column("failing_since", TIME),
        required("is_reported", sa.Boolean),
        sa.Column("result", sa.Text),
        sa.UniqueConstraint("repo_id", name="uq_watch_repo_id"),
        belongs_to("watch", "repo"),
        belongs_to("watch", "job"),
        sqlite_autoincrement=True,
    )
    index("watch", "job_id")
    create(
        "watch_part",
        part_of_key("watch_id", sa.Integer),
        part_of_key("state", sa.String(32)),
        *(part_of_key(name, sa.Integer) for name in ("file", "number")),
        required("data", BYTES),
        belongs_to("watch_part", "watch"),
    )
