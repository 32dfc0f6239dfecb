"""The job of one WebSub subscription: verifying the subscriber's intent, then sending changes.

The subscription's position advances only after a 2xx response, so everything arrives in order and
at least once.
"""

import secrets
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

import sqlalchemy as sa

from app.accounts import tokens
from app.accounts.access import Right, right_to
from app.agenda import delivery, jobs
from app.agenda.leases import Lease, LeaseLost
from app.agenda.tables import job
from app.archive.read import history
from app.archive.repositories import renames, repos
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.archive.storage.tables import repo as repo_table
from app.db import dialects, galera
from app.db.collisions import retried
from app.errors import NotFound
from app.feeds import hub, topics
from app.feeds.hub import ACTIVE
from app.feeds.tables import subscription
from app.feeds.topics import News
from app.fetch.client import CALLBACK, Client, asked_pause, check_status
from app.fetch.observations import Observation
from app.fetch.outcomes import Outcome

Row = sa.Row[*tuple[Any, ...]]

_PAGES_AT_ONCE = 10

_BEHIND = (
    sa.select(job.c.id)
    .join_from(subscription, job)
    .join(ledger, ledger.c.repo_id == subscription.c.repo_id)
    .where(subscription.c.reached < ledger.c.clock, job.c.due == subscription.c.expires)
    .where(job.c.error.is_(None))
)


@retried
def watch(archive: Archive) -> None:
    """Wake the subscriptions whose repository has been written to. Workers call this often."""
    if behind := archive.database.scalars(_BEHIND):
        with archive.database.write() as connection:
            for job_id in behind:
                jobs.schedule(connection, job_id, dialects.clock(connection))


def run(archive: Archive, lease: Lease) -> None:
    with archive.database.read() as connection:
        row = connection.execute(sa.select(subscription).filter_by(job_id=lease.job_id)).first()
        now = dialects.clock(connection)
    if row is None:
        raise LeaseLost
    if row.state != ACTIVE:
        _verify(archive, lease, row, max(1, round((row.expires - now).total_seconds())))
    elif row.expires <= now:
        _end(archive, lease)
    else:
        try:
            _deliver(archive, lease, row)
        except NotFound:
            if jobs.is_suspended(archive.database, lease.job_id):  # the repository was just deleted
                _reschedule(archive, lease)
                return
            reason = "The topic is gone, or access to it has ended."
            _call(archive, row, {"mode": "denied", "reason": reason})
            _end(archive, lease)


def _verify(archive: Archive, lease: Lease, row: Row, seconds: int) -> None:
    if row.state.startswith(hub.FAILED):
        _end(archive, lease)
        return
    challenge = secrets.token_urlsafe(24)
    values = {"mode": row.state, "challenge": challenge, "lease_seconds": seconds}
    answer, error = _call(archive, row, values)
    if error or answer.strip() != challenge.encode():
        reason = error or "The callback did not answer with `hub.challenge`."
        hub.note_failure(archive.database, lease, row.state, reason)
        return
    _activate(archive, lease, row)


@retried
def _activate(archive: Archive, lease: Lease, row: Row) -> None:
    same = sa.select(subscription).filter_by(repo_id=row.repo_id, hash=row.hash, state=ACTIVE)
    with archive.database.write() as connection:
        # Without this, two cluster nodes that each find no subscription to replace would not
        # conflict.
        galera.stamp(connection, repo_table.c.created, repo_table.c.id == row.repo_id)
        position = row.position
        for old in connection.execute(same.with_for_update()).all():
            position = old.position  # a renewal keeps what is still to be delivered
            jobs.remove(connection, old.job_id)
        lease.finish(connection, dialects.clock(connection))
        own = sa.update(subscription).filter_by(job_id=row.job_id)
        connection.execute(own.values(state=ACTIVE, position=position))
        if row.state == "unsubscribe":
            jobs.remove(connection, row.job_id)


def _deliver(archive: Archive, lease: Lease, row: Row) -> None:
    """Send what is new. After a rename the topic keeps its old URL, and links use the new name."""
    database, position = archive.database, row.position
    api, owner, name = row.base.rsplit("/", 2)
    subscribed_name = f"{owner}/{name}"
    for _ in range(_PAGES_AT_ONCE):
        repo = repos.by_id(database, row.repo_id)
        if not renames.leads_to(database, subscribed_name, repo):
            raise NotFound(subscribed_name)  # the topic's URL no longer leads to this repository
        base = f"{api}/{repo}"
        topic = topics.named(base, base + row.topic[len(row.base) :])
        with history.reading(archive, repo) as past:
            news, clock = topic.after(past, position), past.ledger().clock
        # Check access after reading, so that nothing written after access ended is sent.
        actor = tokens.bearer(database, row.token_hash) if row.token_hash else None
        if right_to(database, repos.by_id(database, row.repo_id), actor) < Right.READ:
            raise NotFound(str(repo))
        seen = _post(archive, row, news) if news.body else None
        if seen and seen.status == 410:
            _end(archive, lease)
            return
        _note_delivery(archive, lease, row, news, seen, clock)
        if not seen or seen.error:
            return
        position = news.position
    _reschedule(archive, lease)  # so that other jobs can run


@retried
def _note_delivery(
    archive: Archive, lease: Lease, row: Row, news: News, seen: Observation | None, clock: datetime
) -> None:
    own = sa.update(subscription).filter_by(job_id=row.job_id)
    with archive.database.write() as connection:
        if seen and seen.error:
            asked = next((asked_pause(hop.status, hop.headers) for hop in seen.chain[-1:]), None)
            delivery.try_again(connection, lease, seen.error, asked)
            return
        lease.confirm(connection)
        connection.execute(own.values(position=news.position))
        if not seen:
            connection.execute(own.values(reached=clock))
            lease.finish(connection, row.expires)


@retried
def _reschedule(archive: Archive, lease: Lease) -> None:
    with archive.database.write() as connection:
        lease.finish(connection, dialects.clock(connection))


def _post(archive: Archive, row: Row, news: News) -> Observation:
    links = f'<{row.base}/hub>; rel="hub", <{keys.as_uri(row.topic)}>; rel="self"'
    headers = {"Content-Type": news.media_type, "Link": links}
    if row.secret:
        headers |= delivery.signature(row.secret, news.body or b"")
    client = Client(archive)  # no repository, or its readers would see the callback's URL
    with client.observing(row.callback, CALLBACK) as seen:
        if not 200 <= (answer := client.call(seen, headers, news.body).answer).status < 300:
            check_status(answer)
    return seen


def _call(archive: Archive, row: Row, values: dict[str, object]) -> tuple[bytes, str | None]:
    """GET the callback with `hub.*` parameters. Returns the body, and the error if it failed."""
    query = urlencode({f"hub.{name}": v for name, v in (values | {"topic": row.topic}).items()})
    client, body = Client(archive), None
    with client.observing(
        f"{row.callback}{'&' if '?' in row.callback else '?'}{query}", CALLBACK
    ) as seen:
        reply = client.call(seen, {"Accept-Encoding": "identity"})
        if (body := reply.body) is None:
            check_status(reply.answer)
    # A message about the URL would quote its path, which may be a secret.
    error = "The callback's URL is too long." if seen.outcome is Outcome.BAD_URL else seen.error
    return body or b"", error


def _end(archive: Archive, lease: Lease) -> None:
    archive.database.retrying(lambda connection: jobs.remove(connection, lease.job_id))
