import sqlalchemy as sa

from app.accounts.tables import user
from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.db.schema import BIG_ID, IDS_NEVER_REUSED, Packed, Time, digest, metadata

MAX_ADDRESS = 254


def _part_of(table: sa.Table, *, key: bool = False) -> sa.Column[int]:
    parent = sa.ForeignKey(table.c.id, ondelete="CASCADE")
    return sa.Column(
        f"{table.name}_id",
        parent,
        primary_key=key,
        autoincrement=False,
        nullable=False,
        index=not key,
    )


mailbox = sa.Table(
    "mailbox",
    metadata,
    _part_of(user, key=True),
    sa.Column("address", sa.String(MAX_ADDRESS), nullable=False),
)

mail_link = sa.Table(
    "mail_link",
    metadata,
    sa.Column("hash", digest(32), primary_key=True),
    _part_of(user),
    sa.Column("purpose", sa.String(16), nullable=False),
    sa.Column("address", sa.String(MAX_ADDRESS), nullable=False),
    sa.Column("basis", digest(32), nullable=False),
    sa.Column("expires", Time, nullable=False),
)

notification = sa.Table(
    "notification",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _part_of(job),
    _part_of(repo),
    _part_of(user),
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
    **IDS_NEVER_REUSED,
)

outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", BIG_ID, primary_key=True),
    _part_of(notification),
    sa.Column("created", Time, nullable=False),
    sa.Column("message", Packed, nullable=False),
    sa.Column("details", Packed),
    **IDS_NEVER_REUSED,
)

announcer = sa.Table(
    "announcer",
    metadata,
    _part_of(repo, key=True),
    _part_of(job),
    sa.Column("reached", Time, nullable=False),
    sa.Column("covered", Time, nullable=False),
    sa.Column("reworks", sa.Integer, nullable=False),
    sa.Column("releases", Packed, nullable=False),
    sa.Column("recent", Packed, nullable=False),
)
