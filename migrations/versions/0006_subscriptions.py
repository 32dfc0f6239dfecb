"""WebSub subscriptions."""

import sqlalchemy as sa

from migrations.steps import TIME, belongs_to, create, digest, index, part_of_key, required

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    create(
        "subscription",
        part_of_key("job_id", sa.Integer),
        required("repo_id", sa.Integer),
        required("hash", digest(16)),
        required("state", sa.String(16)),
        *(required(name, sa.Text) for name in ("base", "topic", "callback")),
        sa.Column("secret", sa.Text),
        sa.Column("token_hash", digest(32)),
        required("expires", TIME),
        required("position", sa.String(64)),
        required("reached", TIME),
        belongs_to("subscription", "job"),
        belongs_to("subscription", "repo"),
    )
    index("subscription", "repo_id", "hash")
