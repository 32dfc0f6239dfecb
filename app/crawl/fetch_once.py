"""Asking for each URL once in a run, however many URIs redirect to it (SWSE, algorithm 1).

A visit that comes to a URL which another has asked for ends there, and takes over the rest of that
one's chain. Stored visits are found through the frontier, and those under way in this job are
waited for. Two jobs that come to a URL at the same moment both ask for it.
"""

import threading
from dataclasses import dataclass, field, replace

import sqlalchemy as sa

from app.archive.storage import keys
from app.crawl.tables import frontier, visit
from app.crawl.visits import Visit
from app.fetch import documents
from app.fetch.client import Client
from app.fetch.documents import Fetched
from app.fetch.observations import Hop, Observation
from app.fetch.outcomes import Outcome
from app.fetch.tables import observation


@dataclass(eq=False)
class _Attempt:
    ended: threading.Event = field(default_factory=threading.Event)
    result: Fetched | None = None
    md5: bytes | None = None
    waits_for: "_Attempt | None" = None


class _Repeat(Exception):
    def __init__(self, fetched: Fetched, md5: bytes | None) -> None:
        self.fetched, self.md5 = fetched, md5


class Fetcher:
    """For one job's share of a run. Its threads share it."""

    def __init__(self, client: Client, snapshot_id: int) -> None:
        self._client, self._snapshot_id = client, snapshot_id
        self._lock = threading.Lock()
        self._askers: dict[str, _Attempt] = {}
        self._attempts: dict[str, _Attempt] = {}

    def fetch(self, url: str) -> tuple[Fetched, bytes | None]:
        """With the MD5 of a graph that is in the archive already, and so comes without a state."""
        own = self._attempts[url] = _Attempt()
        try:
            own.result = documents.attempt(
                self._client, url, before=lambda seen, hop: self._check(own, seen, hop)
            )
        except _Repeat as repeat:
            own.result, own.md5 = repeat.fetched, repeat.md5
        finally:
            own.ended.set()
        return own.result, own.md5

    def forget(self, stored: list[Visit]) -> None:
        over = {self._attempts.pop(one.observation.url) for one in stored}
        with self._lock:
            self._askers = {url: one for url, one in self._askers.items() if one not in over}

    def _check(self, own: _Attempt, seen: Observation, url: str) -> None:
        with self._lock:
            other = last = self._askers.setdefault(url, own)
            while last.waits_for:
                last = last.waits_for
            if last is not own:  # or else two visits to one loop would wait for each other
                own.waits_for = other
        if own.waits_for:
            other.ended.wait()
            with self._lock:
                own.waits_for = None
            if other.result and (joined := _joined(seen, url, other.result.observation)):
                raise _Repeat(replace(other.result, observation=joined), other.md5)
        self._check_stored(seen, url)

    def _check_stored(self, seen: Observation, url: str) -> None:
        query = sa.select(observation, visit.c.md5).where(
            frontier.c.snapshot_id == self._snapshot_id,
            frontier.c.hash == keys.hashed(url),
            visit.c.snapshot_id == self._snapshot_id,
            visit.c.hash == frontier.c.visit_hash,
            observation.c.id == visit.c.observation_id,
        )
        with self._client.database.read() as connection:
            row = connection.execute(query).first()
        if row:
            chain = [Hop(**hop) for hop in row.chain]
            earlier = Observation(
                row.url,
                row.purpose,
                row.time,
                Outcome(row.outcome),
                chain,
                row.error,
                row.graph_hash,
            )
            if joined := _joined(seen, url, earlier):
                raise _Repeat(Fetched(joined), row.md5)


def _joined(seen: Observation, url: str, earlier: Observation) -> Observation | None:
    urls = [hop.url for hop in earlier.chain]
    if url not in urls or earlier.outcome in (Outcome.REDIRECT_LOOP, Outcome.POSTPONED):
        return None
    chain = seen.chain + earlier.chain[urls.index(url) :]
    return replace(earlier, url=seen.url, time=seen.time, chain=chain, id=None)
