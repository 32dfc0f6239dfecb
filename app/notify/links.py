"""Mailed links that prove that a user can read an address. Each works once, and expires."""

import secrets
from collections.abc import Container
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.tables import user
from app.accounts.tokens import hashed
from app.accounts.users import User
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Invalid
from app.notify.tables import mail_link


class Purpose(StrEnum):
    ACCOUNT = "account"
    """The address becomes the account's own."""
    FOLLOW = "follow"
    """The address only gets the notifications that the user has asked for."""
    RESET = "reset"


@dataclass(frozen=True)
class Link:
    user: User
    purpose: Purpose
    address: str


@retried
def add(database: Database, link: Link, lifetime: timedelta) -> str:
    """Store a link and return its code. Only the code's hash is stored."""
    code, now = secrets.token_hex(24), times.now()
    with database.write() as connection:
        users.lock(connection, link.user.id)
        discard(connection, link.user, mail_link.c.expires <= now)
        row = {"user_id": link.user.id, "purpose": link.purpose.value, "address": link.address}
        basis = _basis(connection, link.user.id)
        new = sa.insert(mail_link).values(
            **row, hash=hashed(code), basis=basis, expires=now + lifetime
        )
        connection.execute(new)
    return code


def find(connection: sa.Connection, code: str, *purposes: Purpose) -> Link:
    query = sa.select(*mail_link.c["purpose", "address", "basis"], *users.COLUMNS).join_from(
        mail_link, user
    )
    live = mail_link.c.expires > times.now(), ~user.c.disabled
    row = connection.execute(query.where(mail_link.c.hash == hashed(code), *live)).first()
    if row is None or row.purpose not in purposes or row.basis != _basis(connection, row.id):
        raise _unusable()
    return Link(User(*tuple(row)[3:]), Purpose(row.purpose), row.address)


def use(connection: sa.Connection, link: Link, code: str) -> None:
    """Use up a link that was found earlier. Call this first in the transaction."""
    users.lock(connection, link.user.id)
    find(connection, code, link.purpose)
    connection.execute(sa.delete(mail_link).filter_by(hash=hashed(code)))


def discard(connection: sa.Connection, owner: User, condition: sa.ColumnElement[bool]) -> None:
    """Delete a user's matching links by primary key, or MariaDB would lock other users' too."""
    query = sa.select(mail_link.c.hash).filter_by(user_id=owner.id).where(condition)
    for found in connection.scalars(query).all():
        connection.execute(sa.delete(mail_link).filter_by(hash=found))


def restrict(connection: sa.Connection, owner: User, addresses: Container[str | None]) -> None:
    """Let the links to these addresses start notifications, but no longer change the account."""
    query = sa.select(*mail_link.c["hash", "address"]).filter_by(
        user_id=owner.id, purpose="account"
    )
    for found, address in connection.execute(query).all():
        if address in addresses:
            own = sa.update(mail_link).filter_by(hash=found)
            connection.execute(own.values(purpose=Purpose.FOLLOW.value))


def _basis(connection: sa.Connection, user_id: int) -> bytes:
    """A hash that changes with the password, so that any new password invalidates all links."""
    return hashed(connection.scalar(sa.select(user.c.password_hash).filter_by(id=user_id)) or "")


def _unusable() -> Invalid:
    return Invalid("This link has been used, has expired or is incomplete. Ask for a new one.")
