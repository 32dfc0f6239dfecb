"""Limits on how often something may happen, counted in the database so that all hosts agree."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from hashlib import sha256
from operator import eq

import sqlalchemy as sa

from app import times
from app.accounts.tables import throttle
from app.db import dialects
from app.db.database import Database
from app.errors import Throttled

_STEPS = 10  # counts expire in this many steps over a period
_SWEPT_AT_ONCE = 100
_KEY = throttle.c.bucket, throttle.c.expires


@dataclass(frozen=True)
class Limit:
    what: str
    count: int
    period: timedelta

    def spend(self, database: Database, *who: object) -> None:
        """Count one attempt before it is made, so that many at once cannot slip through."""
        attempt = Attempt(database, {self: who})
        if refusal := database.retrying(partial(attempt.settle, counts=True)):
            raise refusal

    def refund(self, database: Database, *who: object) -> None:
        """Take back the latest attempt, because it should not count after all."""
        own = throttle.c.bucket == self.bucket(who)
        latest = database.scalar(sa.select(sa.func.max(throttle.c.expires)).where(own))
        less = sa.update(throttle).values(count=throttle.c["count"] - 1)
        database.execute(less.where(own, throttle.c.expires == latest))

    def bucket(self, who: tuple[object, ...]) -> bytes:
        return sha256(ascii((self.what, *who)).encode()).digest()[:16]

    def expiry(self, now: datetime) -> datetime:
        return now - (now - times.BEGINNING) % (self.period / _STEPS) + self.period


class Attempt:
    """One attempt under several limits. If one is already reached, it raises without writing."""

    def __init__(self, database: Database, limits: Mapping[Limit, tuple[object, ...]]) -> None:
        self._limits = {limit.bucket(who): limit for limit, who in limits.items()}
        old = sa.select(*_KEY).where(throttle.c.expires <= times.now()).limit(_SWEPT_AT_ONCE)
        with database.read() as connection:
            if refusal := self._refusal(connection):
                raise refusal
            expired = connection.execute(old).all()
        if expired:  # delete by primary key, or MariaDB would also lock the rows in use
            each = (sa.and_(*map(eq, _KEY, row)) for row in expired)
            database.write_unless_busy(sa.delete(throttle).where(sa.or_(*each)))

    def settle(self, connection: sa.Connection, *, counts: bool) -> Throttled | None:
        """Check the limits under a lock, and count the attempt if `counts`. Returns any refusal.

        Call this first in the transaction. The check does not depend on `counts`, so a refusal
        reveals nothing about it. Raise the refusal only after committing, because rolling back an
        insert can deadlock the transactions that wait for it.
        """
        now = times.now()
        rows = [
            {"bucket": bucket, "expires": self._limits[bucket].expiry(now), "count": 1}
            for bucket in sorted(self._limits)
        ]
        dialects.add_to(connection, throttle, rows)  # a real write, so other nodes see it too
        if (refusal := self._refusal(connection, own=1)) or not counts:
            dialects.add_to(connection, throttle, [row | {"count": -1} for row in rows])
        return refusal

    def _refusal(self, connection: sa.Connection, own: int = 0) -> Throttled | None:
        now, count = times.now(), throttle.c["count"]
        live = sa.select(sa.func.sum(count), sa.func.min(throttle.c.expires)).where(
            throttle.c.expires > now, count > 0
        )
        for bucket, limit in self._limits.items():
            spent, first_expiry = connection.execute(live.where(throttle.c.bucket == bucket)).one()
            if spent and spent - own >= limit.count:
                return Throttled(limit.what, int((first_expiry - now).total_seconds()) + 1)
        return None
