import sqlalchemy as sa

from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.db.schema import Time, digest, metadata, parent_id

subscription = sa.Table(
    "subscription",
    metadata,
    parent_id(job.name, key=True),
    sa.Column("repo_id", sa.ForeignKey(repo.c.id, ondelete="CASCADE"), nullable=False),
    sa.Column("hash", digest(16), nullable=False),
    sa.Column("state", sa.String(16), nullable=False),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("base", "topic", "callback")),
    sa.Column("secret", sa.Text),
    sa.Column("token_hash", digest(32)),
    sa.Column("expires", Time, nullable=False),
    sa.Column("position", sa.String(64), nullable=False),
    sa.Column("reached", Time, nullable=False),
    sa.Index(None, "repo_id", "hash"),
)
