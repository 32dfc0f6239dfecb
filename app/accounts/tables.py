import sqlalchemy as sa

from app.db.schema import IDS_NEVER_REUSED, Time, digest, metadata, name

user = sa.Table(
    "user",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", name(64), nullable=False, unique=True),
    sa.Column("password_hash", sa.String(255)),
    sa.Column("admin", sa.Boolean, nullable=False),
    sa.Column("created", Time, nullable=False),
    **IDS_NEVER_REUSED,
)

token = sa.Table(
    "token",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("hash", digest(32), nullable=False, unique=True),
    sa.Column("user_id", sa.ForeignKey("user.id", ondelete="CASCADE"), nullable=False, index=True),
    sa.Column("repo_id", sa.ForeignKey("repo.id", ondelete="CASCADE"), index=True),
    sa.Column("note", sa.String(200), nullable=False),
    sa.Column("created", Time, nullable=False),
    **IDS_NEVER_REUSED,
)
