"""What a snapshot found at each URI, and storing that."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from hashlib import md5
from typing import Any

import sqlalchemy as sa

from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.chains import State
from app.archive.write.writer import Writer
from app.crawl.tables import snapshot, visit
from app.fetch import observations
from app.fetch.outcomes import Outcome
from app.fetch.tables import observation
from app.fetch.urls import try_locate
from app.rdf import blank, nquads

# Everwas's own status codes, so that every observation has a status: 6xx if no usable response
# came, and 7xx if no request was made.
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
PERMANENT = (301, 308)


@dataclass(frozen=True)
class Visit:
    observation: observations.Observation
    md5: bytes | None = None
    """The MD5 of the graph, if there was one."""
    is_repeat: bool = False
    """Whether another visit of the snapshot has led to the same document."""

    @property
    def status(self) -> int:
        seen = self.observation
        if seen.status is not None and not 100 <= seen.status < 600:
            return CODES[Outcome.BROKEN_ANSWER]
        return CODES.get(seen.outcome) or seen.status or UNKNOWN


def md5_of(state: State) -> bytes | None:
    """The MD5 of a graph.

    Blank-node labels depend on the key, so they are made again without it. Otherwise a document
    that has only moved would look changed.
    """
    if state and b"_:" in state:
        state = blank.normalise("", nquads.lines(state))
    return None if state is None else md5(state, usedforsecurity=False).digest()


def md5s_of(state: State) -> set[bytes | None]:
    """The graph's MD5, and the one that earlier Everwas releases stored, which kept the labels."""
    return set() if state is None else {md5_of(state), md5(state, usedforsecurity=False).digest()}


def align_md5s(connection: sa.Connection, repo_id: int, snapshot_id: int) -> None:
    """Replace MD5s that earlier Everwas releases stored by the current kind.

    That is possible where this snapshot and an adjacent one have seen the same graph.
    """
    other, seen, seen_by_other = visit.alias("other"), observation.alias(), observation.alias()
    previous = sa.select(snapshot.c.previous_id).filter_by(id=snapshot_id)
    following = sa.select(snapshot.c.id).filter_by(repo_id=repo_id, previous_id=snapshot_id)
    adjacent = [*connection.scalars(previous), *connection.scalars(following)]
    pairs = sa.select(
        visit.c.hash.label("uri"), other.c.md5.label("old"), visit.c.md5.label("new")
    ).where(
        visit.c.snapshot_id == snapshot_id,
        other.c.snapshot_id.in_([number for number in adjacent if number]),
        other.c.hash == visit.c.hash,
        other.c.md5 != visit.c.md5,
        seen.c.id == visit.c.observation_id,
        seen_by_other.c.id == other.c.observation_id,
        seen.c.graph_hash == seen_by_other.c.graph_hash,
    )
    if rows := [dict(row) for row in connection.execute(pairs).mappings()]:
        outdated = sa.update(visit).where(
            visit.c.snapshot_id.in_(sa.select(snapshot.c.id).filter_by(repo_id=repo_id)),
            visit.c.hash == sa.bindparam("uri"),
            visit.c.md5 == sa.bindparam("old"),
        )
        connection.execute(outdated.values(md5=sa.bindparam("new")), rows)


def save(writer: Writer, snapshot_id: int, time: datetime, visits: Sequence[Visit]) -> None:
    """Store visits, and update the snapshot's counts. Their documents are archived at `time`."""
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
                "moved": bool(seen.chain) and seen.chain[0].status in PERMANENT,
                "md5": one.md5,
                "archived": time if one.md5 else None,
                "observation_id": seen.id,
            }
        )
    if rows:
        connection.execute(sa.insert(visit), rows)
        documents = snapshot.c.documents + sum(
            bool(one.md5) and not one.is_repeat for one in visits
        )
        counts = {"visited": snapshot.c.visited + len(rows), "documents": documents}
        connection.execute(sa.update(snapshot).where(snapshot.c.id == snapshot_id).values(counts))


def failures(
    connection: sa.Connection, snapshot_id: int, limit: int
) -> Sequence[sa.Row[*tuple[Any, ...]]]:
    query = sa.select(visit.c.url, visit.c.status, observation.c.outcome, observation.c.error)
    joined = query.join_from(visit, observation, observation.c.id == visit.c.observation_id)
    failed = visit.c.md5.is_(None), observation.c.outcome != Outcome.SITEMAP.value
    return connection.execute(
        joined.where(visit.c.snapshot_id == snapshot_id, *failed).limit(limit)
    ).all()


def stored_by_others(history: History, wanted: Sequence[str], time: datetime) -> set[str]:
    """The keys whose description at `time` no crawl has stored, so that none may delete it."""
    found = set()
    runs = sa.select(snapshot.c.id).filter_by(repo_id=history.repo.id)
    for key, state in zip(wanted, history.states(wanted, time), strict=True):
        if state is None:
            continue
        seen = sa.select(visit.c.hash).where(visit.c.snapshot_id.in_(runs)).limit(1)
        seen = seen.where(visit.c.md5.in_(md5s_of(state)))
        # The second way, for a document that was reached by a redirect, has no index.
        ways = visit.c.hash == keys.hashed(key), visit.c.target == key
        if not any(history.connection.execute(seen.where(way)).first() for way in ways):
            found.add(key)
    return found
