"""What a snapshot found at each URI, and putting that into the archive."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from hashlib import md5
from typing import Any

import sqlalchemy as sa

from app.archive import keys
from app.archive.chains import State
from app.archive.writer import Writer
from app.crawl.tables import snapshot, visit
from app.fetch import observations
from app.fetch.observations import Observation
from app.fetch.outcomes import Outcome
from app.fetch.tables import observation
from app.fetch.urls import try_locate

# Codes of our own, so that every observation has a status: 6xx if no usable answer came, and 7xx if
# no request was made.
UNKNOWN = 600
CODES = {
    Outcome.UNKNOWN_HOST: 601,
    Outcome.NO_CONNECTION: 602,
    Outcome.TLS_ERROR: 603,
    Outcome.TIMEOUT: 604,
    Outcome.BROKEN_ANSWER: 605,
    Outcome.ROBOTS: 701,
    Outcome.NOT_PUBLIC: 702,
    Outcome.BAD_URL: 703,
    Outcome.POSTPONED: 704,
    Outcome.SKIPPED: 705,
}
GONE = (404, 410)


@dataclass(frozen=True)
class Visit:
    observation: Observation
    md5: bytes | None = None
    """Of the graph, if there was one."""

    @property
    def status(self) -> int:
        seen = self.observation
        if seen.status is not None and not 100 <= seen.status < 600:
            return CODES[Outcome.BROKEN_ANSWER]
        return CODES.get(seen.outcome) or seen.status or UNKNOWN


def md5_of(state: State) -> bytes | None:
    return None if state is None else md5(state, usedforsecurity=False).digest()


def save(writer: Writer, snapshot_id: int, time: datetime, visits: Sequence[Visit]) -> None:
    """`time` is when their documents are in the archive."""
    connection, rows = writer.history.connection, []
    for one in visits:
        seen, location = one.observation, try_locate(one.observation.url)
        observations.insert(connection, seen, writer.history.repo.id)
        is_redirected = seen.final_url != seen.url
        rows.append(
            {
                "snapshot_id": snapshot_id,
                "hash": keys.hashed(seen.url),
                "url": seen.url,
                "domain": location.domain if location else "",
                "status": one.status,
                "target": seen.final_url if is_redirected else None,
                "moved": is_redirected and seen.chain[0].status in (301, 308),
                "md5": one.md5,
                "archived": time if one.md5 else None,
                "observation_id": seen.id,
            }
        )
    if rows:
        connection.execute(sa.insert(visit), rows)
        documents = snapshot.c.documents + sum(one.md5 is not None for one in visits)
        counts = {"visited": snapshot.c.visited + len(rows), "documents": documents}
        connection.execute(sa.update(snapshot).where(snapshot.c.id == snapshot_id).values(counts))


def failures(
    connection: sa.Connection, snapshot_id: int, limit: int
) -> Sequence[sa.Row[*tuple[Any, ...]]]:
    query = sa.select(visit.c.url, visit.c.status, observation.c.outcome, observation.c.error)
    joined = query.join_from(visit, observation, observation.c.id == visit.c.observation_id)
    return connection.execute(
        joined.where(visit.c.snapshot_id == snapshot_id, visit.c.md5.is_(None)).limit(limit)
    ).all()
