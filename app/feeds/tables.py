import sqlalchemy as sa

from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.db.schema import Time, digest, metadata

subscription = sa.Table(
    "subscription",
    metadata,
    sa.Column(
        "job_id", sa.ForeignKey(job.c.id, ondelete="CASCADE"), primary_key=True, autoincrement=False
    ),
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
