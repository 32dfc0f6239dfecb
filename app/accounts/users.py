"""User accounts."""

import re
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa
from argon2 import PasswordHasher

from app import times
from app.accounts.tables import user
from app.db.database import Database
from app.errors import Conflict, Invalid, NotFound, excerpt

MIN_PASSWORD, MAX_PASSWORD = 8, 1024
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
# First path segments that the service needs for itself.
_RESERVED = {"api", "static"}


@dataclass(frozen=True)
class User:
    id: int
    name: str
    admin: bool
    created: datetime

    def as_json(self) -> dict[str, object]:
        return {"name": self.name, "admin": self.admin, "created": times.iso(self.created)}


COLUMNS = (user.c.id, user.c.name, user.c.admin, user.c.created)


def is_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def add(database: Database, name: str, password: str | None = None, *, admin: bool = False) -> User:
    """Create a user. One without a password can use tokens, and cannot sign in."""
    if not is_name(name):
        raise Invalid(
            f"{excerpt(name)} cannot be a user name. Use up to 64 letters, digits, hyphens and "
            "underscores, beginning with a letter or digit."
        )
    if name.lower() in _RESERVED:
        raise Invalid(f"The name {name} is reserved. Choose another.")
    row = {"name": name, "admin": admin, "created": times.now()}
    password_hash = None if password is None else _hash(password)
    try:
        with database.write() as connection:
            connection.execute(sa.insert(user).values(**row, password_hash=password_hash))
    except sa.exc.IntegrityError as error:
        raise Conflict(f"There is already a user {name}.") from error
    return get(database, name)


def get(database: Database, name: str) -> User:
    if is_name(name):
        with database.read() as connection:
            if row := connection.execute(sa.select(*COLUMNS).where(user.c.name == name)).first():
                return User(*row)
    raise NotFound(f"There is no user {excerpt(name)}.")


def everyone(database: Database) -> list[User]:
    with database.read() as connection:
        return [User(*row) for row in connection.execute(sa.select(*COLUMNS).order_by(user.c.name))]


def _hash(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise Invalid(f"A password needs {MIN_PASSWORD} to {MAX_PASSWORD:,} characters.")
    return PasswordHasher().hash(password.encode(errors="surrogatepass"))
