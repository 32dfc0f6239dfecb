"""The one row of `index_state`, which records the index's progress. Every index writer locks it."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import sqlalchemy as sa

from app.accounts.tables import user
from app.accounts.users import SERVICE
from app.archive.storage.tables import repo, withdrawal
from app.db import collisions, dialects, galera
from app.db.database import Database
from app.db.prepared import Prepared
from app.discover.index.tables import index_state, mention, source

_owner = user.alias("indexed_owner")
# The service is disabled only so that nobody can sign in as it.
_IS_DISABLED = sa.exists().where(
    _owner.c.id == repo.c.owner_id, _owner.c.disabled, _owner.c.name != SERVICE
)
IS_PUBLIC = sa.and_(
    repo.c.private == sa.false(), repo.c.discoverable == sa.true(), ~_IS_DISABLED.correlate(repo)
)
"""For a query of `repo`: discovery may use this repository."""
_SOURCES = mention.join(source, source.c.id == mention.c.source_id)
MENTIONS = _SOURCES.join(repo, repo.c.id == source.c.repo_id)
"""The join of each mention with its source and repository, to be filtered by `IS_PUBLIC`."""
LAST_WITHDRAWAL = sa.select(sa.func.coalesce(sa.func.max(withdrawal.c.id), 0)).scalar_subquery()


@dataclass(frozen=True)
class State:
    sequence: int = 0
    """The number of the latest change to `entity`."""
    edition: int = 0
    """Changes whenever each host must rebuild its search index."""
    rules: int = 0
    """Changes whenever the reasoning templates change."""
    refreshing: int = 0
    """The last withdrawal that the latest refresh has seen. It becomes `clean` when that ends."""
    clean: int = 0
    """The last withdrawal of a repository that a complete refresh has taken into account."""
    withdrawn: int = 0

    @property
    def is_tainted(self) -> bool:
        """Whether sameAs classes, ranks and conclusions may depend on withdrawn data."""
        return self.clean < self.withdrawn


_CURRENT = Prepared(sa.select(*list(index_state.c)[1:], LAST_WITHDRAWAL))


def current(reader: sa.Connection | Database) -> State:
    rows = reader.fetch(_CURRENT) if isinstance(reader, Database) else _CURRENT.rows(reader, {})
    return State(*rows[0]) if rows else State()


def withdrawn_since(connection: sa.Connection, number: int) -> set[int]:
    return set(connection.scalars(sa.select(withdrawal.c.repo_id).where(withdrawal.c.id > number)))


def update(connection: sa.Connection, **values: object) -> None:
    connection.execute(sa.update(index_state).values(values))


def new_number() -> int:
    return secrets.randbits(62) + 1


@contextmanager
def locked(database: Database) -> Iterator[sa.Connection]:
    """A write transaction that holds the index's lock.

    The lock makes `sequence` numbers commit in order, so a reader that follows them misses none.
    """
    with collisions.entering(database.write, lock) as connection:
        yield connection


def lock(connection: sa.Connection) -> None:
    start = dict.fromkeys(index_state.c.keys(), 0) | {"id": 1, "edition": new_number()}
    dialects.put(connection, index_state, [start], replacing=["id"])
    galera.hold(connection, index_state.c.sequence)
