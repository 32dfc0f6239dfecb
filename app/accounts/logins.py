"""Signing in and out.

A login is a database row, so that signing out or setting a new password also invalidates a copied
cookie. After that, Flask-Login would have nothing left to do, so it is not used.
"""

import secrets
from datetime import timedelta

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.tables import login, user
from app.accounts.throttle import Attempt, Limit
from app.accounts.tokens import hashed
from app.accounts.users import User
from app.db.database import Database
from app.errors import Forbidden, Invalid, Throttled

LIFETIME = timedelta(days=30)

_PERIOD = timedelta(minutes=15)
# The tight limit is per address, so that a stranger cannot cheaply lock the real user out.
_FROM_ADDRESS_FOR_NAME = Limit("wrong passwords", 5, _PERIOD)
_FROM_ADDRESS = Limit("wrong passwords from this address", 50, _PERIOD)
_FOR_NAME = Limit("wrong passwords for this user", 100, _PERIOD)


def check_password(database: Database, name: str, password: str, address: str) -> User:
    return _authenticate(database, name, password, address, None)


def sign_in(database: Database, name: str, password: str, address: str) -> str:
    """Check the password and begin a login, in one write. Returns the login's secret."""
    value = secrets.token_hex(32)
    _check_enabled(_authenticate(database, name, password, address, value))
    return value


def begin(database: Database, who: User) -> str:
    """Begin a login, and return its secret."""
    _check_enabled(who)
    value = secrets.token_hex(32)
    database.retrying(lambda connection: _store(connection, who, value))
    return value


def _authenticate(
    database: Database, name: str, password: str, address: str, value: str | None
) -> User:
    """Check a password under the limits on wrong ones. With a `value`, also store that login.

    The password is checked first, so a right one is never counted and a sign-in needs only one
    write. The result is withheld until the attempt has been checked against the limits in that
    write. So if many guesses come at once, or while the database accepts no writes, no more of them
    get an answer than the limits allow.
    """
    limits: dict[Limit, tuple[object, ...]] = {
        _FROM_ADDRESS_FOR_NAME: (address, name.lower()),
        _FROM_ADDRESS: (address,),
        _FOR_NAME: (name.lower(),),
    }
    attempt = Attempt(database, limits)
    stored = sa.select(user.c.password_hash).where(user.c.name == name)
    tried = database.scalar(stored) if users.is_name(name) else None
    found = users.with_password(database, name, password)

    def decide(connection: sa.Connection) -> User | Throttled | None:
        if refusal := attempt.settle(connection, counts=found is None):
            return refusal
        if found:
            users.stamp(connection, found.id)
        # If the password changed while this attempt waited, everybody has been signed out.
        if found is None or connection.scalar(stored.with_for_update(read=True)) != tried:
            return None
        if value and not found.disabled:
            _store(connection, found, value)
        return found

    if not isinstance(result := database.retrying(decide), User):
        raise result or Invalid("That password is wrong for this user name.")
    return result


def _check_enabled(who: User) -> None:
    if who.disabled:
        raise Forbidden("This account is disabled. Ask the operator of this archive.")


def _store(connection: sa.Connection, who: User, value: str) -> None:
    now = times.now()
    connection.execute(
        sa.insert(login).values(hash=hashed(value), user_id=who.id, expires=now + LIFETIME)
    )
    # Delete by primary key, or two sign-ins of one user would each wait for the other's new row.
    old = sa.select(login.c.hash).where(login.c.user_id == who.id, login.c.expires < now)
    for expired in connection.scalars(old.order_by(login.c.hash).limit(100)).all():
        connection.execute(sa.delete(login).where(login.c.hash == expired))


def resume(database: Database, value: str) -> User | None:
    query = sa.select(*users.COLUMNS).join_from(login, user).where(login.c.hash == hashed(value))
    row = database.first(query.where(login.c.expires > times.now(), ~user.c.disabled))
    return User(*row) if row else None


def end(database: Database, value: str) -> None:
    database.execute(sa.delete(login).where(login.c.hash == hashed(value)))
