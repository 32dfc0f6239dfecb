"""Starting, pausing and cancelling crawls. All of it happens under the repository's write lock."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from hashlib import sha256
from itertools import groupby

import sqlalchemy as sa

from app import times
from app.accounts.throttle import Limit
from app.accounts.users import User
from app.agenda import creators, jobs
from app.agenda.leases import Lease, LeaseLost
from app.archive.read.history import reading
from app.archive.repositories import repos
from app.archive.repositories.repos import DELETED_IDS, Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.write import cluster_retry, filing, releases
from app.archive.write.writer import Writer
from app.batching import batched
from app.crawl import snapshots
from app.crawl.crawls import Crawl, Options, find, matching, workers_of
from app.crawl.frontier import Frontier
from app.crawl.snapshots import CANCELLED, PAUSED, RUNNING
from app.crawl.tables import crawl, hand, seed, snapshot
from app.db.collisions import retried
from app.errors import Conflict, Forbidden, Invalid
from app.external_sort import Sorter, scratch_space
from app.fetch.urls import Location
from app.text import one_line

JOB, WORKER_JOB = "crawl", "crawl-hand"
ACTIONS = ("run", "pause", "resume", "cancel", "take-over")

_MIN_INTERVAL = timedelta(hours=1)


def add_worker(connection: sa.Connection, repo_id: int, snapshot_id: int) -> None:
    """Add one more worker job to a run."""
    job_id = jobs.add(connection, WORKER_JOB, repo_id)
    connection.execute(sa.insert(hand).values(job_id=job_id, snapshot_id=snapshot_id))
    of_run = (snapshot.c.id == snapshot_id, crawl.c.id == snapshot.c.crawl_id)
    for user_id in connection.scalars(sa.select(crawl.c.user_id).where(*of_run)).all():
        creators.assign(connection, job_id, user_id)


def add(
    archive: Archive,
    repo: Repository,
    urls: Iterable[Location],
    options: Options,
    name: str = "",
    user: User | None = None,
) -> Crawl:
    """Create a crawl and start a run of it.

    If a crawl with the same URIs and options exists, that crawl is used and its open run continues.
    If it is stopped, the caller takes it over.

    `user` is the user who asks, and the limits apply to them. It is None for the operator, who has
    no limits.
    """
    options.check()
    name = one_line(name, "The name", 200)
    filing.check_keeps_documents(repo, "a crawl")
    with scratch_space() as scratch:
        ordered = Sorter(scratch)
        ordered.extend(
            (keys.hashed(one.url), one.domain.encode(), one.url.encode()) for one in urls
        )
        count, fingerprint = 0, sha256()
        for (key_hash, _, _), _ in groupby(ordered):
            count += 1
            fingerprint.update(key_hash)
        if not count:
            raise Invalid("The list has no URIs in it.")
        with reading(archive, repo) as history:
            for batch in batched(ordered if releases.listed(history, limit=1) else (), 500):
                filing.check_not_released(history, [one[2].decode() for one in batch], "a crawl")
        fingerprint.update(repr(options.as_json()).encode())
        options = _within_limits(archive, options, count, user) if user else options
        row = {"repo_id": repo.id, "fingerprint": fingerprint.digest()[:16]}

        def store(writer: Writer) -> Crawl:
            connection = writer.history.connection
            crawl_id = connection.scalar(sa.select(crawl.c.id).filter_by(**row))
            if crawl_id is None:
                _check_quota(connection, user, archive.settings.max_crawls)
                facts = {
                    "name": name,
                    "options": options.as_json(),
                    "seeds": count,
                    "paused": False,
                }
                owner = {
                    "user_id": creators.choose(connection, repo.id, user.id if user else None),
                    "job_id": jobs.add(connection, JOB, repo.id),
                }
                creators.assign(connection, owner["job_id"], owner["user_id"])
                crawl_id = connection.execute(
                    sa.insert(crawl).values(**row, **facts, **owner, created=writer.now)
                ).lastrowid
                for batch in batched((record for record, _ in groupby(ordered)), 5000):
                    rows = [
                        {"crawl_id": crawl_id, "hash": h, "domain": d.decode(), "url": u.decode()}
                        for h, d, u in batch
                    ]
                    connection.execute(sa.insert(seed), rows)
            if (target := find(connection, repo, crawl_id)).creator.is_stopped:
                _take_over(archive, connection, target, user)
            _run_now(connection, target, writer.now)
            return find(connection, repo, crawl_id)

        return cluster_retry.write(archive, repo, store, is_long=True)


def act(
    archive: Archive, repo: Repository, crawl_id: int, action: str, user: User | None = None
) -> Crawl:
    if action not in ACTIONS:
        raise Invalid(f"The action for a crawl must be one of: {', '.join(ACTIONS)}.")
    if user and action == "run":
        _count_start(archive, user)

    def store(writer: Writer) -> Crawl:
        connection = writer.history.connection
        target = find(connection, repo, crawl_id)
        if action in ("run", "resume"):
            target.creator.check()
        if action == "run":
            _run_now(connection, target, writer.now)
        elif action == "take-over":
            _take_over(archive, connection, target, user)
        elif action == "cancel":
            _cancel(connection, target)
        elif target.open_run or target.job.due:
            _set_paused(connection, target, action == "pause")
        else:
            raise Conflict("This crawl is neither running nor scheduled.")
        return find(connection, repo, crawl_id)

    return cluster_retry.write(archive, repo, store, is_long=True)


@retried
def remove(archive: Archive, repo: Repository, crawl_id: int) -> None:
    """Delete a crawl's list and schedule. Finished snapshots and archived documents stay."""
    with cluster_retry.holding(archive, repo) as writer:
        connection = writer.history.connection
        _cancel(connection, target := find(connection, repo, crawl_id))
        jobs.remove(connection, target.job.id)


@retried
def run_scheduled(archive: Archive, lease: Lease) -> None:
    repo = repos.by_id(archive.database, lease.repo_id)
    with cluster_retry.holding(archive, repo) as writer:
        connection = writer.history.connection
        for target in matching(connection, crawl.c.job_id == lease.job_id):
            every = target.options.every if target.job.due else None
            lease.finish(connection, None if every is None else lease.started + every)
            if target.job.due == lease.due and not (target.paused or target.open_run):
                _start(connection, target, writer.now)
            return
    raise LeaseLost


def _take_over(
    archive: Archive, connection: sa.Connection, target: Crawl, user: User | None
) -> None:
    user_id = creators.choose(connection, target.repo_id, user.id if user else None)
    if user_id != target.creator.id:
        _check_quota(connection, user, archive.settings.max_crawls)
    connection.execute(sa.update(crawl).where(crawl.c.id == target.id).values(user_id=user_id))
    worker_jobs = workers_of(connection, target.open_run.id) if target.open_run else []
    for one in (target.job, *worker_jobs):
        creators.assign(connection, one.id, user_id)


def _run_now(connection: sa.Connection, target: Crawl, now: datetime) -> None:
    _set_paused(connection, target, False)
    if not target.open_run:
        _start(connection, target, now)
        every = target.options.every
        jobs.schedule(connection, target.job.id, None if every is None else now + every)


def _start(connection: sa.Connection, target: Crawl, now: datetime) -> None:
    snapshot_id = snapshots.add(connection, target.repo_id, target.id, now)
    Frontier(connection, snapshot_id).add_seeds(target.id)
    snapshots.update(connection, snapshot_id, planned=target.seeds)
    add_worker(connection, target.repo_id, snapshot_id)


def _set_paused(connection: sa.Connection, target: Crawl, paused: bool) -> None:
    connection.execute(sa.update(crawl).where(crawl.c.id == target.id).values(paused=paused))
    if (run := target.open_run) and paused != target.paused:
        snapshots.update(connection, run.id, state=PAUSED if paused else RUNNING)
        if not paused:
            add_worker(connection, target.repo_id, run.id)


def _cancel(connection: sa.Connection, target: Crawl) -> None:
    connection.execute(sa.update(crawl).where(crawl.c.id == target.id).values(paused=False))
    jobs.schedule(connection, target.job.id, None)
    if target.open_run:
        snapshots.close(connection, target.repo_id, target.open_run.id, CANCELLED)
        # Its worker jobs cannot run, so they would never remove themselves.
        if target.creator.is_stopped:
            for one in workers_of(connection, target.open_run.id):
                jobs.remove(connection, one.id)


def _within_limits(archive: Archive, options: Options, seeds: int, user: User) -> Options:
    limit = archive.settings.crawl_documents
    if max(seeds, options.max_documents or 0) > limit:
        raise Invalid(f"A crawl here visits {limit:,} URIs at most.")
    if options.every is not None and options.every < (
        least := max(_MIN_INTERVAL, archive.settings.min_interval)
    ):
        raise Invalid(f"The interval must be {times.duration(least)} or longer here.")
    _count_start(archive, user)
    return replace(options, max_documents=options.max_documents or limit)


def _count_start(archive: Archive, user: User) -> None:
    Limit("crawls started", archive.settings.crawls_per_hour, timedelta(hours=1)).spend(
        archive.database, user.id
    )


def _check_quota(connection: sa.Connection, user: User | None, limit: int) -> None:
    count = sa.select(sa.func.count()).where(crawl.c.repo_id.not_in(DELETED_IDS))
    if user and (connection.scalar(count.where(crawl.c.user_id == user.id)) or 0) >= limit:
        raise Forbidden(f"A user can have {limit:,} crawls here. Delete one, or ask the operator.")
