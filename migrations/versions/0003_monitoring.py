"""The fetcher, jobs and URI profiles."""

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, digest, index, part_of_key, required

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    fetching()
    jobs()
    profiles()


def fetching() -> None:
    moments = ("last_request", "held_until", "closed_until")
    create(
        "domain", part_of_key("name", sa.String(255)), *(required(name, TIME) for name in moments)
    )
    create(
        "cached",
        part_of_key("hash", digest(16)),
        required("fetched", TIME),
        required("url", sa.Text),
        required("data", BYTES),
    )
    create(
        "observation",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("repo_id", sa.Integer),
        required("hash", digest(16)),
        required("url", sa.Text),
        required("time", TIME),
        required("purpose", sa.String(16)),
        required("outcome", sa.String(16)),
        sa.Column("status", sa.SmallInteger),
        sa.Column("error", sa.Text),
        sa.Column("graph_hash", digest(32)),
        required("chain", BYTES),
        belongs_to("observation", "repo"),
        sqlite_autoincrement=True,
    )
    index("observation", "repo_id", "id")
    index("observation", "repo_id", "hash", "id")


def jobs() -> None:
    create(
        "job",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("repo_id", sa.Integer),
        required("kind", sa.String(32)),
        sa.Column("due", TIME),
        required("sent_until", TIME),
        sa.Column("lease", sa.BigInteger),
        required("leased_until", TIME),
        required("attempts", sa.Integer),
        sa.Column("started", TIME),
        sa.Column("finished", TIME),
        sa.Column("error", sa.Text),
        belongs_to("job", "repo"),
        sqlite_autoincrement=True,
    )
    index("job", "repo_id")
    index("job", "due")


def profiles() -> None:
    create(
        "profile",
        sa.Column("id", sa.Integer, primary_key=True),
        required("repo_id", sa.Integer),
        required("hash", digest(16)),
        required("uri", sa.Text),
        required("user_id", sa.Integer),
        required("job_id", sa.Integer),
        required("options", BYTES),
        required("created", TIME),
        sa.Column("updated", TIME),
        sa.Column("succeeded", TIME),
        sa.Column("problem", sa.Text),
        sa.Column("checksum", digest(32)),
        sa.Column("expansion", BYTES),
        sa.UniqueConstraint("repo_id", "hash", name="uq_profile_repo_id_hash"),
        sa.ForeignKeyConstraint(["user_id"], ["user.id"], "fk_profile_user_id"),
        belongs_to("profile", "repo"),
        belongs_to("profile", "job"),
        sqlite_autoincrement=True,
    )
    index("profile", "user_id")
    index("profile", "job_id")
    create(
        "triple",
        part_of_key("profile_id", sa.Integer),
        part_of_key("hash", digest(16)),
        required("text", BYTES),
        required("status", sa.String(12)),
        required("sources", sa.Text),
        required("first_seen", TIME),
        sa.Column("last_seen", TIME),
        belongs_to("triple", "profile"),
    )
    create(
        "report",
        part_of_key("profile_id", sa.Integer),
        part_of_key("number", sa.Integer),
        required("time", TIME),
        required("counts", BYTES),
        belongs_to("report", "profile"),
        sqlite_with_rowid=False,
    )
    create(
        "finding",
        part_of_key("profile_id", sa.Integer),
        part_of_key("report", sa.Integer),
        part_of_key("position", sa.Integer),
        required("kind", sa.String(12)),
        required("triple", digest(16)),
        sa.Column("old", digest(16)),
        sa.Column("reason", sa.String(12)),
        required("sources", sa.Text),
        required("last_seen", TIME),
        belongs_to("finding", "profile"),
        sqlite_with_rowid=False,
    )
