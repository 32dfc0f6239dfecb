import sqlalchemy as sa

from app.db.schema import IDS_NEVER_REUSED, Time, digest, metadata, name, parent_id

user = sa.Table(
    "user",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", name(64), nullable=False, unique=True),
    sa.Column("password_hash", sa.String(255)),
    sa.Column("admin", sa.Boolean, nullable=False),
    sa.Column("created", Time, nullable=False),
    sa.Column("disabled", sa.Boolean, nullable=False, server_default="0"),
    sa.Column("github_id", sa.BigInteger, index=True, unique=True),
    sa.Column("deleted", Time),
    **IDS_NEVER_REUSED,
)

token = sa.Table(
    "token",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("hash", digest(32), nullable=False, unique=True),
    parent_id("user"),
    sa.Column("repo_id", sa.ForeignKey("repo.id", ondelete="CASCADE"), index=True),
    sa.Column("note", sa.String(200), nullable=False),
    sa.Column("created", Time, nullable=False),
    sa.Column("last_used", Time),
    sa.Column("expires", Time),
    **IDS_NEVER_REUSED,
)

login = sa.Table(
    "login",
    metadata,
    sa.Column("hash", digest(32), primary_key=True),
    parent_id("user"),
    sa.Column("expires", Time, nullable=False),
)

throttle = sa.Table(
    "throttle",
    metadata,
    sa.Column("bucket", digest(16), primary_key=True),
    sa.Column("expires", Time, primary_key=True),
    sa.Column("count", sa.Integer, nullable=False),
)

collaborator = sa.Table(
    "collaborator",
    metadata,
    parent_id("repo", key=True),
    sa.Column(
        "user_id", sa.ForeignKey("user.id", ondelete="CASCADE"), primary_key=True, index=True
    ),
    sa.Column("may_write", sa.Boolean, nullable=False),
)
