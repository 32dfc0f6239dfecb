"""One SQL statement that reads a repository, its `ledger` row, the user and the user's right.

The same statement can also read a memento. A cached `Access` is used only after the database has
returned the same values again.

Those values include the ledger's count of writes and its clock. So any write invalidates all cached
responses of the repository, and no writer can forget to invalidate one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.sql.util import ClauseAdapter

from app.accounts import tokens, users
from app.accounts.access import Actor, Right, right_given
from app.accounts.tables import collaborator, token, user
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.storage import csets, keys
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import cset, ledger, repo
from app.caches import Cache
from app.db import dialects
from app.db.prepared import Prepared

_MAX_CACHED = 1024  # pairs of a repository and a token

_bearer = user.alias("bearer")
_WITHOUT_TOKEN = repo.join(user).join(ledger, ledger.c.repo_id == repo.c.id)
_WITH_TOKEN = (
    _WITHOUT_TOKEN.outerjoin(token, token.c.hash == sa.bindparam("token"))
    .outerjoin(_bearer, (_bearer.c.id == token.c.user_id) & ~_bearer.c.disabled)
    .outerjoin(
        collaborator,
        (collaborator.c.repo_id == repo.c.id) & (collaborator.c.user_id == token.c.user_id),
    )
)
# After a restore of the database's files, the same count of writes can occur again. The clock tells
# the two apart.
_OF_REPO = (*ledger.c["writes", "clock", "dated"], *repos.COLUMNS)
_OF_TOKEN = (
    *token.c["id", "expires", "repo_id"],
    collaborator.c.may_write,
    *(ClauseAdapter(_bearer).traverse(column) for column in users.COLUMNS),
)


class _Statements:
    def __init__(self, tables: sa.Join, *facts: sa.ColumnElement[Any], last_used: Any) -> None:
        self.width = len(facts)
        query = sa.select(*facts, last_used).where(*repos.IS_NAMED)
        self.alone = Prepared(query.select_from(tables))
        self.with_clock = Prepared(query.add_columns(dialects.Clock()).select_from(tables))
        # The id is a constant, so that MariaDB reads only a range of the key's csets.
        joined = csets.with_blobs(tables.join(cset, history.IN_CHAIN))
        query = query.add_columns(*history.MEMENTO).select_from(joined).where(repo.c.id == REPO)
        self.with_memento = Prepared(dialects.by_primary_key(query, cset))


_ANONYMOUS = _Statements(_WITHOUT_TOKEN, *_OF_REPO, last_used=sa.null())
_AUTHENTICATED = _Statements(_WITH_TOKEN, *_OF_REPO, *_OF_TOKEN, last_used=token.c.last_used)


class Requester(NamedTuple):
    """The repository's name from the request's path, and the hash of the request's token."""

    owner: str
    name: str
    token: bytes | None

    @property
    def statements(self) -> _Statements:
        return _AUTHENTICATED if self.token else _ANONYMOUS


@dataclass(frozen=True, slots=True)
class Access:
    requester: Requester
    facts: Sequence[Any]
    """The values that the statement returned.

    While they are unchanged, so are the right and every memento.
    """
    repo: repos.Repository
    actor: Actor | None
    right: Right

    @property
    def written(self) -> tuple[int, datetime, datetime | None]:
        """The ledger's `writes`, `clock` and `dated`."""
        return self.facts[0], self.facts[1], self.facts[2]


class AccessQuery:
    """Finds a requester's `Access`.

    The methods give None if no repository currently has that name. `repos.get_as` then finds out
    why.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive, self.caches = archive, archive.caches

    @property
    def _latest(self) -> Cache:
        """The last `Access` of each requester."""
        return self.caches.named("access", _MAX_CACHED)

    def get(self, requester: Requester) -> Access | None:
        rows = self._fetch(requester.statements.alone, requester)
        return self._access(requester, rows[0]) if rows else None

    def with_clock(self, requester: Requester) -> tuple[Access, datetime | None] | None:
        rows = self._fetch(requester.statements.with_clock, requester)
        return (self._access(requester, rows[0]), rows[0][-1]) if rows else None

    def with_memento(
        self, requester: Requester, key: str, time: datetime
    ) -> tuple[Access | None, Callable[[], history.Memento | None]]:
        """Return the access, and a function that does the rest of `history.read_memento`.

        Call that function only after the request has been admitted.
        """
        archive, statements = self._archive, requester.statements
        rows: Sequence[Sequence[Any]] = ()
        if known := self._latest.get(requester):
            values = {"repo": known.repo.id, "hash": keys.hashed(key), "at": time}
            rows = self._fetch(statements.with_memento, requester, **values)
        access = self._access(requester, rows[0]) if rows else self.get(requester)
        if access and access.right and rows:
            own = [row[statements.width + 1 :] for row in rows]
            return access, partial(history.memento_from, archive, access.repo, key, own)
        if access and access.right and not (known and known.repo.id == access.repo.id):
            return access, partial(history.read_memento, archive, access.repo, key, time)
        return access, lambda: None

    def is_current(self, access: Access) -> bool:
        """Whether `access` is still valid. If it is already known to be outdated, no query runs."""
        requester = access.requester
        return self._latest.get(requester) is access and self.get(requester) is access

    def _fetch(
        self, statement: Prepared, requester: Requester, **more: object
    ) -> Sequence[Sequence[Any]]:
        owner, name, token_hash = requester
        if not (users.is_name(owner) and repos.is_name(name)):
            return ()
        database = self._archive.database
        return database.fetch(statement, owner=owner, name=name, token=token_hash, **more)

    def _access(self, requester: Requester, row: Sequence[Any]) -> Access:
        width, size = requester.statements.width, len(_OF_REPO)
        facts = row[:width]
        if requester.token:
            token_id, expires, _, _, user_id = facts[size : size + 5]
            database = self._archive.database
            if user_id is None or not tokens.use(database, token_id, row[width], expires):
                facts = facts[:size]
        known: Access | None = self._latest.get(requester)
        if known and known.facts == facts:
            return known
        found, actor, may_write = repos.Repository(*facts[3:size]), None, None
        if len(facts) > size:
            _, _, only_repo_id, may_write, *account = facts[size:]
            actor = Actor(users.User(*account), only_repo_id)
        right = right_given(found, actor, lambda _: may_write)
        access = Access(requester, facts, found, actor, right)
        self._latest.put(requester, None if access.right is Right.NONE else access)
        return access
