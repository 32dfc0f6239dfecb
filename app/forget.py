"""Deleting what other features have kept about keys, in the transaction that takes them down."""

from collections.abc import Collection

import sqlalchemy as sa

from app.agenda.tables import job
from app.archive.read.history import History
from app.archive.repositories import repos
from app.archive.storage import keys
from app.batches import kept
from app.crawl.tables import crawl, frontier, seed, snapshot, visit
from app.db.schema import Packed
from app.discover.index import ids, sources, state
from app.discover.index.tables import ping
from app.fetch.tables import observation, redirect
from app.monitor.tables import profile
from app.notify import announce_job

# `upkeep` has this table, and lies above the mirrors that follow takedowns.
_VERIFICATION = sa.table("verification", sa.column("repo_id"), sa.column("examples", Packed))


def forget(history: History, forgotten: Collection[str]) -> set[int]:
    """Returns the subjects whose entities must be updated after the commit."""
    connection, repo = history.connection, history.repo
    for one in sorted(forgotten):
        _forget_fetches(connection, repo.id, one)
        announce_job.forget(connection, repo.id, one)
    kept.forget(connection, repo.id, forgotten)
    connection.execute(sa.update(_VERIFICATION).filter_by(repo_id=repo.id).values(examples=[]))
    # As when a repository turns private, the discovery index hides everything that the repository
    # contributed to until the next refresh.
    repos.withdraw(connection, repo)
    state.lock(connection)
    return sources.remove(
        connection, [ids.of_source(repo.id, keys.hashed(one)) for one in forgotten]
    )


def _forget_fetches(connection: sa.Connection, repo_id: int, key: str) -> None:
    """Delete the records of fetching the key, and the jobs and seeds that would fetch it again.

    Deleting a profile's job also deletes its triples and reports.
    """
    key_hash = keys.hashed(key)
    runs = sa.select(snapshot.c.id).filter_by(repo_id=repo_id)
    crawls = sa.select(crawl.c.id).filter_by(repo_id=repo_id)
    visited = visit.c.snapshot_id.in_(runs), (visit.c.hash == key_hash) | (visit.c.target == key)
    observed = observation.c.id.in_(sa.select(visit.c.observation_id).where(*visited))
    listed = seed.c.crawl_id.in_(crawls), seed.c.hash == key_hash
    fetchers = [sa.select(t.c.job_id).filter_by(hash=key_hash) for t in (profile, ping)]
    job_ids = [number for query in fetchers for number in connection.scalars(query)]
    crawl_ids = list(connection.scalars(sa.select(seed.c.crawl_id).where(*listed)))
    leads_there = (redirect.c.document == keys.number(key)) | (redirect.c.target == key)
    for statement in (
        sa.delete(job).where(job.c.repo_id == repo_id, job.c.id.in_(job_ids)),
        sa.delete(observation).where(observed),
        sa.delete(observation).filter_by(repo_id=repo_id, hash=key_hash),
        sa.delete(visit).where(*visited),
        sa.delete(frontier).where(frontier.c.snapshot_id.in_(runs), frontier.c.hash == key_hash),
        sa.delete(seed).where(*listed),
        sa.update(crawl).where(crawl.c.id.in_(crawl_ids)).values(seeds=crawl.c.seeds - 1),
        sa.delete(redirect).where(redirect.c.repo_id == repo_id, leads_there),
    ):
        connection.execute(statement)
