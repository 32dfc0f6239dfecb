"""A hand: one job that works on a run. It takes lanes, fetches from each in a thread, and stores.

A hand that leaves lanes unclaimed hires another, which any worker can take, and one that finds
nothing to do retires. A URI is marked done in the transaction that stores its result, so after a
crash it is fetched again. Lanes belong to the job, and pass with it to whoever runs it next.
"""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import sqlalchemy as sa

from app.agenda import creators, jobs, leases
from app.agenda.leases import Lease, LeaseLost
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import State
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.crawl import control, crawls, dead_documents, fetch_once, snapshots, visits
from app.crawl.crawls import Crawl
from app.crawl.frontier import Frontier, Lane, links_in
from app.crawl.snapshots import DONE, RUNNING, Snapshot
from app.crawl.tables import crawl, hand, snapshot
from app.crawl.visits import GONE, Visit
from app.db import dialects
from app.fetch.client import Client
from app.fetch.outcomes import FetchFailure, Outcome

_SHIFT = 60  # seconds, after which other jobs get a chance at the worker
_GATHER = 0.1  # seconds for which results are collected, to be stored together
_HIRING_PAUSE = 2

Progress = Callable[[Snapshot], None]


@dataclass(frozen=True)
class _Result:
    lane: Lane
    visit: Visit
    state: State
    links: set[str]
    listed: Sequence[str] = ()


def run(archive: Archive, lease: Lease, progress: Progress = lambda run: None) -> None:
    with archive.database.read() as connection:
        snapshot_id = connection.scalar(
            sa.select(hand.c.snapshot_id).where(hand.c.job_id == lease.job_id)
        )
    if snapshot_id is None:
        raise LeaseLost
    _CrawlWorker(archive, lease, snapshot_id, progress).work()


def run_here(archive: Archive, repo: Repository, started: Crawl, progress: Progress) -> Snapshot:
    """Work on a crawl's run in this process, beside any workers, until it ends or is paused."""
    database, length = archive.database, archive.settings.job_lease
    assert started.latest
    while True:
        with database.read() as connection:
            found = snapshots.matching(connection, snapshot.c.id == started.latest.id)
            hands = crawls.workers_of(connection, started.latest.id)
            creator = creators.of_job(connection, started.job.id)
        if not found:
            raise repos.NoSuchRepository(str(repo))
        progress(found[0])
        if found[0].state != RUNNING:
            return found[0]
        if creator:
            creator.check()
        for job in hands:
            if job.state != "running" and (
                lease := leases.claim(database, job.id, length, early=True)
            ):
                with leases.holding(database, lease, length):
                    run(archive, lease, progress)
        time.sleep(_GATHER)


class _CrawlWorker:
    def __init__(
        self, archive: Archive, lease: Lease, snapshot_id: int, progress: Progress
    ) -> None:
        self.archive, self.lease, self.snapshot_id, self.progress = (
            archive,
            lease,
            snapshot_id,
            progress,
        )
        self.repo = repos.by_id(archive.database, lease.repo_id)
        self.client = Client(archive, self.repo.id)
        self.fetcher = fetch_once.Fetcher(self.client, snapshot_id)
        self.threads = archive.settings.crawl_threads
        self.lanes: dict[str, Lane] = {}
        self.options = crawls.Options()
        self.wants_links = False
        self.room: int | None = None  # how many more URIs the run may visit
        self.shift_ends = time.monotonic() + _SHIFT
        self.next_hiring = 0.0

    def work(self) -> None:
        fetching: dict[str, Future[_Result]] = {}
        results: list[_Result] = []

        def begin(writer: Writer) -> None:
            connection = writer.history.connection
            Frontier(connection, self.snapshot_id).release_all(self.lease.job_id)
            of_run = sa.select(snapshot.c.crawl_id).where(snapshot.c.id == self.snapshot_id)
            for found in crawls.matching(connection, crawl.c.id == of_run.scalar_subquery()):
                self.options = found.options

        cluster_retry.write(self.archive, self.repo, begin)
        with ThreadPoolExecutor(self.threads) as pool:
            while self.settle(results, busy=set(fetching)):
                for lane in self.lanes.values():
                    has_room = self.room is None or self.room > len(fetching)
                    if lane.domain not in fetching and has_room and (url := lane.next_url()):
                        fetching[lane.domain] = pool.submit(self.fetch, lane, url, self.wants_links)
                done, _ = wait(fetching.values(), 1, FIRST_COMPLETED)
                if len(done) < len(fetching):
                    done, _ = wait(
                        fetching.values(),
                        min(_GATHER, self.archive.settings.fetch_delay.total_seconds() / 4),
                    )
                results = [future.result() for future in done]
                for result in results:
                    del fetching[result.lane.domain]

    def fetch(self, lane: Lane, url: str, wants_links: bool) -> _Result:
        fetched, md5 = self.fetcher.fetch(url)
        seen, state = fetched.observation, fetched.state
        if state is not None and not keys.is_valid(seen.final_url):
            seen.fail(FetchFailure(Outcome.TOO_LARGE, "Its URL is too long to be a key."))
            state = None
        links = links_in(state) if state and wants_links else set()
        visit = Visit(seen, md5 or visits.md5_of(state))
        return _Result(lane, visit, state, links - {seen.final_url}, fetched.listed)

    def settle(self, results: list[_Result], busy: set[str]) -> bool:
        """Store results and take on more work, in one transaction. False when this job is over."""
        lanes, next_hiring = dict(self.lanes), self.next_hiring
        counts = [(one.lane, one.lane.lookups, one.lane.useful) for one in results]

        def attempt(writer: Writer) -> Snapshot:
            # An attempt that lost against another node must not count.
            self.lanes, self.next_hiring = dict(lanes), next_hiring
            for lane, lookups, useful in counts:
                lane.lookups, lane.useful = lookups, useful
            return self.advance(writer, results, busy)

        self.progress(cluster_retry.write(self.archive, self.repo, attempt, self.lease.author))
        self.fetcher.forget([result.visit for result in results])
        return bool(self.lanes)

    def advance(self, writer: Writer, results: list[_Result], busy: set[str]) -> Snapshot:
        connection = writer.history.connection
        self.lease.confirm(connection)
        frontier = Frontier(connection, self.snapshot_id)
        (run,) = snapshots.matching(connection, snapshot.c.id == self.snapshot_id)
        if run.is_open:
            self.store(writer, frontier, run, results)
        limit = self.options.max_documents
        self.room = None if limit is None else max(0, limit - run.visited - len(results))
        carries_on = run.state == RUNNING and self.room != 0 and time.monotonic() < self.shift_ends
        for lane in list(self.lanes.values()):
            if lane.domain not in busy and (not carries_on or lane.is_spent or not lane.waiting):
                frontier.save(self.lanes.pop(lane.domain), release=True)
        if carries_on:
            self.take_lanes(connection, frontier, run)
        if not self.lanes:
            self.leave(writer, frontier, run)
        return run

    def store(
        self, writer: Writer, frontier: Frontier, run: Snapshot, results: list[_Result]
    ) -> None:
        claims: dict[str, State] = {}
        found: list[Visit] = []
        links: Counter[str] = Counter()
        for result in results:
            key = result.visit.observation.final_url
            found.append(replace(result.visit, is_repeat=frontier.is_answered(key)))
            frontier.mark_answered(result.visit.observation)
            links.update(() if found[-1].is_repeat else result.links)
            if result.listed and run.round == 1:
                frontier.extend_list(result.listed, self.room)
            result.lane.lookups += 1
            result.lane.useful += bool(result.visit.md5 or result.listed)
            frontier.save(result.lane, release=False)
            if result.state is not None:
                claims[key] = result.state
            elif result.visit.status in GONE and keys.is_valid(key) and writer.history.find(key):
                claims.setdefault(key, None)
        if claims:
            writer.record(writer.now, list(claims.items()), origin="document")
        visits.save(writer, run.id, writer.now, found)
        seen = [result.visit.observation for result in results]
        frontier.mark_done(one.url for one in seen)
        if self.options.rounds > 1:
            frontier.mark_reached(one.final_url for one in seen if one.final_url != one.url)
            frontier.add(links, run.round + 1)

    def take_lanes(self, connection: sa.Connection, frontier: Frontier, run: Snapshot) -> None:
        self.wants_links = run.round < self.options.rounds
        if len(self.lanes) < self.threads:
            claimed = frontier.claim(self.lease.job_id, self.threads - len(self.lanes), run.round)
            self.lanes |= {lane.domain: lane for lane in claimed}
        if len(self.lanes) == self.threads and time.monotonic() > self.next_hiring:
            self.next_hiring = time.monotonic() + _HIRING_PAUSE
            # Only once all others have found a worker, so there are never more than can work.
            all_at_work = all(
                job.state == "running" for job in crawls.workers_of(connection, run.id)
            )
            if all_at_work and frontier.has_work(claimed=False):
                control.add_worker(connection, self.repo.id, run.id)

    def leave(self, writer: Writer, frontier: Frontier, run: Snapshot) -> None:
        """With no lane left, come back later or retire. The last in a round opens the next."""
        connection = writer.history.connection
        is_over = self.room == 0 and not frontier.has_work(claimed=True)
        if run.state == RUNNING and (is_over or not frontier.has_work()):
            number, more = run.round, 0
            if not is_over and number == 1:  # which goes on with what sitemaps have listed
                more = frontier.open_round(None, listed_only=True)
            if not (is_over or more) and number < self.options.rounds:
                number, more = number + 1, frontier.open_round(self.options.per_domain)
            if more:
                snapshots.update(
                    connection, run.id, round=number, planned=snapshot.c.visited + more
                )
            else:
                snapshots.close(connection, self.repo.id, run.id, DONE)
                dead_documents.after_run(writer, run.id)
        if run.state == RUNNING and self.room != 0 and frontier.has_work(claimed=False):
            self.lease.finish(connection, dialects.clock(connection))
        else:
            jobs.remove(connection, self.lease.job_id)
