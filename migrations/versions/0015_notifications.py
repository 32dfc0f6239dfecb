"""Notifications, their messages, and users' mail addresses."""

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, digest, index, part_of_key, required

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    create(
        "mailbox",
        part_of_key("user_id", sa.Integer),
        required("address", sa.String(254)),
        belongs_to("mailbox", "user"),
    )
    create(
        "mail_link",
        part_of_key("hash", digest(32)),
        required("user_id", sa.Integer),
        required("purpose", sa.String(16)),
        required("address", sa.String(254)),
        required("basis", digest(32)),
        required("expires", TIME),
        belongs_to("mail_link", "user"),
    )
    index("mail_link", "user_id")
    create(
        "notification",
        sa.Column("id", sa.Integer, primary_key=True),
        *(required(name, sa.Integer) for name in ("job_id", "repo_id", "user_id")),
        sa.Column("token_hash", digest(32)),
        required("target", sa.Text),
        required("secret", sa.String(64)),
        required("only_breaking", sa.Boolean),
        required("terms", BYTES),
        required("confirmed", sa.Boolean),
        required("since", TIME),
        sa.Column("delivered", TIME),
        required("dropped", sa.Integer),
        sa.Column("error", sa.Text),
        *(belongs_to("notification", parent) for parent in ("job", "repo", "user")),
        sqlite_autoincrement=True,
    )
    for column in ("job_id", "repo_id", "user_id"):
        index("notification", column)
    create(
        "outbox",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        required("notification_id", sa.Integer),
        required("created", TIME),
        required("message", BYTES),
        sa.Column("details", BYTES),
        belongs_to("outbox", "notification"),
        sqlite_autoincrement=True,
    )
    index("outbox", "notification_id")
    create(
        "announcer",
        part_of_key("repo_id", sa.Integer),
        required("job_id", sa.Integer),
        required("reached", TIME),
        required("covered", TIME),
        required("reworks", sa.Integer),
        required("releases", BYTES),
        required("recent", BYTES),
        belongs_to("announcer", "repo"),
        belongs_to("announcer", "job"),
    )
    index("announcer", "job_id")
