"""Each repository's WebSub hub. This module accepts requests, and `deliveries` carries them out."""

from dataclasses import dataclass
from datetime import timedelta

import sqlalchemy as sa

from app import times
from app.accounts.throttle import Limit
from app.agenda import jobs
from app.agenda.leases import Lease
from app.agenda.tables import job
from app.archive.read import history
from app.archive.repositories import renames
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.db import dialects
from app.db.database import Database
from app.errors import Forbidden, Invalid
from app.feeds import topics
from app.feeds.tables import subscription
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate

JOB = "websub"
ACTIVE = "active"  # until verified, a row's state is its `hub.mode`
FAILED = "not-"  # prefix of a mode that failed verification. The owner sees those for a while
DEFAULT_LEASE, MAX_LEASE = timedelta(days=10), timedelta(days=30)

_REQUESTS = Limit("requests to the hub", 120, timedelta(hours=1))
_FAILURES_KEPT, _FAILURES_KEPT_FOR = 20, timedelta(days=7)
_HAS_FAILED = subscription.c.state.startswith(FAILED)


@dataclass(frozen=True)
class Request:
    mode: str
    topic: str
    callback: str
    secret: str
    lease_seconds: str


def accept(
    archive: Archive, repo: Repository, base: str, asked: Request, who: object, token: bytes | None
) -> None:
    """Accept a request to subscribe or unsubscribe.

    `token` is the hash of the API token whose access the subscription depends on.
    """
    if asked.mode not in ("subscribe", "unsubscribe"):
        raise Invalid("`hub.mode` must be subscribe or unsubscribe.")
    if len(asked.secret.encode()) >= 200:
        raise Invalid("`hub.secret` must be shorter than 200 bytes.")
    try:
        callback = locate(asked.callback).url
    except FetchFailure as failure:
        raise Invalid(f"`hub.callback`: {failure}") from failure
    base = _base_of(archive, repo, base, asked.topic)
    topic = topics.named(base, asked.topic)
    # WebSub, section 5.1: `hub.lease_seconds` must be ignored when unsubscribing.
    lease = _lease(asked.lease_seconds if asked.mode == "subscribe" else "")
    with history.reading(archive, repo) as past:
        row = {
            "repo_id": repo.id,
            "hash": keys.hashed(f"{asked.topic} {callback}"),
            "state": asked.mode,
            "base": base,
            "topic": asked.topic,
            "callback": callback,
            "secret": asked.secret or None,
            "token_hash": token,
            "expires": dialects.clock(past.connection) + lease,
            "position": topic.end(past),
            "reached": times.BEGINNING,
        }
        others = (subscription.c.repo_id == repo.id, subscription.c.hash != row["hash"])
        count = past.connection.scalar(sa.select(sa.func.count()).where(*others, ~_HAS_FAILED)) or 0
    if asked.mode == "subscribe" and count >= (limit := archive.settings.max_subscriptions):
        raise Forbidden(f"A repository can have {limit:,} subscriptions here.")
    _REQUESTS.spend(archive.database, who)

    def store(connection: sa.Connection) -> None:
        job_id = jobs.add(connection, JOB, repo.id)
        connection.execute(sa.insert(subscription).values(**row, job_id=job_id))

    archive.database.retrying(store)


def _base_of(archive: Archive, repo: Repository, base: str, topic: str) -> str:
    """The API URL that the topic uses.

    A subscription from before a rename is renewed and ended under the repository's old name.
    """
    root = base.removesuffix(str(repo))
    name = "/".join(topic.removeprefix(root).split("/")[:2])
    is_own = topic.startswith(root) and renames.leads_to(archive.database, name, repo)
    return root + name if is_own else base


def _lease(text: str) -> timedelta:
    if not text:
        return DEFAULT_LEASE
    if not (text.isascii() and text.isdigit() and text.strip("0")):
        raise Invalid("`hub.lease_seconds` must be a whole number from 1 up.")
    return min(timedelta(seconds=int(text.lstrip("0")[:10])), MAX_LEASE)


def listed(database: Database, repo: Repository) -> list[dict[str, object]]:
    """A repository's subscriptions. Only a callback's origin is shown: its path may be secret."""
    query = sa.select(subscription, job.c.error).join(job).where(subscription.c.repo_id == repo.id)
    return [
        {
            "topic": row.topic,
            "subscriber": locate(row.callback).origin,
            "state": row.state if row.state == ACTIVE else "verifying",
            "expires": times.iso(row.expires),
            "error": row.error,
        }
        for row in database.rows(query.where(~_HAS_FAILED).order_by(job.c.id))
    ]


def note_failure(database: Database, lease: Lease, mode: str, reason: str) -> None:
    """Record that a request failed verification. Its job next runs when the record expires."""
    failed = sa.select(subscription.c.job_id).filter_by(repo_id=lease.repo_id).where(_HAS_FAILED)

    def store(connection: sa.Connection) -> None:
        lease.finish(connection, dialects.clock(connection) + _FAILURES_KEPT_FOR, reason)
        own = sa.update(subscription).filter_by(job_id=lease.job_id)
        connection.execute(own.values(state=FAILED + mode, secret=None))
        newest_first = connection.scalars(failed.order_by(subscription.c.job_id.desc())).all()
        for job_id in newest_first[_FAILURES_KEPT:]:
            jobs.remove(connection, job_id)

    database.retrying(store)


def failures(database: Database, repo: Repository) -> list[dict[str, object]]:
    """The latest requests that could not be verified, newest first."""
    query = sa.select(subscription, job.c.error, job.c.finished).join(job)
    own = query.where(subscription.c.repo_id == repo.id, _HAS_FAILED).order_by(job.c.id.desc())
    return [
        {
            "topic": row.topic,
            "subscriber": locate(row.callback).origin,
            "mode": row.state.removeprefix(FAILED),
            "time": times.iso(row.finished),
            "error": row.error,
        }
        for row in database.rows(own)
    ]
