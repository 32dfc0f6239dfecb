"""Jobs as database rows. The Huey queue only says which rows to check, so it is safe to lose."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from app import times
from app.agenda import creators
from app.agenda.tables import job
from app.archive.repositories.repos import DELETED_IDS
from app.db import dialects
from app.db.database import Database

_BATCH = 100
# The jobs of a deleted repository are kept unchanged but do not run, in case it is restored.
_IS_SUSPENDED = job.c.repo_id.is_not(None) & job.c.repo_id.in_(DELETED_IDS)


@dataclass(frozen=True)
class Job:
    id: int
    kind: str
    due: datetime | None
    leased_until: datetime
    attempts: int
    started: datetime | None
    finished: datetime | None
    error: str | None

    @property
    def state(self) -> str:
        now = times.now()
        if self.leased_until > now:
            return "running"
        if self.due is not None and self.due <= now:
            return "waiting"
        return "failed" if self.error else "scheduled" if self.due else "done"

    def as_json(self) -> dict[str, object]:
        moments = {
            name: times.iso_or_none(getattr(self, name)) for name in ("due", "started", "finished")
        }
        return {"state": self.state, **moments, "error": self.error}


COLUMNS = tuple(job.c[name] for name in Job.__dataclass_fields__)


def add(connection: sa.Connection, kind: str, repo_id: int | None) -> int:
    """Create a job that is due now, and return its id."""
    idle = {"sent_until": times.BEGINNING, "leased_until": times.BEGINNING, "attempts": 0}
    new = sa.insert(job).values(kind=kind, repo_id=repo_id, due=dialects.clock(connection), **idle)
    return connection.execute(new).lastrowid


def schedule(connection: sa.Connection, job_id: int, due: datetime | None) -> None:
    """Set when a job is next due, or None for never. This holds even if the job is running."""
    values = {"due": due, "sent_until": times.BEGINNING}
    connection.execute(sa.update(job).where(job.c.id == job_id).values(values))


def remove(connection: sa.Connection, job_id: int) -> None:
    connection.execute(sa.delete(job).where(job.c.id == job_id))


def is_suspended(database: Database, job_id: int) -> bool:
    query = sa.select(job.c.id).where(job.c.id == job_id, _IS_SUSPENDED)
    return database.scalar(query) is not None


def client_of(database: Database, job_id: int) -> int | str | None:
    """Whom a job counts against: its creator, or else all the service's jobs of its kind."""
    row = database.first(sa.select(job.c.user_id, job.c.kind).filter_by(id=job_id))
    return row and (row.user_id or row.kind)


def take_due(database: Database, again_after: timedelta) -> list[int]:
    """The ids of jobs to queue. A job not claimed within `again_after` is returned again."""
    with database.read() as connection:
        now = dialects.clock(connection)
        is_ready = job.c.due <= now, job.c.leased_until <= now, job.c.sent_until <= now
        query = sa.select(job.c.id).where(*is_ready, ~_IS_SUSPENDED, creators.MAY_RUN)
        due = list(connection.scalars(query.order_by(job.c.due).limit(_BATCH)))
    if due:
        sent = sa.update(job).where(job.c.id.in_(due)).values(sent_until=now + again_after)
        database.execute(sent)
    return due
