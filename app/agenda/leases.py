"""Leases: a worker may run a job for as long as it keeps renewing the job's lease.

A worker that was thought dead may still be working. So a result counts only if it is stored in the
same transaction as `Lease.finish` or `Lease.confirm`, which fail once the lease has passed to
another worker. They also fail once the job's creator may no longer write, and such a job cannot be
claimed.
"""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from app import times
from app.accounts.users import SERVICE
from app.agenda import creators, timing
from app.agenda.tables import job
from app.db import dialects, galera
from app.db.collisions import Collision, retried
from app.db.database import Database
from app.errors import Conflict, EverwasError, Unavailable

_MAX_INTERRUPTIONS = 3
_FIRST_RETRY = timedelta(minutes=1)
_LAST_RETRY = timedelta(hours=6)


class LeaseLost(Conflict):
    def __init__(self) -> None:
        super().__init__("This job was removed, or another worker has taken it over.")


@dataclass(frozen=True)
class Lease:
    job_id: int
    repo_id: int | None
    kind: str
    token: int
    started: datetime
    due: datetime | None
    attempts: int
    """The number of runs since the last successful one, including this run."""
    interrupted: bool
    creator: creators.Creator | None = None
    """The user for whom the job runs. None for the service's own jobs."""

    @property
    def author(self) -> str:
        return self.creator.name if self.creator else SERVICE

    def confirm(self, connection: sa.Connection, **values: object) -> None:
        self._update(connection, **values)
        galera.stamp(connection, job.c.attempts, job.c.id == self.job_id)
        self._confirm_permission(connection)

    def finish(
        self, connection: sa.Connection, due: datetime | None, error: str | None = None
    ) -> None:
        """End the run. The job is next due at `due`, unless it was rescheduled during the run."""
        self._release(connection, due, error)
        self._confirm_permission(connection)

    def postpone(self, database: Database, pause: timedelta) -> None:
        """Give the job back without having run it. Its earlier failures still count."""
        kept = {"attempts": self.attempts - 1, "error": job.c.error, "finished": job.c.finished}
        database.retrying(lambda own: self._release(own, dialects.clock(own) + pause, None, **kept))

    def _confirm_permission(self, connection: sa.Connection) -> None:
        if self.creator:
            creators.confirm(connection, self.creator.id, self.repo_id)

    def _update(self, connection: sa.Connection, **values: object) -> None:
        own = sa.update(job).where(job.c.id == self.job_id, job.c.lease == self.token)
        if connection.execute(own.values({"lease": self.token} | values)).rowcount != 1:
            raise LeaseLost

    def _release(
        self, connection: sa.Connection, due: datetime | None, error: str | None, /, **kept: object
    ) -> None:
        unchanged = job.c.due.is_not_distinct_from(self.due)
        values = {
            "due": sa.case((unchanged, sa.literal(due, job.c.due.type)), else_=job.c.due),
            "lease": None,
            "leased_until": times.BEGINNING,
            "sent_until": times.BEGINNING,
            "attempts": self.attempts if error else 0,
            "finished": dialects.clock(connection),
            "error": error,
        }
        self._update(connection, **values | kept)


@retried
def claim(
    database: Database, job_id: int, length: timedelta, *, early: bool = False
) -> Lease | None:
    """Take the lease on a job.

    Returns None if the job is gone, stopped or running elsewhere. Unless `early` is set, it also
    returns None if the job is not due.
    """
    with database.write() as connection:
        row = connection.execute(sa.select(job).where(job.c.id == job_id).with_for_update()).first()
        now = dialects.clock(connection)
        if row is None or row.leased_until > now or not (early or (row.due and row.due <= now)):
            return None
        if (creator := creators.of_job(connection, job_id)) and creator.is_stopped:
            return None
        lease = Lease(
            job_id,
            row.repo_id,
            row.kind,
            secrets.randbits(63),
            now,
            row.due,
            row.attempts + 1,
            row.lease is not None,
            creator,
        )
        own = sa.update(job).where(job.c.id == job_id).values(started=now, attempts=lease.attempts)
        connection.execute(own.values(lease=lease.token, leased_until=now + length))
    return lease


@contextmanager
def holding(database: Database, lease: Lease, length: timedelta) -> Iterator[None]:
    """Keep renewing the lease while the block runs. On failure, record it and schedule a retry."""
    done = threading.Event()

    def extend(connection: sa.Connection) -> None:
        lease._update(connection, leased_until=dialects.clock(connection) + length)

    def release(due: datetime | None, error: str | None) -> None:
        with suppress(Unavailable, LeaseLost):
            database.retrying(lambda connection: lease._release(connection, due, error))

    def renew() -> None:
        while not done.wait(length.total_seconds() / 4):
            with suppress(Unavailable, LeaseLost):
                database.retrying(extend)

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        if lease.interrupted and lease.attempts % (_MAX_INTERRUPTIONS + 1) == 0:
            # This job may be what kills the workers. Postpone it, so that other jobs can run.
            raise Unavailable("Its worker stopped several times while running it.")
        yield
    except (creators.Stopped, Collision):
        # This is not a failure. The job stays due, to run when its creator may write again, or to
        # be retried after the collision.
        release(lease.due, None)
        raise
    except Exception as error:
        known = isinstance(error, EverwasError)
        message = (
            str(error) if known else "It failed unexpectedly. The worker's log has the details."
        )
        pause = timing.backoff(lease.attempts, _FIRST_RETRY, _LAST_RETRY)
        release(times.now() + pause, message[:2000])
        raise
    finally:
        done.set()
        renewer.join()


@contextmanager
def taking(database: Database, job_id: int, length: timedelta) -> Iterator[Lease]:
    """Hold a job's lease for a command, due or not, as soon as nobody else is running the job.

    It runs even if workers have died on it, since it keeps no other job waiting here.
    """
    while not (lease := claim(database, job_id, length, early=True)):
        with database.read() as connection:
            if connection.scalar(sa.select(job.c.id).where(job.c.id == job_id)) is None:
                raise LeaseLost
            if creator := creators.of_job(connection, job_id):
                creator.check()
        time.sleep(0.2)
    with holding(database, replace(lease, interrupted=False), length):
        yield lease
