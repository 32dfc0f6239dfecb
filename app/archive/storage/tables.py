"""The archive's tables. docs/internals/storage.md describes each column."""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.schema import SchemaItem

from app.accounts.tables import user
from app.archive.storage.keys import HASH_SIZE, MAX_KEY
from app.db.schema import (
    CLUSTERED,
    IDS_NEVER_REUSED,
    Bytes,
    ExactText,
    Packed,
    Time,
    digest,
    metadata,
    name,
)
from app.rdf.parsers.prefix_declarations import MAX_NAMESPACE, MAX_PREFIX

MAX_MESSAGE = 2000
MAX_NAME = 255
MAX_TEMPLATE = 1000

repo = sa.Table(
    "repo",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("owner_id", sa.ForeignKey(user.c.id), nullable=False),
    sa.Column("name", name(100), nullable=False),
    sa.Column("description", sa.String(1000), nullable=False),
    sa.Column("private", sa.Boolean, nullable=False),
    sa.Column("trusted", sa.Boolean, nullable=False),
    sa.Column("created", Time, nullable=False),
    sa.Column("guard", sa.Boolean, nullable=False, server_default="0"),
    sa.Column("deleted", Time, index=True),
    sa.Column("axioms_since", Time),
    sa.Column("discoverable", sa.Boolean, nullable=False, server_default="1"),
    sa.Column("listed", Time),
    sa.Column("rule_history", sa.Text),
    sa.Column("key_template", sa.String(MAX_TEMPLATE)),
    sa.Column("origin", sa.Text),
    sa.UniqueConstraint("owner_id", "name"),
    **IDS_NEVER_REUSED,
)


def _part_of(table: sa.Table, *, key: bool) -> sa.Column[int]:
    parent = sa.ForeignKey(table.c.id, ondelete="CASCADE")
    return sa.Column(
        f"{table.name}_id",
        parent,
        primary_key=key,
        autoincrement=False,
        nullable=False,
        index=not key,
    )


deletion = sa.Table(
    "deletion",
    metadata,
    _part_of(repo, key=True),
    sa.Column("name", name(100), nullable=False),
    sa.Column("private", sa.Boolean, nullable=False),
    sa.Column("tokens", Packed, nullable=False),
)

former_name = sa.Table(
    "former_name",
    metadata,
    _part_of(user, key=True),
    sa.Column("name", name(100), primary_key=True),
    _part_of(repo, key=False),
)

offer = sa.Table(
    "offer",
    metadata,
    _part_of(repo, key=True),
    _part_of(user, key=False),
    sa.Column("created", Time, nullable=False),
)

dataset = sa.Table(
    "dataset", metadata, _part_of(repo, key=True), sa.Column("fields", Packed, nullable=False)
)

disk_use = sa.Table(
    "disk_use",
    metadata,
    _part_of(user, key=True),
    *(sa.Column(column, sa.BigInteger, nullable=False) for column in ("charged", "correction")),
    sa.Column("measured", Time, nullable=False),
    sa.Column("parts", Packed),
)


def _history_table(table_name: str, *parts: SchemaItem, clustered: bool = True) -> sa.Table:
    """A table whose primary key starts with `repo_id`.

    That column is not a foreign key to `repo`: MariaDB would keep that row locked during a long
    import, and the repository could not be made private meanwhile. The lock on the repository's
    `ledger` row protects these tables instead.
    """
    repo_id = sa.Column("repo_id", sa.Integer, primary_key=True, autoincrement=False)
    return sa.Table(table_name, metadata, repo_id, *parts, **(CLUSTERED if clustered else {}))


def _hash() -> sa.Column[bytes]:
    return sa.Column("hash", digest(HASH_SIZE), primary_key=True)


def _time() -> sa.Column[datetime]:
    return sa.Column("time", Time, primary_key=True)


ledger = _history_table(
    "ledger",
    sa.Column("writes", sa.BigInteger, nullable=False),
    sa.Column("clock", Time, nullable=False),
    sa.Column("dictionary_id", sa.Integer),
    sa.Column("traits", sa.SmallInteger, nullable=False),
    sa.Column("size", sa.BigInteger, nullable=False),
    sa.Column("claims", sa.BigInteger, nullable=False),
    sa.Column("purges", sa.Integer, nullable=False),
    sa.Column("dated", Time),
    sa.Column("latest", Time),
    sa.Column("unchecked", Time),
    sa.Column("reworks", sa.Integer, nullable=False, server_default="0"),
    sa.Column("prefixes", sa.BigInteger),
    sa.Column("rules", sa.BigInteger),
    clustered=False,
)

# Each repository has its own `hmap` rows. So its keys can be listed in order from an index, and
# deleting it leaves no keys behind.
hmap = _history_table(
    "hmap",
    _hash(),
    sa.Column("key", ExactText(MAX_KEY), nullable=False),
    sa.Column("touched", Time),
    sa.Index(None, "repo_id", "key"),
)

cset = _history_table(
    "cset",
    _hash(),
    _time(),
    sa.Column("kind", sa.SmallInteger, nullable=False),
    sa.Column("checksum", digest(32)),
    sa.Column("created", sa.Boolean, nullable=False),
    sa.Column("added", sa.Integer, nullable=False),
    sa.Column("removed", sa.Integer, nullable=False),
    sa.Column("message", sa.String(MAX_MESSAGE)),
    sa.Column("author", sa.String(MAX_NAME)),
    sa.Column("named_author", sa.String(MAX_NAME)),
    sa.Index(None, "repo_id", "time"),
)

blob = _history_table(
    "blob",
    _hash(),
    _time(),
    sa.Column("part", sa.SmallInteger, primary_key=True),
    sa.Column("codec", sa.SmallInteger, nullable=False),
    sa.Column("dictionary_id", sa.Integer),
    sa.Column("data", Bytes, nullable=False),
    clustered=False,
)

confirmation = _history_table(
    "confirmation",
    _hash(),
    _time(),
    sa.Column("message", sa.String(MAX_MESSAGE)),
    sa.Column("author", sa.String(MAX_NAME)),
    sa.Column("named_author", sa.String(MAX_NAME)),
    sa.Index(None, "repo_id", "time"),
)

dump = _history_table(
    "dump",
    _time(),
    sa.Column("complete", sa.Boolean, nullable=False),
    sa.Column("name", sa.String(MAX_NAME)),
    sa.Column("message", sa.String(MAX_MESSAGE)),
    sa.Column("named", sa.Boolean, nullable=False, server_default="0"),
    sa.Column("author", sa.String(MAX_NAME)),
    sa.Column("importer", sa.String(MAX_NAME)),
    sa.Column("source", sa.String(MAX_NAME)),
    sa.Column("checksum", digest(32)),
    sa.Column("written", Time),
)

amendment = _history_table(
    "amendment",
    _hash(),
    _time(),
    sa.Column("amended", Time, primary_key=True),
    sa.Column("kind", sa.SmallInteger, nullable=False),
    sa.Column("author", sa.String(MAX_NAME), nullable=False),
    sa.Column("checksum", digest(32)),
    sa.Column("name", sa.String(MAX_NAME)),
    sa.Index(None, "repo_id", "kind", "time"),
    sa.Index(None, "repo_id", "amended"),
)

block = _history_table(
    "block",
    _hash(),
    sa.Column("with_fragments", sa.Boolean, nullable=False),
    sa.Column("created", Time, nullable=False),
    sa.Column("author", sa.String(MAX_NAME), nullable=False),
)

dictionary = _history_table(
    "dictionary",
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("data", Bytes, nullable=False),
    sa.Column("samples", sa.LargeBinary, nullable=False),
    clustered=False,
)

COUNTERS = ("created", "changed", "deleted", "added", "removed")
tally = _history_table(
    "tally",
    sa.Column("daily", sa.Boolean, primary_key=True),
    _time(),
    *(sa.Column(counter, sa.BigInteger, nullable=False) for counter in COUNTERS),
)

change = _history_table(
    "change",
    sa.Column("recorded", Time, primary_key=True),
    _time(),
    _hash(),
    sa.Column("event", sa.SmallInteger, nullable=False),
    sa.Column("mark", sa.SmallInteger, nullable=False),
    sa.Column("weight", sa.SmallInteger),
    sa.Index(None, "repo_id", "hash", "recorded", "time"),
)

edit = _history_table("edit", sa.Column("recorded", Time, primary_key=True), _hash(), _time())

witness = _history_table(
    "witness",
    _hash(),
    sa.Column("checksum", digest(32)),
    sa.Column("expansion", sa.Boolean, nullable=False),
)

prefix = _history_table(
    "prefix",
    sa.Column("name", ExactText(MAX_PREFIX), primary_key=True),
    sa.Column("namespace", ExactText(MAX_NAMESPACE), nullable=False),
    sa.Column("time", Time, nullable=False),
    sa.Column("hash", digest(HASH_SIZE)),
)

withdrawal = sa.Table(
    "withdrawal",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("repo_id", sa.Integer, nullable=False),
)

HISTORY = (hmap, cset, blob, confirmation, dump, dictionary, tally, change, edit, witness, ledger)
