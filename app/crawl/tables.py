"""The crawler's tables."""

from typing import Any

import sqlalchemy as sa

from app.accounts.tables import user
from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.db.schema import BIG_ID, IDS_NEVER_REUSED, Packed, Time, digest, metadata, parent_id


def _url() -> list[sa.Column[Any]]:
    return [
        sa.Column("hash", digest(16), primary_key=True),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("domain", sa.String(255), nullable=False),
    ]


crawl = sa.Table(
    "crawl",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    parent_id(repo.name),
    parent_id(job.name),
    sa.Column("user_id", sa.ForeignKey(user.c.id), nullable=False, index=True),
    sa.Column("name", sa.String(200), nullable=False),
    sa.Column("options", Packed, nullable=False),
    sa.Column("seeds", sa.Integer, nullable=False),
    sa.Column("fingerprint", digest(16), nullable=False),
    sa.Column("paused", sa.Boolean, nullable=False),
    sa.Column("created", Time, nullable=False),
    **IDS_NEVER_REUSED,
)

seed = sa.Table(
    "seed",
    metadata,
    parent_id("crawl", key=True),
    *_url(),
)

snapshot = sa.Table(
    "snapshot",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    parent_id(repo.name),
    sa.Column("crawl_id", sa.Integer, index=True),
    sa.Column("time", Time, nullable=False),
    sa.Column("state", sa.String(12), nullable=False),
    sa.Column("round", sa.Integer, nullable=False),
    sa.Column("planned", sa.Integer, nullable=False),
    sa.Column("visited", sa.Integer, nullable=False),
    sa.Column("documents", sa.Integer, nullable=False),
    sa.Column("finished", Time),
    sa.Column("previous_id", sa.Integer),
    **IDS_NEVER_REUSED,
)

# The worker jobs of each run.
hand = sa.Table("hand", metadata, parent_id(job.name, key=True), parent_id("snapshot"))

# One queue for each domain in a run. `credit` is how often it may still be polled in this round,
# and `turn` is since when it has been waiting, or null if it has no work.
lane = sa.Table(
    "lane",
    metadata,
    parent_id("snapshot", key=True),
    sa.Column("domain", sa.String(255), primary_key=True),
    sa.Column("lookups", sa.Integer, nullable=False),
    sa.Column("useful", sa.Integer, nullable=False),
    sa.Column("credit", sa.Double, nullable=False),
    sa.Column("turn", Time),
    sa.Column("job_id", sa.Integer),
    sa.Index(None, "snapshot_id", "turn"),
)

frontier = sa.Table(
    "frontier",
    metadata,
    parent_id("snapshot", key=True),
    *_url(),
    sa.Column("round", sa.Integer, nullable=False),
    sa.Column("inlinks", sa.Integer, nullable=False),
    sa.Column("done", sa.Boolean, nullable=False),
    sa.Column("visit_hash", digest(16)),
    sa.Index(None, "snapshot_id", "domain", "done", "inlinks"),
)

visit = sa.Table(
    "visit",
    metadata,
    parent_id("snapshot", key=True),
    *_url(),
    sa.Column("status", sa.SmallInteger, nullable=False),
    sa.Column("target", sa.Text),
    sa.Column("moved", sa.Boolean, nullable=False),
    sa.Column("md5", digest(16)),
    sa.Column("archived", Time),
    sa.Column("observation_id", BIG_ID, nullable=False),
)
