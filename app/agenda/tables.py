import sqlalchemy as sa

from app.archive.storage.tables import repo
from app.db.schema import IDS_NEVER_REUSED, Time, metadata

job = sa.Table(
    "job",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("repo_id", sa.ForeignKey(repo.c.id, ondelete="CASCADE"), index=True),
    sa.Column("kind", sa.String(32), nullable=False),
    sa.Column("due", Time, index=True),
    sa.Column("sent_until", Time, nullable=False),
    sa.Column("lease", sa.BigInteger),
    sa.Column("leased_until", Time, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("started", Time),
    sa.Column("finished", Time),
    sa.Column("error", sa.Text),
    sa.Column("user_id", sa.Integer),  # see creators.py
    **IDS_NEVER_REUSED,
)
