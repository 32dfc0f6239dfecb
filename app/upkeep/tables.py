import sqlalchemy as sa

from app.archive.storage.tables import repo
from app.db.schema import Packed, Time, digest, metadata

verification = sa.Table(
    "verification",
    metadata,
    sa.Column(
        "repo_id",
        sa.ForeignKey(repo.c.id, ondelete="CASCADE"),
        primary_key=True,
        autoincrement=False,
    ),
    sa.Column("finished", Time, nullable=False),
    sa.Column("revisions", sa.BigInteger, nullable=False),
    sa.Column("problems", sa.BigInteger, nullable=False),
    sa.Column("examples", Packed, nullable=False),
)

adopted = sa.Table(
    "adopted",
    metadata,
    sa.Column("hash", digest(32), primary_key=True),
    sa.Column("target", sa.Integer),
)
