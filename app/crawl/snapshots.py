"""Snapshots: the runs of crawls. A repository's finished snapshots form one series in time."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.crawl import visits
from app.crawl.tables import frontier, lane, snapshot

RUNNING, PAUSED, DONE, CANCELLED = "running", "paused", "done", "cancelled"


@dataclass(frozen=True)
class Snapshot:
    id: int
    repo_id: int
    crawl_id: int | None
    """None if the snapshot was imported."""
    time: datetime
    state: str
    round: int
    planned: int
    """How many URIs will have been visited when this round ends, at most."""
    visited: int
    documents: int
    finished: datetime | None
    previous_id: int | None

    @property
    def is_open(self) -> bool:
        return self.state in (RUNNING, PAUSED)

    def as_json(self) -> dict[str, object]:
        shown = ("id", "state", "round", "planned", "visited", "documents")
        moments = {"datetime": times.iso(self.time), "finished": times.iso_or_none(self.finished)}
        return {name: getattr(self, name) for name in shown} | moments


def matching(
    connection: sa.Connection, *conditions: sa.ColumnElement[bool], limit: int | None = None
) -> list[Snapshot]:
    """The snapshots that meet the conditions, newest first."""
    query = (
        sa.select(snapshot)
        .where(*conditions)
        .order_by(snapshot.c.time.desc(), snapshot.c.id.desc())
    )
    return [Snapshot(**row._mapping) for row in connection.execute(query.limit(limit))]


def series(connection: sa.Connection, repo_id: int) -> list[Snapshot]:
    return matching(connection, snapshot.c.repo_id == repo_id, snapshot.c.state == DONE)[::-1]


def add(connection: sa.Connection, repo_id: int, crawl_id: int | None, time: datetime) -> int:
    start = {"state": RUNNING, "round": 1, "planned": 0, "visited": 0, "documents": 0}
    return connection.execute(
        sa.insert(snapshot).values(repo_id=repo_id, crawl_id=crawl_id, time=time, **start)
    ).lastrowid


def update(connection: sa.Connection, snapshot_id: int, **values: object) -> None:
    connection.execute(sa.update(snapshot).where(snapshot.c.id == snapshot_id).values(values))


def close(connection: sa.Connection, repo_id: int, snapshot_id: int, state: str) -> None:
    update(connection, snapshot_id, state=state, finished=times.now(), planned=snapshot.c.visited)
    for table in (frontier, lane):
        connection.execute(sa.delete(table).where(table.c.snapshot_id == snapshot_id))
    previous = None
    for one in series(connection, repo_id):
        if one.previous_id != previous:
            update(connection, one.id, previous_id=previous)
        previous = one.id
    if state == DONE:
        visits.align_md5s(connection, repo_id, snapshot_id)
