"""What a run has yet to fetch: one queue for each pay-level domain (SWSE, section 5.1).

The URLs are in the table `frontier`, and the queues in `lane`. The caller holds the repository's
write lock for everything here.
"""

import re
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import sqlalchemy as sa

from app import times
from app.archive.storage import keys
from app.batching import batched
from app.crawl.tables import frontier, lane, seed
from app.db import dialects
from app.fetch.observations import Observation
from app.fetch.urls import document_of, try_locate
from app.rdf import nquads

_CREDIBILITY = 10  # the paper's μ
_URLS_PER_CLAIM = 20  # after these, the domain waits behind the others again
_UNLIMITED = 1e15
_MAX_LINKS = 10_000
# Extensions of files that hold no RDF. HTML is not among them, because it may hold RDFa.
_NO_RDF = re.compile(
    r"\.(jpe?g|png|gif|svg|webp|bmp|tiff?|ico|pdf|ps|docx?|xlsx?|pptx?|od[tsp]|csv|tsv|css|js|"
    r"mp[34g]|mpeg|og[gv]|wav|flac|avi|mov|webm|zip|tar|tgz|rar|7z|jar|exe|dmg|iso|woff2?|ttf)$",
    re.IGNORECASE,
)


@dataclass
class DomainQueue:
    domain: str
    lookups: int
    useful: int
    credit: float
    """How many more times this queue will be polled in this round."""
    waiting: deque[str] = field(default_factory=deque)
    is_drained: bool = False

    @property
    def credible_useful_ratio(self) -> float:
        return (self.useful + _CREDIBILITY) / (self.lookups + _CREDIBILITY)

    def next_url(self) -> str | None:
        """The next URL to fetch, if this round allows another.

        The paper skips polls at random. Charging 1 / ratio for each poll has the same effect, and
        is deterministic.
        """
        cost = 1 / self.credible_useful_ratio
        if not self.waiting or self.credit <= 0:
            return None
        self.credit -= cost
        return self.waiting.popleft()

    @property
    def is_exhausted(self) -> bool:
        return self.credit <= 0 or (self.is_drained and not self.waiting)


def links_in(state: bytes) -> set[str]:
    """The documents that could hold RDF, behind all IRIs including predicates and classes."""
    terms = dict.fromkeys(term for line in nquads.lines(state) for term in nquads.tokens(line)[:-1])
    urls = dict.fromkeys(document_of(nquads.iri_of(term)) for term in terms if nquads.is_iri(term))
    found = (location for url in urls if (location := try_locate(url)))
    useful = (one.url for one in found if not _NO_RDF.search(one.target.partition("?")[0]))
    return set(islice(filter(keys.is_valid, useful), _MAX_LINKS))


class Frontier:
    def __init__(self, connection: sa.Connection, snapshot_id: int) -> None:
        self.connection, self.snapshot_id = connection, snapshot_id
        self._urls = frontier.c.snapshot_id == snapshot_id
        self._queues = lane.c.snapshot_id == snapshot_id

    def add_seeds(self, crawl_id: int) -> None:
        """Queue the crawl's whole list as round 1, which has no cap for each domain."""
        own, value = seed.c.crawl_id == crawl_id, sa.literal
        urls = sa.select(
            value(self.snapshot_id),
            seed.c.hash,
            seed.c.url,
            seed.c.domain,
            value(1),
            value(0),
            value(False),
        )
        self.connection.execute(
            sa.insert(frontier).from_select(list(frontier.c)[:7], urls.where(own))
        )
        queues = sa.select(value(self.snapshot_id), seed.c.domain, value(0), value(0), value(0.0))
        self.connection.execute(
            sa.insert(lane).from_select(list(lane.c)[:5], queues.where(own).distinct())
        )
        self.open_round(None)

    def open_round(self, cap: int | None, *, listed_only: bool = False) -> int:
        """Start a round with at most `cap` URIs for each domain. Returns the most it will fetch."""
        waiting = [self._urls, frontier.c.done == sa.false()]
        if listed_only:
            waiting.append(frontier.c.round == 1)
        has_work = sa.exists().where(*waiting, frontier.c.domain == lane.c.domain)
        opened = sa.update(lane).where(self._queues, has_work)
        self.connection.execute(opened.values(credit=cap or _UNLIMITED, turn=times.BEGINNING))
        sizes = (
            sa.select(sa.func.count().label("size"))
            .where(*waiting)
            .group_by(frontier.c.domain)
            .subquery()
        )
        capped = sa.case((sizes.c.size > cap, cap), else_=sizes.c.size) if cap else sizes.c.size
        return int(self.connection.scalar(sa.select(sa.func.sum(capped))) or 0)

    def has_work(self, *, claimed: bool | None = None) -> bool:
        query = sa.select(lane.c.domain).where(self._queues, lane.c.turn.is_not(None))
        if claimed is not None:
            query = query.where(lane.c.job_id.is_not(None) if claimed else lane.c.job_id.is_(None))
        return self.connection.scalar(query.limit(1)) is not None

    def claim(self, job_id: int, count: int, round_number: int) -> list[DomainQueue]:
        """Claim the queues that have waited longest, each with its most linked-to URIs."""
        free = (self._queues, lane.c.turn.is_not(None), lane.c.job_id.is_(None))
        query = sa.select(lane.c.domain, lane.c.lookups, lane.c.useful, lane.c.credit).where(*free)
        queues = [
            DomainQueue(*row)
            for row in self.connection.execute(query.order_by(lane.c.turn).limit(count))
        ]
        for one in queues:
            self.connection.execute(self._update_queue(one).values(job_id=job_id))
            own = (self._urls, frontier.c.domain == one.domain, frontier.c.done == sa.false())
            best = sa.select(frontier.c.url).where(*own, frontier.c.round <= round_number)
            one.waiting += self.connection.scalars(
                best.order_by(frontier.c.inlinks.desc()).limit(_URLS_PER_CLAIM)
            )
            one.is_drained = len(one.waiting) < _URLS_PER_CLAIM
        return queues

    def save(self, one: DomainQueue, *, release: bool) -> None:
        values: dict[str, object] = {
            "lookups": one.lookups,
            "useful": one.useful,
            "credit": one.credit,
        }
        if release:
            values |= {"job_id": None, "turn": None if one.is_exhausted else times.now()}
        self.connection.execute(self._update_queue(one).values(values))

    def release_all(self, job_id: int) -> None:
        held = (self._queues, lane.c.turn.is_not(None), lane.c.job_id == job_id)
        self.connection.execute(sa.update(lane).where(*held).values(job_id=None))

    def mark_done(self, urls: Iterable[str]) -> None:
        if rows := self._rows(Counter(urls), 0, done=True):
            dialects.put(self.connection, frontier, rows, replacing=["done"])

    def mark_reached(self, targets: Iterable[str]) -> None:
        """Mark the targets of redirects as done, unless they are on the crawl's list."""
        if rows := self._rows(Counter(targets), 0, done=True):
            dialects.put(self.connection, frontier, rows, replacing=["hash"])
            found = frontier.c.hash.in_([row["hash"] for row in rows])
            self.connection.execute(
                sa.update(frontier).where(self._urls, found, frontier.c.round > 1).values(done=True)
            )

    def is_answered(self, url: str) -> bool:
        query = sa.select(frontier.c.visit_hash).where(
            self._urls, frontier.c.hash == keys.hashed(url)
        )
        return self.connection.scalar(query) is not None

    def mark_answered(self, seen: Observation) -> None:
        """Record which visit holds the responses for the URLs in its redirect chain."""
        if rows := self._rows(Counter(hop.url for hop in seen.chain), 0, done=True):
            rows = [row | {"visit_hash": keys.hashed(seen.url)} for row in rows]
            dialects.put(self.connection, frontier, rows, replacing=["visit_hash"])

    def add(self, inlinks: Counter[str], round_number: int) -> None:
        if rows := self._rows(inlinks, round_number, done=False):
            dialects.add_to(self.connection, frontier, rows, counters=["inlinks"])
            self._add_queues(rows)

    def extend_list(self, urls: Sequence[str], visits_left: int | None) -> None:
        """Add a sitemap's URLs to round 1, as many as the run may still visit."""
        if visits_left is not None:
            listed = self._urls, frontier.c.round == 1, frontier.c.done == sa.false()
            waiting = self.connection.scalar(sa.select(sa.func.count()).where(*listed)) or 0
            urls = urls[: max(0, visits_left - waiting)]
        for batch in batched(urls, 1000):
            rows = self._rows(Counter(batch), 1, done=False)
            dialects.put(self.connection, frontier, rows, replacing=["round"])
            self._add_queues(rows)

    def _add_queues(self, rows: list[dict[str, object]]) -> None:
        idle = {"snapshot_id": self.snapshot_id, "lookups": 0, "useful": 0, "credit": 0}
        queues = [idle | {"domain": domain} for domain in {row["domain"] for row in rows}]
        dialects.put(self.connection, lane, queues, replacing=["domain"])

    def _rows(
        self, inlinks: Counter[str], round_number: int, done: bool
    ) -> list[dict[str, object]]:
        common = {"snapshot_id": self.snapshot_id, "round": round_number, "done": done}
        return [
            {
                **common,
                "hash": keys.hashed(url),
                "url": url,
                "domain": location.domain,
                "inlinks": count,
            }
            for url, count in inlinks.items()
            if (location := try_locate(url))
        ]

    def _update_queue(self, one: DomainQueue) -> sa.Update:
        return sa.update(lane).where(self._queues, lane.c.domain == one.domain)
