import sqlalchemy as sa

from app.accounts.tables import user
from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.db.schema import BIG_ID, IDS_NEVER_REUSED, Packed, Time, digest, metadata, parent_id

MAX_ADDRESS = 254


mailbox = sa.Table(
    "mailbox",
    metadata,
    parent_id(user.name, key=True),
    sa.Column("address", sa.String(MAX_ADDRESS), nullable=False),
)

mail_link = sa.Table(
    "mail_link",
    metadata,
    sa.Column("hash", digest(32), primary_key=True),
    parent_id(user.name),
    sa.Column("purpose", sa.String(16), nullable=False),
    sa.Column("address", sa.String(MAX_ADDRESS), nullable=False),
    sa.Column("basis", digest(32), nullable=False),
    sa.Column("expires", Time, nullable=False),
)

notification = sa.Table(
    "notification",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    parent_id(job.name),
    parent_id(repo.name),
    parent_id(user.name),
    sa.Column("token_hash", digest(32)),
    sa.Column("target", sa.Text, nullable=False),
    sa.Column("secret", sa.String(64), nullable=False),
    sa.Column("only_breaking", sa.Boolean, nullable=False),
    sa.Column("terms", Packed, nullable=False),
    sa.Column("confirmed", sa.Boolean, nullable=False),
    sa.Column("since", Time, nullable=False),
    sa.Column("delivered", Time),
    sa.Column("dropped", sa.Integer, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("used", Packed),
    sa.Column("used_count", sa.Integer),
    **IDS_NEVER_REUSED,
)

outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", BIG_ID, primary_key=True),
    parent_id(notification.name),
    sa.Column("created", Time, nullable=False),
    sa.Column("message", Packed, nullable=False),
    sa.Column("details", Packed),
    **IDS_NEVER_REUSED,
)

announcer = sa.Table(
    "announcer",
    metadata,
    parent_id(repo.name, key=True),
    parent_id(job.name),
    sa.Column("reached", Time, nullable=False),
    sa.Column("covered", Time, nullable=False),
    sa.Column("reworks", sa.Integer, nullable=False),
    sa.Column("releases", Packed, nullable=False),
    sa.Column("recent", Packed, nullable=False),
)
