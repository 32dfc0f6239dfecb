"""Jobs as rows. The queue only carries hints, so losing it loses nothing."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from app import times
from app.agenda.tables import job
from app.db import dialects
from app.db.database import Database

_BATCH = 100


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
    """A job that is due now."""
    idle = {"sent_until": times.BEGINNING, "leased_until": times.BEGINNING, "attempts": 0}
    new = sa.insert(job).values(kind=kind, repo_id=repo_id, due=dialects.clock(connection), **idle)
    return connection.execute(new).lastrowid


def schedule(connection: sa.Connection, job_id: int, due: datetime | None) -> None:
    """Say when a job is next due, or with None that it is not. That holds even if it is running."""
    values = {"due": due, "sent_until": times.BEGINNING}
    connection.execute(sa.update(job).where(job.c.id == job_id).values(values))


def remove(connection: sa.Connection, job_id: int) -> None:
    connection.execute(sa.delete(job).where(job.c.id == job_id))


def take_due(database: Database, again_after: timedelta) -> list[int]:
    """Jobs to put on the queue. If one is not claimed in time, it is given out again."""
    with database.read() as connection:
        now = dialects.clock(connection)
        ready = (job.c.due <= now, job.c.leased_until <= now, job.c.sent_until <= now)
        due = list(
            connection.scalars(sa.select(job.c.id).where(*ready).order_by(job.c.due).limit(_BATCH))
        )
    if due:
        with database.write() as connection:
            connection.execute(
                sa.update(job).where(job.c.id.in_(due)).values(sent_until=now + again_after)
            )
    return due
