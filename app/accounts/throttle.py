"""Limits on how often something may happen, counted in the database so that all hosts agree."""

from dataclasses import dataclass
from datetime import timedelta
from hashlib import sha256

import sqlalchemy as sa

from app import times
from app.accounts.tables import throttle
from app.db import dialects
from app.db.database import Database
from app.errors import Throttled

_STEPS = 10  # counts expire in this many steps over a period


@dataclass(frozen=True)
class Limit:
    what: str
    count: int
    period: timedelta

    def spend(self, database: Database, *who: object) -> None:
        """Count one attempt before it is made, so that many at once cannot slip through."""
        now, step = times.now(), self.period / _STEPS
        self._check(database, who, allowed=self.count - 1)  # a refused attempt costs no write
        expires = now - (now - times.BEGINNING) % step + self.period
        with database.write() as connection:
            row = {"bucket": self._bucket(who), "expires": expires, "count": 1}
            dialects.add_to(connection, throttle, [row])
        self._check(database, who, allowed=self.count)
        database.write_unless_busy(sa.delete(throttle).where(throttle.c.expires <= now))

    def refund(self, database: Database, *who: object) -> None:
        """Take back the latest attempt, which turned out to be of no concern."""
        own = throttle.c.bucket == self._bucket(who)
        with database.read() as connection:
            latest = connection.scalar(sa.select(sa.func.max(throttle.c.expires)).where(own))
        less = sa.update(throttle).values(count=throttle.c["count"] - 1)
        with database.write() as connection:
            connection.execute(less.where(own, throttle.c.expires == latest))

    def _check(self, database: Database, who: tuple[object, ...], allowed: int) -> None:
        now = times.now()
        query = sa.select(sa.func.sum(throttle.c["count"]), sa.func.min(throttle.c.expires))
        live = query.where(throttle.c.bucket == self._bucket(who), throttle.c.expires > now)
        with database.read() as connection:
            spent, first_expiry = connection.execute(live).one()
        if spent and spent > allowed:
            raise Throttled(self.what, int((first_expiry - now).total_seconds()) + 1)

    def _bucket(self, who: tuple[object, ...]) -> bytes:
        return sha256(ascii((self.what, *who)).encode()).digest()[:16]
