"""Requesting each URL once in a run, however many URIs redirect to it (SWSE, algorithm 1).

If a visit reaches a URL that another visit has requested, it stops there and copies the rest of the
other's redirect chain. Stored visits are found through the frontier, and visits in progress in this
job are waited for. If two jobs reach a URL at the same moment, both request it.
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
from app.fetch.observations import Observation, from_row
from app.fetch.outcomes import Outcome
from app.fetch.tables import observation


@dataclass(eq=False)
class _Attempt:
    ended: threading.Event = field(default_factory=threading.Event)
    result: Fetched | None = None
    md5: bytes | None = None
    waits_for: "_Attempt | None" = None


class _AlreadyFetched(Exception):
    def __init__(self, fetched: Fetched, md5: bytes | None) -> None:
        self.fetched, self.md5 = fetched, md5


class Fetcher:
    """Fetches for one worker job. All of that job's threads share it."""

    def __init__(self, client: Client, snapshot_id: int) -> None:
        self._client, self._snapshot_id = client, snapshot_id
        self._lock = threading.Lock()
        self._by_requested_url: dict[str, _Attempt] = {}
        self._attempts: dict[str, _Attempt] = {}

    def fetch(self, url: str) -> tuple[Fetched, bytes | None]:
        """Fetch a URL. If another visit has stored its graph, return its MD5 and no state."""
        own = self._attempts[url] = _Attempt()
        try:
            own.result = documents.attempt(
                self._client, url, before=lambda seen, hop: self._check(own, seen, hop)
            )
        except _AlreadyFetched as repeat:
            own.result, own.md5 = repeat.fetched, repeat.md5
        finally:
            own.ended.set()
        return own.result, own.md5

    def forget(self, stored: list[Visit]) -> None:
        finished = {self._attempts.pop(one.observation.url) for one in stored}
        with self._lock:
            self._by_requested_url = {
                url: one for url, one in self._by_requested_url.items() if one not in finished
            }

    def _check(self, own: _Attempt, seen: Observation, url: str) -> None:
        with self._lock:
            other = last = self._by_requested_url.setdefault(url, own)
            while last.waits_for:
                last = last.waits_for
            if last is not own:  # otherwise two visits to a redirect loop would deadlock
                own.waits_for = other
        if own.waits_for:
            other.ended.wait()
            with self._lock:
                own.waits_for = None
            if other.result and (joined := _joined(seen, url, other.result.observation)):
                raise _AlreadyFetched(replace(other.result, observation=joined), other.md5)
        self._check_stored(seen, url)

    def _check_stored(self, seen: Observation, url: str) -> None:
        query = sa.select(observation, visit.c.md5).where(
            frontier.c.snapshot_id == self._snapshot_id,
            frontier.c.hash == keys.hashed(url),
            visit.c.snapshot_id == self._snapshot_id,
            visit.c.hash == frontier.c.visit_hash,
            observation.c.id == visit.c.observation_id,
        )
        row = self._client.database.first(query)
        if row and (joined := _joined(seen, url, from_row(row))):
            raise _AlreadyFetched(Fetched(joined), row.md5)


def _joined(seen: Observation, url: str, earlier: Observation) -> Observation | None:
    """Continue `seen` with the chain of an `earlier` observation from `url` on, if possible."""
    urls = [hop.url for hop in earlier.chain]
    if url not in urls or earlier.outcome in (Outcome.REDIRECT_LOOP, Outcome.POSTPONED):
        return None
    chain = seen.chain + earlier.chain[urls.index(url) :]
    return replace(earlier, url=seen.url, time=seen.time, chain=chain, id=None)
