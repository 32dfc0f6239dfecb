import sqlalchemy as sa

from app.accounts.tables import user
from app.archive.storage.tables import repo
from app.db.schema import IDS_NEVER_REUSED, Bytes, Packed, Time, metadata, parent_id

upload = sa.Table(
    "upload",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    parent_id(repo.name),
    parent_id(user.name),
    sa.Column("job_id", sa.Integer, index=True),  # only while it waits or runs
    sa.Column("state", sa.String(16), nullable=False),
    sa.Column("received", Time, nullable=False),
    sa.Column("finished", Time),
    sa.Column("purges", sa.BigInteger, nullable=False),  # from `ledger`, to notice a takedown
    sa.Column("size", sa.BigInteger, nullable=False),  # as it was sent
    sa.Column("stored", sa.BigInteger, nullable=False),  # of its parts, until they are gone
    sa.Column("submission", Packed, nullable=False),
    sa.Column("result", Packed),
    **IDS_NEVER_REUSED,
)

upload_part = sa.Table(
    "upload_part",
    metadata,
    parent_id(upload.name, key=True),
    sa.Column("file", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("data", Bytes, nullable=False),
)

heartbeat = sa.Table(
    "heartbeat",
    metadata,
    sa.Column("name", sa.String(32), primary_key=True),
    sa.Column("time", Time, nullable=False),
    sa.Column("note", sa.String(64), nullable=False),
)
