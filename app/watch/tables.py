import sqlalchemy as sa

from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.db.schema import IDS_NEVER_REUSED, Bytes, Packed, Time, metadata, parent_id

watch = sa.Table(
    "watch",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("repo_id", sa.ForeignKey(repo.c.id, ondelete="CASCADE"), nullable=False, unique=True),
    parent_id(job.name),
    sa.Column("address", Packed, nullable=False),
    sa.Column("options", Packed, nullable=False),
    sa.Column("memory", Packed, nullable=False),
    sa.Column("held", Packed),
    sa.Column("created", Time, nullable=False),
    sa.Column("checked", Time),
    sa.Column("succeeded", Time),
    sa.Column("failures", sa.Integer, nullable=False),
    sa.Column("failing_since", Time),
    sa.Column("is_reported", sa.Boolean, nullable=False),
    sa.Column("result", sa.Text),
    **IDS_NEVER_REUSED,
)

watch_part = sa.Table(
    "watch_part",
    metadata,
    parent_id(watch.name, key=True),
    sa.Column("state", sa.String(32), primary_key=True),
    sa.Column("file", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("data", Bytes, nullable=False),
)
