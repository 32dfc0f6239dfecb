import sqlalchemy as sa

from app.archive.storage.tables import repo
from app.db.schema import IDS_NEVER_REUSED, Bytes, Packed, Time, digest, metadata, parent_id

batch = sa.Table(
    "batch",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    parent_id(repo.name),
    sa.Column("name", digest(32), index=True),  # of the repository, sender and Idempotency-Key
    sa.Column("digest", digest(32)),  # of the options and the body
    sa.Column("created", Time, nullable=False, index=True),
    sa.Column("totals", Packed, nullable=False),
    **IDS_NEVER_REUSED,
)

batch_part = sa.Table(
    "batch_part",
    metadata,
    parent_id(batch.name, key=True),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("data", Bytes, nullable=False),
)
