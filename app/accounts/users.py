"""User accounts."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache

import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from app import times
from app.accounts.tables import login, user
from app.db import galera
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Conflict, Invalid, NotFound, excerpt

SERVICE = "everwas"
MIN_PASSWORD, MAX_PASSWORD = 8, 1024
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
# Paths that the service needs, and names that could be mistaken for the service itself.
_RESERVED = {"api", "static", SERVICE, "administrator", "system", "support", "security"}
_RESERVED |= {"about", "account", "docs", "help", "login", "logout", "new", "search", "settings"}
_RESERVED |= {"signin", "sign-in", "signup", "sign-up"}
# The operator may create users with these names, but nobody may sign up with them.
_OPERATORS_ONLY = {"admin", "root"}


@dataclass(frozen=True)
class User:
    id: int
    name: str
    admin: bool
    created: datetime
    disabled: bool
    has_password: bool
    github_id: int | None

    def as_json(self) -> dict[str, object]:
        flags = {"admin": self.admin, "disabled": self.disabled}
        return {"name": self.name, **flags, "created": times.iso(self.created)}


COLUMNS = (
    user.c.id,
    user.c.name,
    user.c.admin,
    user.c.created,
    user.c.disabled,
    sa.type_coerce(user.c.password_hash.is_not(None), sa.Boolean),
    user.c.github_id,
)


_PRESENT = sa.select(*COLUMNS).where(user.c.deleted.is_(None))


def is_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def add(
    database: Database,
    name: str,
    password: str | None = None,
    *,
    admin: bool = False,
    github_id: int | None = None,
    may_reuse: bool = False,
) -> User:
    """Create a user. One without a password can use tokens, and cannot sign in.

    A deleted user's name is in citations and logs, so it is given again only with `may_reuse`.
    """
    if not is_name(name):
        raise Invalid(
            f"{excerpt(name)} cannot be a user name. Use up to 64 letters, digits, hyphens and "
            "underscores, beginning with a letter or digit."
        )
    if name.lower() in _RESERVED:
        raise Invalid(f"The name {name} is reserved. Choose another.")
    row = {"name": name, "admin": admin, "created": times.now(), "github_id": github_id}
    password_hash = None if password is None else _hash(password)
    is_deleted = user.c.name == name, user.c.deleted.is_not(None)
    statement: sa.Insert | sa.Update = sa.insert(user)
    if database.first(sa.select(user.c.id).where(*is_deleted)):
        if not may_reuse:
            raise Conflict(f"The name {name} belonged to a user who has left. Choose another.")
        statement = sa.update(user).where(*is_deleted).values(deleted=None, disabled=False)
    try:
        database.execute(statement.values(**row, password_hash=password_hash))
    except sa.exc.IntegrityError as error:
        raise Conflict(f"There is already a user {name}.") from error
    return get(database, name)


def service(database: Database) -> User:
    """The user that owns what Everwas archives by itself. Nobody can sign in as it."""
    row = {"name": SERVICE, "admin": False, "disabled": True, "created": times.now()}
    with suppress(sa.exc.IntegrityError):
        database.execute(sa.insert(user).values(row))
    return get(database, SERVICE)


def sign_up(
    database: Database, name: str, password: str | None, github_id: int | None = None
) -> User:
    if name.lower() in _OPERATORS_ONLY:
        raise Invalid(f"The name {name} is reserved. Choose another.")
    return add(database, name, password, github_id=github_id)


def get(database: Database, name: str) -> User:
    query = _PRESENT.where(user.c.name == name)
    if is_name(name) and (row := database.first(query)):
        return User(*row)
    raise NotFound(f"There is no user {excerpt(name)}.")


def everyone(database: Database) -> list[User]:
    return [User(*row) for row in database.rows(_PRESENT.order_by(user.c.name))]


def with_password(database: Database, name: str, password: str) -> User | None:
    """The user, if this is their password. It takes equally long if the user does not exist."""
    query = sa.select(user.c.password_hash, *COLUMNS).where(user.c.name == name)
    row = database.first(query) if is_name(name) else None
    stored = row.password_hash if row else None
    try:
        PasswordHasher().verify(stored or _dummy_hash(), password.encode(errors="surrogatepass"))
    except VerificationError:
        return None
    return User(*row[1:]) if row and stored else None


def with_github_id(database: Database, github_id: int) -> User | None:
    row = database.first(sa.select(*COLUMNS).where(user.c.github_id == github_id))
    return User(*row) if row else None


def set_password(database: Database, target: User, password: str) -> None:
    """Set the password, and sign the user out everywhere."""
    _update(database, target, password_hash=_hash(password))


def set_disabled(database: Database, target: User, disabled: bool) -> None:
    """A disabled user loses sign-in, tokens and scheduled work. Their repositories stay."""
    _update(database, target, disabled=disabled)


def link_github(database: Database, target: User, github_id: int) -> None:
    try:
        database.execute(sa.update(user).where(user.c.id == target.id).values(github_id=github_id))
    except sa.exc.IntegrityError as error:
        raise Conflict("That GitHub account already signs in as another user.") from error


def lock(connection: sa.Connection, user_id: int) -> None:
    """Lock the user's row against concurrent changes, such as those that count towards a limit."""
    if connection.scalar(sa.select(user.c.deleted).filter_by(id=user_id).with_for_update()):
        raise NotFound("The user has just been deleted.")
    stamp(connection, user_id)


def stamp(connection: sa.Connection, user_id: int) -> None:
    """Write the user's row, so that concurrent transactions on other cluster nodes conflict.

    Every transaction that changes a user's rights, or relies on them, must do this.
    """
    galera.stamp(connection, user.c.created, user.c.id == user_id)


@retried
def _update(database: Database, target: User, **values: object) -> None:
    with database.write() as connection:
        connection.execute(sa.update(user).where(user.c.id == target.id).values(values))
        connection.execute(sa.delete(login).where(login.c.user_id == target.id))


@cache
def _dummy_hash() -> str:
    return _hash("no user has this hash")


def check_new_password(password: str) -> None:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise Invalid(f"A password needs {MIN_PASSWORD} to {MAX_PASSWORD:,} characters.")


def _hash(password: str) -> str:
    check_new_password(password)
    return PasswordHasher().hash(password.encode(errors="surrogatepass"))
