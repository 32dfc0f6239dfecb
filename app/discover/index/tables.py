"""The tables of discovery.

The ids of IRIs, domains and sources are computed by `ids.py`, so they need no lookup table.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa

from app.agenda.tables import job
from app.batching import batched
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
    sa.Column("fetched", sa.BigInteger),
    sa.Column("is_large", sa.Boolean, nullable=False),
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
    sa.Column("document", sa.BigInteger),
    sa.Column("domain", sa.BigInteger),
    sa.Column("via", sa.LargeBinary, nullable=False),
    **CLUSTERED,
)

raw_mention = sa.table(mention.name, *map(sa.column, mention.c.keys()))
"""`mention` without its column types, so that times stay the integers that are stored."""

roster = sa.Table(
    "roster",
    metadata,
    _key("source_id"),
    _key("position"),
    sa.Column("terms", Bytes, nullable=False),
    **CLUSTERED,
)

former = sa.Table(
    "former",
    metadata,
    _key("term"),
    _key("source_id"),
    sa.Column("until", Time, primary_key=True),
    sa.Column("last", Time, nullable=False),
    sa.Column("is_end", sa.Boolean, nullable=False),
    sa.Column("statements", Bytes, nullable=False),
    sa.Index(None, "source_id"),
)

fact = sa.Table(
    "fact",
    metadata,
    _key("term"),
    _key("source_id"),
    sa.Column("statements", Bytes, nullable=False),
    sa.Index(None, "source_id"),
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

link = sa.Table(
    "link",
    metadata,
    _key("term"),
    _key("other"),
    sa.Column("uri", sa.Text, nullable=False),
    *_numbers("source_id", "repo_id"),
    sa.Column("kind", sa.SmallInteger, nullable=False),
    **CLUSTERED,
)

rejected_link = sa.Table(
    "rejected_link",
    metadata,
    _key("term"),
    _key("other"),
    sa.Column("uri", sa.Text, nullable=False),
    sa.Column("other_uri", sa.Text, nullable=False),
    sa.Column("time", Time, nullable=False),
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

OF_SOURCES = (mention, roster, former, fact, same_link, axiom)


def rows_in(
    connection: sa.Connection, query: Any, column: sa.ColumnElement[int], numbers: Iterable[int]
) -> Iterator[Any]:
    """Run `query` with `column IN numbers`, in batches that stay within the database's limits."""
    for batch in batched(numbers, 1000):
        yield from connection.execute(query.where(column.in_(batch))).all()
