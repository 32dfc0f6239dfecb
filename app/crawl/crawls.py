"""Reading crawls. A crawl is a list of URIs with options, and has the state of its latest run."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Self

import sqlalchemy as sa

from app import times
from app.agenda import creators, jobs
from app.agenda.creators import Creator
from app.agenda.jobs import Job
from app.agenda.tables import job
from app.archive.repositories.repos import Repository
from app.crawl import snapshots
from app.crawl.snapshots import CANCELLED, PAUSED, RUNNING, Snapshot
from app.crawl.tables import crawl, hand, seed, snapshot
from app.db.database import Database
from app.errors import Invalid, NotFound

MAX_ROUNDS = 100

_MAX_INTERVAL = timedelta(days=3650)


@dataclass(frozen=True)
class Options:
    rounds: int = 1
    per_domain: int = 100
    every: timedelta | None = None
    max_documents: int | None = None
    """No more URIs than this are visited in one run."""

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"every": None if self.every is None else times.duration(self.every)}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        known = {name: value for name, value in given.items() if value not in (None, "")}
        if "every" in known:
            known["every"] = times.parse_duration(str(known["every"]))
        return cls(**known)

    def check(self) -> None:
        counts = (self.per_domain, 1 if self.max_documents is None else self.max_documents)
        if not 1 <= self.rounds <= MAX_ROUNDS or not all(1 <= count <= 10**9 for count in counts):
            raise Invalid(f"A crawl has 1 to {MAX_ROUNDS} rounds, and its caps are 1 to a billion.")
        if self.every is not None and not timedelta(seconds=1) <= self.every <= _MAX_INTERVAL:
            raise Invalid("The interval must be from a second to ten years.")


@dataclass(frozen=True)
class Crawl:
    id: int
    repo_id: int
    name: str
    options: Options
    seeds: int
    paused: bool
    created: datetime
    job: Job
    latest: Snapshot | None
    error: str | None
    creator: Creator

    @property
    def open_run(self) -> Snapshot | None:
        return self.latest if self.latest and self.latest.is_open else None

    @property
    def is_stopped(self) -> bool:
        """Whether it has work left that its creator is no longer allowed to do."""
        return self.creator.is_stopped and bool(self.open_run or self.job.due)

    @property
    def state(self) -> str:
        if self.is_stopped:
            return "stopped"
        if self.paused or self.open_run:
            return PAUSED if self.paused else RUNNING
        if self.job.due is None:
            return self.latest.state if self.latest else CANCELLED
        return self.job.state

    def as_json(self, *, discreet: bool = False) -> dict[str, object]:
        return {
            "id": self.id,
            "name": self.name,
            "seeds": self.seeds,
            **self.options.as_json(),
            "state": self.state,
            "next_run": times.iso_or_none(self.job.due),
            "error": self.error,
            "latest": self.latest and self.latest.as_json(),
            **self.creator.as_json(discreet=discreet),
        }


def matching(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Crawl]:
    own = [
        crawl.c[name] for name in ("id", "repo_id", "name", "options", "seeds", "paused", "created")
    ]
    query = (
        sa.select(*own, *jobs.COLUMNS, *creators.COLUMNS).join_from(crawl, job).where(*conditions)
    )
    found = []
    for row in connection.execute(query.order_by(crawl.c.id.desc())).all():
        values = dict(zip((column.name for column in own), row, strict=False))
        end = len(own) + len(jobs.COLUMNS)
        scheduler, creator = Job(*row[len(own) : end]), Creator.from_row(*row[end:])
        latest = next(
            iter(snapshots.matching(connection, snapshot.c.crawl_id == values["id"], limit=1)), None
        )
        workers = workers_of(connection, latest.id) if latest and latest.is_open else []
        errors = [one.error for one in workers]
        values |= {
            "options": Options.from_json(values["options"]),
            "error": next(filter(None, errors), scheduler.error),
        }
        found.append(Crawl(**values, job=scheduler, latest=latest, creator=creator))
    return found


def of(database: Database, repo: Repository) -> list[Crawl]:
    with database.read() as connection:
        return matching(connection, crawl.c.repo_id == repo.id)


def find(connection: sa.Connection, repo: Repository, crawl_id: int) -> Crawl:
    for found in matching(
        connection, crawl.c.repo_id == repo.id, crawl.c.id == min(crawl_id, 1 << 31)
    ):
        return found
    raise NotFound(f"{repo} has no crawl {crawl_id}.")


def get(database: Database, repo: Repository, crawl_id: int) -> Crawl:
    with database.read() as connection:
        return find(connection, repo, crawl_id)


def seeds_of(connection: sa.Connection, crawl_id: int, limit: int, offset: int) -> list[str]:
    query = sa.select(seed.c.url).filter_by(crawl_id=crawl_id).order_by(seed.c.hash)
    return list(connection.scalars(query.limit(limit).offset(offset)))


def workers_of(connection: sa.Connection, snapshot_id: int) -> list[Job]:
    query = sa.select(*jobs.COLUMNS).join_from(hand, job).where(hand.c.snapshot_id == snapshot_id)
    return [Job(*row) for row in connection.execute(query)]
