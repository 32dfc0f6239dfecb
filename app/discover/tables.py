"""IRIs, domains and sources are numbered by `ids`, so no table has to be asked for a number."""

import sqlalchemy as sa

from app.agenda.tables import job
from app.db.schema import CLUSTERED, Bytes, Packed, Time, digest, metadata


def _key(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False)


def _numbers(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, nullable=False) for name in names]


index_state = sa.Table(
    "index_state",
    metadata,
    _key("id"),
    *_numbers("sequence", "edition", "rules", "refreshing", "clean"),
)

index_cursor = sa.Table(
    "index_cursor",
    metadata,
    _key("repo_id"),
    sa.Column("reached", Time, nullable=False),
    sa.Column("position", sa.String(64), nullable=False),
    sa.Column("trusted", sa.Boolean, nullable=False),
    sa.Column("owner_id", sa.Integer),
)

source = sa.Table(
    "source",
    metadata,
    _key("id"),
    sa.Column("repo_id", sa.Integer, nullable=False, index=True),
    sa.Column("key", sa.Text, nullable=False),
    *_numbers("host", "domain", "size"),
    sa.Column("vouched", sa.Boolean, nullable=False),
    sa.Column("monitored", sa.Boolean, nullable=False),
    **CLUSTERED,
)

mention = sa.Table(
    "mention",
    metadata,
    _key("term"),
    _key("source_id"),
    sa.Column("since", Time, primary_key=True),
    sa.Column("until", Time),
    sa.Column("times", sa.Integer, nullable=False),
    sa.Column("roles", sa.SmallInteger, nullable=False),
    *_numbers("document", "domain"),
    sa.Column("via", sa.LargeBinary, nullable=False),
    sa.Index(None, "source_id"),
    **CLUSTERED,
)

fact = sa.Table(
    "fact",
    metadata,
    _key("term"),
    _key("source_id"),
    sa.Column("statements", Bytes, nullable=False),
    sa.Index(None, "source_id"),
    **CLUSTERED,
)

same_link = sa.Table(
    "same_link",
    metadata,
    _key("term"),
    _key("other"),
    _key("source_id"),
    sa.Column("uri", sa.Text, nullable=False),
    sa.Index(None, "source_id"),
    **CLUSTERED,
)

axiom = sa.Table(
    "axiom",
    metadata,
    _key("source_id"),
    _key("position"),
    sa.Column("document", sa.Text, nullable=False),
    sa.Column("trusted", sa.Boolean, nullable=False),
    sa.Column("statements", Bytes, nullable=False),
)

alias = sa.Table(
    "alias",
    metadata,
    _key("term"),
    sa.Column("canonical", sa.BigInteger, nullable=False, index=True),
    sa.Column("repo_id", sa.Integer, nullable=False),
    sa.Column("uri", sa.Text, nullable=False),
    **CLUSTERED,
)

domain_rank = sa.Table(
    "domain_rank", metadata, _key("domain"), sa.Column("score", sa.Double, nullable=False)
)

template = sa.Table(
    "template", metadata, _key("position"), sa.Column("batch", Packed, nullable=False)
)

conclusion = sa.Table(
    "conclusion", metadata, _key("term"), sa.Column("statements", Packed, nullable=False)
)

entity = sa.Table(
    "entity",
    metadata,
    _key("term"),
    sa.Column("sequence", sa.BigInteger, nullable=False),
    sa.Column("data", Bytes),
    sa.Index(None, "sequence", "term"),
    **CLUSTERED,
)

ping = sa.Table(
    "ping",
    metadata,
    sa.Column("hash", digest(16), primary_key=True),
    sa.Column("job_id", sa.ForeignKey(job.c.id, ondelete="CASCADE"), nullable=False, index=True),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("validators", Packed),
)

OF_SOURCES = (mention, fact, same_link, axiom)
