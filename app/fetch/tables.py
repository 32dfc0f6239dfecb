import sqlalchemy as sa

from app.archive.storage.tables import repo
from app.db.schema import BIG_ID, IDS_NEVER_REUSED, Bytes, Packed, Time, digest, metadata

domain = sa.Table(
    "domain",
    metadata,
    sa.Column("name", sa.String(255), primary_key=True),
    sa.Column("last_request", Time, nullable=False),
    sa.Column("held_until", Time, nullable=False),
    sa.Column("closed_until", Time, nullable=False),
)

cached = sa.Table(
    "cached",
    metadata,
    sa.Column("hash", digest(16), primary_key=True),
    sa.Column("fetched", Time, nullable=False),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("data", Bytes, nullable=False),
)

observation = sa.Table(
    "observation",
    metadata,
    sa.Column("id", BIG_ID, primary_key=True),
    sa.Column("repo_id", sa.ForeignKey(repo.c.id, ondelete="CASCADE")),
    sa.Column("hash", digest(16), nullable=False),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("time", Time, nullable=False),
    sa.Column("purpose", sa.String(16), nullable=False),
    sa.Column("outcome", sa.String(16), nullable=False),
    sa.Column("status", sa.SmallInteger),
    sa.Column("error", sa.Text),
    sa.Column("graph_hash", digest(32)),
    sa.Column("chain", Packed, nullable=False),
    sa.Index(None, "repo_id", "id"),
    sa.Index(None, "repo_id", "hash", "id"),
    **IDS_NEVER_REUSED,
)

redirect = sa.Table(
    "redirect",
    metadata,
    sa.Column("document", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column(
        "repo_id", sa.ForeignKey(repo.c.id, ondelete="CASCADE"), primary_key=True, index=True
    ),
    sa.Column("target", sa.Text, nullable=False),
    sa.Column("domain", sa.BigInteger, nullable=False),
    sa.Column("twin", sa.Text),
)
