import sqlalchemy as sa

from app.accounts.tables import user
from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.db.schema import (
    CLUSTERED,
    IDS_NEVER_REUSED,
    Bytes,
    Packed,
    Time,
    digest,
    metadata,
    parent_id,
)

profile = sa.Table(
    "profile",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("repo_id", sa.ForeignKey(repo.c.id, ondelete="CASCADE"), nullable=False),
    sa.Column("hash", digest(16), nullable=False),
    sa.Column("uri", sa.Text, nullable=False),
    sa.Column("user_id", sa.ForeignKey(user.c.id), nullable=False, index=True),
    parent_id(job.name),
    sa.Column("options", Packed, nullable=False),
    sa.Column("created", Time, nullable=False),
    sa.Column("updated", Time),
    sa.Column("succeeded", Time),
    sa.Column("problem", sa.Text),
    sa.Column("checksum", digest(32)),
    sa.Column("expansion", Packed),
    sa.Column("failing", sa.Integer),
    sa.UniqueConstraint("repo_id", "hash"),
    **IDS_NEVER_REUSED,
)


triple = sa.Table(
    "triple",
    metadata,
    parent_id("profile", key=True),
    sa.Column("hash", digest(16), primary_key=True),
    sa.Column("text", Bytes, nullable=False),
    sa.Column("status", sa.String(12), nullable=False),
    sa.Column("sources", sa.Text, nullable=False),
    sa.Column("first_seen", Time, nullable=False),
    sa.Column("last_seen", Time),
)

profile_part = sa.Table(
    "profile_part",
    metadata,
    parent_id("profile", key=True),
    sa.Column("hash", digest(16), primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("data", Bytes, nullable=False),
)

report = sa.Table(
    "report",
    metadata,
    parent_id("profile", key=True),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("time", Time, nullable=False),
    sa.Column("counts", Packed, nullable=False),
    sa.Column("notes", Packed),
    **CLUSTERED,
)

finding = sa.Table(
    "finding",
    metadata,
    parent_id("profile", key=True),
    sa.Column("report", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("kind", sa.String(12), nullable=False),
    sa.Column("triple", digest(16), nullable=False),
    sa.Column("old", digest(16)),
    sa.Column("reason", sa.String(12)),
    sa.Column("sources", sa.Text, nullable=False),
    sa.Column("last_seen", Time, nullable=False),
    **CLUSTERED,
)
