"""Crawl workers. Each is a job that claims domain queues, fetches in threads, and stores results.

A worker that has to leave queues unclaimed adds another worker job, which any process can run. One
that finds nothing to do removes its job. A URI is marked as done in the transaction that stores its
result, so after a crash it is fetched again. Claimed queues belong to the job, and pass to
whichever process runs it next.
"""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import sqlalchemy as sa

from app.agenda import creators, jobs, leases
from app.agenda.leases import Lease, LeaseLost
from app.archive.repositories import disk_use, repos
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import State
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.crawl import control, crawls, dead_documents, fetch_once, snapshots, visits
from app.crawl.crawls import Crawl
from app.crawl.frontier import DomainQueue, Frontier, links_in
from app.crawl.snapshots import DONE, RUNNING, Snapshot
from app.crawl.tables import crawl, hand, snapshot
from app.crawl.visits import GONE, Visit
from app.db import dialects
from app.fetch.client import Client
from app.fetch.outcomes import FetchFailure, Outcome

_TIME_SLICE = 60  # seconds, after which this job lets other jobs run
_BATCH_WINDOW = 0.1  # seconds for which results are collected, to be stored together
_SPAWN_INTERVAL = 2

Progress = Callable[[Snapshot], None]


@dataclass(frozen=True)
class _Result:
    queue: DomainQueue
    visit: Visit
    state: State
    links: set[str]
    listed: Sequence[str] = ()


def run(archive: Archive, lease: Lease, progress: Progress = lambda run: None) -> None:
    snapshot_id = archive.database.scalar(
        sa.select(hand.c.snapshot_id).where(hand.c.job_id == lease.job_id)
    )
    if snapshot_id is None:
        raise LeaseLost
    _CrawlWorker(archive, lease, snapshot_id, progress).work()


def run_here(archive: Archive, repo: Repository, started: Crawl, progress: Progress) -> Snapshot:
    """Work on a crawl's run in this process, alongside any workers, until it ends or is paused."""
    database, length = archive.database, archive.settings.job_lease
    assert started.latest
    while True:
        with database.read() as connection:
            found = snapshots.matching(connection, snapshot.c.id == started.latest.id)
            worker_jobs = crawls.workers_of(connection, started.latest.id)
            creator = creators.of_job(connection, started.job.id)
        if not found:
            raise repos.NoSuchRepository(str(repo))
        progress(found[0])
        if found[0].state != RUNNING:
            return found[0]
        if creator:
            creator.check()
        for job in worker_jobs:
            if job.state != "running" and (
                lease := leases.claim(database, job.id, length, early=True)
            ):
                with leases.holding(database, lease, length):
                    run(archive, lease, progress)
        time.sleep(_BATCH_WINDOW)


class _CrawlWorker:
    def __init__(
        self, archive: Archive, lease: Lease, snapshot_id: int, progress: Progress
    ) -> None:
        self.archive, self.lease = archive, lease
        self.snapshot_id, self.progress = snapshot_id, progress
        self.repo = repos.by_id(archive.database, lease.repo_id)
        self.client = Client(archive, self.repo.id)
        self.fetcher = fetch_once.Fetcher(self.client, snapshot_id)
        self.threads = archive.settings.crawl_threads
        self.queues: dict[str, DomainQueue] = {}
        self.options = crawls.Options()
        self.wants_links = False
        self.visits_left: int | None = None  # how many more URIs the run may visit
        self.deadline = time.monotonic() + _TIME_SLICE
        self.next_spawn = 0.0

    def work(self) -> None:
        fetching: dict[str, Future[_Result]] = {}
        results: list[_Result] = []

        def begin(writer: Writer) -> None:
            connection = writer.history.connection
            Frontier(connection, self.snapshot_id).release_all(self.lease.job_id)
            of_run = sa.select(snapshot.c.crawl_id).where(snapshot.c.id == self.snapshot_id)
            for found in crawls.matching(connection, crawl.c.id == of_run.scalar_subquery()):
                self.options = found.options

        disk_use.check_room(self.archive.database, self.repo.id)
        cluster_retry.write(self.archive, self.repo, begin)
        with ThreadPoolExecutor(self.threads) as pool:
            while self.commit(results, busy=set(fetching)):
                for queue in self.queues.values():
                    may_visit = self.visits_left is None or self.visits_left > len(fetching)
                    if queue.domain not in fetching and may_visit and (url := queue.next_url()):
                        fetching[queue.domain] = pool.submit(
                            self.fetch, queue, url, self.wants_links
                        )
                done, _ = wait(fetching.values(), 1, FIRST_COMPLETED)
                if len(done) < len(fetching):
                    delay = self.archive.settings.fetch_delay.total_seconds()
                    done, _ = wait(fetching.values(), min(_BATCH_WINDOW, delay / 4))
                results = [future.result() for future in done]
                for result in results:
                    del fetching[result.queue.domain]

    def fetch(self, queue: DomainQueue, url: str, wants_links: bool) -> _Result:
        fetched, md5 = self.fetcher.fetch(url)
        seen, state = fetched.observation, fetched.state
        if state is not None and not keys.is_valid(seen.final_url):
            seen.fail(FetchFailure(Outcome.TOO_LARGE, "Its URL is too long to be a key."))
            state = None
        links = links_in(state) if state and wants_links else set()
        visit = Visit(seen, md5 or visits.md5_of(state))
        return _Result(queue, visit, state, links - {seen.final_url}, fetched.listed)

    def commit(self, results: list[_Result], busy: set[str]) -> bool:
        """Store results and claim more work, in one transaction. Returns False when finished."""
        queues, next_spawn = dict(self.queues), self.next_spawn
        counts = [(one.queue, one.queue.lookups, one.queue.useful) for one in results]

        def attempt(writer: Writer) -> Snapshot:
            # Undo what an earlier attempt changed, if it lost against another database node.
            self.queues, self.next_spawn = dict(queues), next_spawn
            for queue, lookups, useful in counts:
                queue.lookups, queue.useful = lookups, useful
            return self.advance(writer, results, busy)

        self.progress(cluster_retry.write(self.archive, self.repo, attempt, self.lease.author))
        self.fetcher.forget([result.visit for result in results])
        return bool(self.queues)

    def advance(self, writer: Writer, results: list[_Result], busy: set[str]) -> Snapshot:
        connection = writer.history.connection
        self.lease.confirm(connection)
        frontier = Frontier(connection, self.snapshot_id)
        (run,) = snapshots.matching(connection, snapshot.c.id == self.snapshot_id)
        if run.is_open:
            self.store(writer, frontier, run, results)
        limit = self.options.max_documents
        self.visits_left = None if limit is None else max(0, limit - run.visited - len(results))
        has_time = time.monotonic() < self.deadline
        continues = run.state == RUNNING and self.visits_left != 0 and has_time
        for queue in list(self.queues.values()):
            is_finished = not continues or queue.is_exhausted or not queue.waiting
            if is_finished and queue.domain not in busy:
                frontier.save(self.queues.pop(queue.domain), release=True)
        if continues:
            self.claim_queues(connection, frontier, run)
        if not self.queues:
            self.finish_job(writer, frontier, run)
        return run

    def store(
        self, writer: Writer, frontier: Frontier, run: Snapshot, results: list[_Result]
    ) -> None:
        claims: dict[str, State] = {}
        found: list[Visit] = []
        links: Counter[str] = Counter()
        urls = [result.visit.observation.final_url for result in results]
        gone = writer.takedowns_among([(url, None) for url in urls])
        for result, key in zip(results, urls, strict=True):
            if gone.blocks(key):
                continue
            found.append(replace(result.visit, is_repeat=frontier.is_answered(key)))
            frontier.mark_answered(result.visit.observation)
            links.update(() if found[-1].is_repeat else result.links)
            if result.listed and run.round == 1:
                frontier.extend_list(result.listed, self.visits_left)
            result.queue.lookups += 1
            result.queue.useful += bool(result.visit.md5 or result.listed)
            frontier.save(result.queue, release=False)
            if result.state is not None:
                claims[key] = result.state
            elif result.visit.status in GONE and keys.is_valid(key) and writer.history.find(key):
                claims.setdefault(key, None)
        ended = [key for key, state in claims.items() if state is None]
        for key in visits.stored_by_others(writer.history, ended, writer.now):
            del claims[key]
        if claims:
            writer.record(writer.now, list(claims.items()), origin="document")
        visits.save(writer, run.id, writer.now, found)
        seen = [result.visit.observation for result in results]
        frontier.mark_done(one.url for one in seen)
        if self.options.rounds > 1:
            frontier.mark_reached(one.final_url for one in seen if one.final_url != one.url)
            frontier.add(links, run.round + 1)

    def claim_queues(self, connection: sa.Connection, frontier: Frontier, run: Snapshot) -> None:
        self.wants_links = run.round < self.options.rounds
        if len(self.queues) < self.threads:
            claimed = frontier.claim(self.lease.job_id, self.threads - len(self.queues), run.round)
            self.queues |= {queue.domain: queue for queue in claimed}
        if len(self.queues) == self.threads and time.monotonic() > self.next_spawn:
            self.next_spawn = time.monotonic() + _SPAWN_INTERVAL
            # Add a job only when all the others are running, so there are never more than can run.
            all_running = all(
                job.state == "running" for job in crawls.workers_of(connection, run.id)
            )
            if all_running and frontier.has_work(claimed=False):
                control.add_worker(connection, self.repo.id, run.id)

    def finish_job(self, writer: Writer, frontier: Frontier, run: Snapshot) -> None:
        """Reschedule or remove this job, which has no queue left.

        The last job in a round opens the next round, or closes the run.
        """
        connection = writer.history.connection
        is_over = self.visits_left == 0 and not frontier.has_work(claimed=True)
        if run.state == RUNNING and (is_over or not frontier.has_work()):
            number, more = run.round, 0
            if not is_over and number == 1:  # round 1 continues with the URLs from sitemaps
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
        if run.state == RUNNING and self.visits_left != 0 and frontier.has_work(claimed=False):
            self.lease.finish(connection, dialects.clock(connection))
        else:
            jobs.remove(connection, self.lease.job_id)
