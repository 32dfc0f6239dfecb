"""The delay between requests to one pay-level domain, kept in the database for all machines.

Assigning start times in advance would not work: a request that starts late would come too close to
the next. So a domain is locked until a request has gone out, and the delay counts from then, on the
database's clock.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

import sqlalchemy as sa

from app import times
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.tables import domain

MAX_WAIT = timedelta(minutes=1)
_MAX_QUEUE = 600  # seconds spent behind other requests
_MAX_CLOSED = timedelta(days=1)
_POLL = 0.05


@contextmanager
def slot(
    database: Database, name: str, delay: timedelta, hold: timedelta
) -> Iterator[Callable[[], None]]:
    """Wait until the domain `name` may get a request, and lock it.

    This yields a function that unlocks it. Call that as soon as the request has arrived. If this
    process dies, the domain is free again after `hold`.
    """
    held = _acquire(database, name, delay, hold)

    def release() -> None:
        nonlocal held
        if held:
            held = False
            _release(database, name)

    try:
        yield release
    finally:
        release()


@retried
def close(database: Database, name: str, period: timedelta) -> None:
    """Block requests to a domain for `period`, as its Retry-After header asks."""
    with database.write() as connection:
        _ensure_row(connection, name)
        until = dialects.clock(connection) + min(period, _MAX_CLOSED)
        connection.execute(
            _update_row(name).where(domain.c.closed_until < until).values(closed_until=until)
        )


def _acquire(database: Database, name: str, delay: timedelta, hold: timedelta) -> bool:
    give_up = time.monotonic() + _MAX_QUEUE
    while time.monotonic() < give_up:
        with database.read() as connection:
            row = connection.execute(sa.select(domain).where(domain.c.name == name)).first()
            now = dialects.clock(connection)
        ready = max(row.last_request + delay, row.closed_until) if row else now
        if ready - now > MAX_WAIT:
            raise _postponed(name, ready)
        if ready <= now and not delay:
            return False
        if (
            ready <= now
            and not (row and row.held_until > now)
            and _take(database, name, delay, hold)
        ):
            return True
        time.sleep(max((ready - now).total_seconds(), 0) or _POLL)
    raise FetchFailure(Outcome.POSTPONED, f"Too many other requests are waiting for {name}.")


@retried
def _take(database: Database, name: str, delay: timedelta, hold: timedelta) -> bool:
    with database.write() as connection:
        _ensure_row(connection, name)
        now = dialects.clock(connection)
        free = (
            domain.c.last_request <= now - delay,
            domain.c.held_until <= now,
            domain.c.closed_until <= now,
        )
        taken = (
            _update_row(name).where(*free).values(last_request=now, held_until=now + hold + delay)
        )
        return connection.execute(taken).rowcount == 1


@retried
def _release(database: Database, name: str) -> None:
    with database.write() as connection:
        now = dialects.clock(connection)
        connection.execute(_update_row(name).values(last_request=now, held_until=now))


def _ensure_row(connection: sa.Connection, name: str) -> None:
    never = dict.fromkeys(("last_request", "held_until", "closed_until"), times.BEGINNING)
    dialects.put(connection, domain, [{"name": name, **never}], replacing=["name"])


def _update_row(name: str) -> sa.Update:
    return sa.update(domain).where(domain.c.name == name)


def _postponed(name: str, until: datetime) -> FetchFailure:
    when = times.iso(until.replace(microsecond=0))
    return FetchFailure(Outcome.POSTPONED, f"{name} has asked for no more requests until {when}.")
