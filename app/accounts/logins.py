"""Being signed in. A login is a row, so signing out or a new password really ends it."""

import secrets
from datetime import timedelta

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.tables import login, user
from app.accounts.throttle import Limit
from app.accounts.tokens import hashed
from app.accounts.users import User
from app.db.database import Database
from app.errors import Forbidden, Invalid

LIFETIME = timedelta(days=30)

_PERIOD = timedelta(minutes=15)
# The tight limit is per address, so that a stranger cannot cheaply lock the real user out.
_FROM_ADDRESS_FOR_NAME = Limit("wrong passwords", 5, _PERIOD)
_FROM_ADDRESS = Limit("wrong passwords from this address", 50, _PERIOD)
_FOR_NAME = Limit("wrong passwords for this user", 100, _PERIOD)


def check_password(database: Database, name: str, password: str, address: str) -> User:
    limits = {
        _FROM_ADDRESS_FOR_NAME: (address, name.lower()),
        _FROM_ADDRESS: (address,),
        _FOR_NAME: (name.lower(),),
    }
    for limit, who in limits.items():
        limit.spend(database, *who)
    found = users.with_password(database, name, password)
    if found is None:
        raise Invalid("That password is wrong for this user name.")
    for limit, who in limits.items():
        limit.refund(database, *who)
    return found


def begin(database: Database, who: User) -> str:
    """Returns the secret that stands for the login."""
    if who.disabled:
        raise Forbidden("This account is disabled. Ask the operator of this archive.")
    value, now = secrets.token_hex(32), times.now()
    with database.write() as connection:
        connection.execute(
            sa.insert(login).values(hash=hashed(value), user_id=who.id, expires=now + LIFETIME)
        )
    database.write_unless_busy(
        sa.delete(login).where(login.c.user_id == who.id, login.c.expires < now)
    )
    return value


def resume(database: Database, value: str) -> User | None:
    query = sa.select(*users.COLUMNS).join_from(login, user).where(login.c.hash == hashed(value))
    with database.read() as connection:
        row = connection.execute(
            query.where(login.c.expires > times.now(), ~user.c.disabled)
        ).first()
    return User(*row) if row else None


def end(database: Database, value: str) -> None:
    with database.write() as connection:
        connection.execute(sa.delete(login).where(login.c.hash == hashed(value)))
