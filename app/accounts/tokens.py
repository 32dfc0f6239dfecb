"""API tokens. Only their SHA-256 is stored: they are random, so a slow hash would add nothing."""

import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.access import Actor
from app.accounts.tables import collaborator, token, user
from app.accounts.users import User
from app.db.collisions import retried
from app.db.database import Database
from app.db.prepared import Prepared
from app.errors import Forbidden, Invalid, NotFound, excerpt
from app.text import one_line

UNREADABLE = "a repository that you can no longer read"
"""Stands for its name, which may have changed since, and is then none of this user's business."""

_LAST_USE_PRECISION = timedelta(minutes=1)
_MAX_TOKENS = 1000
_MAX_LIFETIME = timedelta(days=36525)


@dataclass(frozen=True)
class Token:
    id: int
    repository: str | None
    """The one repository that the token is limited to."""
    note: str
    created: datetime
    last_used: datetime | None
    expires: datetime | None = None

    @property
    def expired(self) -> bool:
        return _is_past(self.expires)

    def as_json(self) -> dict[str, object]:
        moments = {
            name: times.iso_or_none(getattr(self, name))
            for name in ("created", "last_used", "expires")
        }
        return {**vars(self), **moments, "expired": self.expired}


# `app.archive` defines this table. Tokens need only the repository's name from it.
_repo = sa.table(
    "repo", *map(sa.column, ("id", "owner_id", "private")), sa.column("name", sa.String)
)
_IS_SHARED = (
    sa.exists()
    .where(collaborator.c.repo_id == _repo.c.id, collaborator.c.user_id == token.c.user_id)
    .correlate(_repo, token)
)
_MAY_READ = (_repo.c.private == sa.false()) | (_repo.c.owner_id == token.c.user_id) | _IS_SHARED
_REPO_NAME = (
    sa.select(sa.case((_MAY_READ, user.c.name + "/" + _repo.c.name), else_=UNREADABLE))
    .where(_repo.c.id == token.c.repo_id, user.c.id == _repo.c.owner_id)
    .scalar_subquery()
)
_COLUMNS = (token.c.id, _REPO_NAME, *token.c["note", "created", "last_used", "expires"])
_BEARER = Prepared(
    sa.select(
        token.c.id.label("token_id"), *token.c["repo_id", "last_used", "expires"], *users.COLUMNS
    )
    .join_from(token, user)
    .where(token.c.hash == sa.bindparam("hash"), ~user.c.disabled)
)


def hashed(value: str) -> bytes:
    return sha256(value.encode(errors="replace")).digest()


def parse_expiry(given: str | int) -> datetime:
    """Parse an expiry, given as a lifetime (such as `90d`, or a number of seconds) or as a time."""
    now, lifetime = times.now(), None
    with suppress(Invalid, OverflowError):
        lifetime = times.parse_duration(str(given))
    if isinstance(given, str):
        lifetime = None if given.strip().isdigit() else lifetime  # "2030" is not meant as seconds
        with suppress(Invalid):  # 20301231 is a date, although it could be seconds
            lifetime = times.parse_time(given) - now
    if lifetime is None:
        raise Invalid(
            f"{excerpt(str(given))} does not say when a token expires. "
            "Write a lifetime such as 12h or 90d, or a time such as 2030-01-04."
        )
    if not timedelta() < lifetime <= _MAX_LIFETIME:
        raise Invalid("A token must expire in the future, and within a hundred years.")
    return now + lifetime


def expiry_within(
    database: Database, parent_hash: bytes | None, wanted: datetime | None = None
) -> datetime | None:
    """The expiry of a token that is created with another token, which it must not outlive."""
    if parent_hash is None:
        return wanted
    if not (rows := database.fetch(_BEARER, hash=parent_hash)):
        raise Forbidden("This token has just been revoked.")
    limit: datetime | None = rows[0][3]
    if limit and wanted and wanted > limit:
        raise Forbidden(
            f"This token expires at {times.iso(limit)}, and cannot make one that outlives it. "
            "Leave `expires` out to get that same time."
        )
    return wanted or limit


@retried
def add(
    database: Database,
    owner: User,
    *,
    repo_id: int | None = None,
    note: str = "",
    expires: datetime | None = None,
) -> tuple[Token, str]:
    """Create a token. Its value is returned here, and can never be seen again."""
    value = secrets.token_hex(20)
    row = {"repo_id": repo_id, "note": one_line(note, "The note", 200), "created": times.now()}
    with database.write() as connection:
        # A user without room still needs a token to make room, so tokens are limited by number.
        count = sa.select(sa.func.count()).where(token.c.user_id == owner.id)
        if database.settings.user_disk and (connection.scalar(count) or 0) >= _MAX_TOKENS:
            raise Forbidden(f"A user can have {_MAX_TOKENS:,} tokens here. Revoke one first.")
        connection.execute(
            sa.insert(token).values(**row, expires=expires, hash=hashed(value), user_id=owner.id)
        )
        stored = connection.execute(sa.select(*_COLUMNS).where(token.c.hash == hashed(value))).one()
    return Token(*stored), value


def of(database: Database, owner: User) -> list[Token]:
    query = sa.select(*_COLUMNS).where(token.c.user_id == owner.id).order_by(token.c.id)
    return [Token(*row) for row in database.rows(query)]


def revoke(database: Database, owner: User, token_id: int) -> None:
    if token_id not in [existing.id for existing in of(database, owner)]:
        raise NotFound(f"{owner.name} has no token {token_id}.")
    database.execute(sa.delete(token).where(token.c.id == token_id))


def authenticate(database: Database, value: str) -> Actor | None:
    return bearer(database, hashed(value))


def bearer(database: Database, token_hash: bytes) -> Actor | None:
    if not (rows := database.fetch(_BEARER, hash=token_hash)):
        return None
    token_id, repo_id, last_used, expires, *account = rows[0]
    return Actor(User(*account), repo_id) if use(database, token_id, last_used, expires) else None


def use(
    database: Database, token_id: int, last_used: datetime | None, expires: datetime | None
) -> bool:
    """Record that a token is being used. Returns False if it has expired."""
    if _is_past(expires):
        return False
    now = times.now()
    if last_used is None or now - last_used > _LAST_USE_PRECISION:
        database.write_unless_busy(
            sa.update(token).where(token.c.id == token_id).values(last_used=now)
        )
    return True


def why_refused(database: Database, value: str) -> str:
    """The error message for a token that `authenticate` did not accept."""
    for _, _, _, expires, *_ in database.fetch(_BEARER, hash=hashed(value)):
        if _is_past(expires):
            return f"This token expired at {times.iso(expires)}. Make a new one."
    return "This token is unknown or revoked, or the repository that it is limited to is deleted."


def _is_past(expires: datetime | None) -> bool:
    return expires is not None and expires <= times.now()
