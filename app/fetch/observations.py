"""Observations: the stored record of every attempt to fetch a URL."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app import hints, times
from app.archive.repositories import disk_use
from app.archive.storage import keys
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.errors import NotFound
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.tables import observation, redirect
from app.fetch.urls import MAX_URL, try_locate

_INSERT = sa.insert(observation)


@dataclass
class Hop:
    """One request in a chain of redirects. It has no status if no response came."""

    url: str
    status: int | None = None
    headers: dict[str, str] = field(default_factory=dict)


@dataclass
class Observation:
    url: str
    purpose: str
    """Such as `document`, `robots` or `context`."""
    time: datetime = field(default_factory=lambda: times.now())
    outcome: Outcome = Outcome.OK
    chain: list[Hop] = field(default_factory=list)
    error: str | None = None
    graph_hash: bytes | None = None
    """The checksum that the graph would have as the description of its final URL."""
    id: int | None = None

    @property
    def status(self) -> int | None:
        return self.chain[-1].status if self.chain else None

    @property
    def final_url(self) -> str:
        return self.chain[-1].url if self.chain else self.url

    def fail(self, failure: FetchFailure) -> None:
        # Hints are left out, since nobody can give options for a document that is fetched.
        self.outcome, self.error = failure.outcome, hints.worded(str(failure), {})[:2000]

    def as_json(self) -> dict[str, object]:
        graph_hash = self.graph_hash and self.graph_hash.hex()
        return asdict(self) | {
            "time": times.iso(self.time),
            "status": self.status,
            "graph_hash": graph_hash,
        }


def from_row(row: sa.Row[*tuple[Any, ...]]) -> Observation:
    outcome, chain = Outcome(row.outcome), [Hop(**hop) for hop in row.chain]
    return Observation(
        row.url, row.purpose, row.time, outcome, chain, row.error, row.graph_hash, row.id
    )


def insert(connection: sa.Connection, seen: Observation, repo_id: int | None) -> None:
    url = seen.url[:MAX_URL].encode(errors="replace").decode()
    row = {
        "repo_id": repo_id,
        "hash": keys.hashed(url),
        "url": url,
        "time": seen.time,
        "purpose": seen.purpose,
        "outcome": seen.outcome.value,
        "status": seen.status,
        "error": seen.error,
        "graph_hash": seen.graph_hash,
        "chain": [asdict(hop) for hop in seen.chain],
    }
    seen.id = connection.execute(_INSERT, row).lastrowid
    if repo_id is not None and seen.graph_hash:
        _note_redirect(connection, seen, repo_id)


def _note_redirect(connection: sa.Connection, seen: Observation, repo_id: int) -> None:
    """Keep the table `redirect` up to date: where a URL last led to RDF, if it was redirected."""
    own = {"document": keys.number(seen.url), "repo_id": repo_id}
    if seen.final_url != seen.url and (target := try_locate(seen.final_url)):
        row = {"target": seen.final_url, "domain": keys.number(target.domain), "twin": _twin(seen)}
        dialects.put(connection, redirect, [own | row])
    else:
        connection.execute(sa.delete(redirect).filter_by(**own))


def _twin(seen: Observation) -> str | None:
    """The URL, if it redirects permanently from http to https or the other way round."""
    without_scheme = [hop.url.partition(":")[2] for hop in seen.chain[:2]]
    is_same = len(without_scheme) == 2 and without_scheme[0] == without_scheme[1]
    return seen.url if is_same and seen.chain[0].status in (301, 308) else None


@retried
def save(database: Database, seen: Observation, repo_id: int | None) -> None:
    """The owner's disk limit is checked before a job fetches, so it does not refuse this."""
    try:
        with (
            database.write() as connection,
            disk_use.charging(database, connection, repo_id, may_exceed=True),
        ):
            insert(connection, seen, repo_id)
    except sa.exc.IntegrityError as error:
        raise NotFound("The repository has been deleted.") from error


def latest(
    database: Database,
    repo_id: int | None,
    *,
    url: str | None = None,
    before: int | None = None,
    limit: int,
) -> list[Observation]:
    query = sa.select(observation).where(observation.c.repo_id == repo_id)
    if url is not None:
        query = query.where(observation.c.hash == keys.hashed(url))
    if before is not None:
        query = query.where(observation.c.id < before)
    rows = database.rows(query.order_by(observation.c.id.desc()).limit(limit))
    return [from_row(row) for row in rows]
