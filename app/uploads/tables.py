import sqlalchemy as sa

from app.accounts.tables import user
from app.archive.storage.tables import repo
from app.db.schema import IDS_NEVER_REUSED, Bytes, Packed, Time, metadata

upload = sa.Table(
    "upload",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("repo_id", sa.ForeignKey(repo.c.id, ondelete="CASCADE"), nullable=False, index=True),
    sa.Column("user_id", sa.ForeignKey(user.c.id, ondelete="CASCADE"), nullable=False, index=True),
    sa.Column("job_id", sa.Integer, index=True),  # only while it waits or runs
    sa.Column("state", sa.String(16), nullable=False),
    sa.Column("received", Time, nullable=False),
    sa.Column("finished", Time),
    sa.Column("purges", sa.BigInteger, nullable=False),  # the ledger's, to notice a takedown
    sa.Column("size", sa.BigInteger, nullable=False),  # as it was sent
    sa.Column("stored", sa.BigInteger, nullable=False),  # of its parts, until they are gone
    sa.Column("submission", Packed, nullable=False),
    sa.Column("result", Packed),
    **IDS_NEVER_REUSED,
)

upload_part = sa.Table(
    "upload_part",
    metadata,
    sa.Column("upload_id", sa.ForeignKey(upload.c.id, ondelete="CASCADE"), primary_key=True),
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
