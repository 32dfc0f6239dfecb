"""API tokens. Only their SHA-256 is stored: they are random, so a slow hash would add nothing."""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.access import Actor
from app.accounts.tables import token, user
from app.accounts.users import User
from app.db.database import Database
from app.db.prepared import Prepared
from app.errors import NotFound
from app.text import one_line

_LAST_USE_PRECISION = timedelta(minutes=1)


@dataclass(frozen=True)
class Token:
    id: int
    repository: str | None
    """The one repository that the token is limited to."""
    note: str
    created: datetime
    last_used: datetime | None

    def as_json(self) -> dict[str, object]:
        last_used = times.iso_or_none(self.last_used)
        return {**vars(self), "created": times.iso(self.created), "last_used": last_used}


# The archive owns this table. A token only needs its name.
_repo = sa.table("repo", sa.column("id"), sa.column("owner_id"), sa.column("name", sa.String))
_REPO_NAME = (
    sa.select(user.c.name + "/" + _repo.c.name)
    .where(_repo.c.id == token.c.repo_id, user.c.id == _repo.c.owner_id)
    .scalar_subquery()
)
_COLUMNS = (token.c.id, _REPO_NAME, token.c.note, token.c.created, token.c.last_used)
_BEARER = Prepared(
    sa.select(token.c.id.label("token_id"), token.c.repo_id, token.c.last_used, *users.COLUMNS)
    .join_from(token, user)
    .where(token.c.hash == sa.bindparam("hash"), ~user.c.disabled)
)


def hashed(value: str) -> bytes:
    return sha256(value.encode(errors="replace")).digest()


def add(
    database: Database, owner: User, *, repo_id: int | None = None, note: str = ""
) -> tuple[Token, str]:
    """Create a token. Its value is returned here, and can never be seen again."""
    value = secrets.token_hex(20)
    row = {"repo_id": repo_id, "note": one_line(note, "The note", 200), "created": times.now()}
    with database.write() as connection:
        connection.execute(sa.insert(token).values(**row, hash=hashed(value), user_id=owner.id))
        stored = connection.execute(sa.select(*_COLUMNS).where(token.c.hash == hashed(value))).one()
    return Token(*stored), value


def of(database: Database, owner: User) -> list[Token]:
    query = sa.select(*_COLUMNS).where(token.c.user_id == owner.id).order_by(token.c.id)
    with database.read() as connection:
        return [Token(*row) for row in connection.execute(query)]


def revoke(database: Database, owner: User, token_id: int) -> None:
    if token_id not in [existing.id for existing in of(database, owner)]:
        raise NotFound(f"{owner.name} has no token {token_id}.")
    with database.write() as connection:
        connection.execute(sa.delete(token).where(token.c.id == token_id))


def authenticate(database: Database, value: str) -> Actor | None:
    return bearer(database, hashed(value))


def bearer(database: Database, token_hash: bytes) -> Actor | None:
    if not (rows := database.fetch(_BEARER, hash=token_hash)):
        return None
    token_id, repo_id, last_used, *account = rows[0]
    now = times.now()
    if last_used is None or now - last_used > _LAST_USE_PRECISION:
        database.write_unless_busy(
            sa.update(token).where(token.c.id == token_id).values(last_used=now)
        )
    return Actor(User(*account), repo_id)
