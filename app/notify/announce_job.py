"""The job that turns a repository's new writes into messages. Each repository has one.

The messages and the new position in the change log are stored in one transaction, so each message
is made exactly once.
"""

from collections import defaultdict
from datetime import datetime, timedelta

import sqlalchemy as sa

from app import times
from app.agenda import jobs
from app.agenda.leases import Lease, LeaseLost
from app.agenda.tables import job
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.batching import batches
from app.db import dialects
from app.db.collisions import retried
from app.db.schema import instant, ticks
from app.notes import archived
from app.notify import message_queue, news, notifications
from app.notify.messages import Message
from app.notify.notes_message import MessageBuilder
from app.notify.tables import announcer, notification, outbox

PER_HOUR = 20
"""After this many messages about pushes and old releases in an hour, those are batched longer."""
_MAX_USED = 500_000  # IRIs of the followers whose notes are worked out together
_LONGEST_WAIT = 30  # times the quiet period

_IS_IDLE = job.c.due.is_(None)
_IS_FOLLOWED = sa.exists().where(notification.c.repo_id == announcer.c.repo_id)
_BEHIND = (
    sa.select(job.c.id)
    .join_from(announcer, job)
    .join(ledger, ledger.c.repo_id == announcer.c.repo_id)
    .where(announcer.c.reached < ledger.c.clock, job.c.error.is_(None), _IS_FOLLOWED)
)
# A message can be queued just as its notification's job finds nothing more to send.
_UNSENT = (
    sa.select(job.c.id).select_from(outbox.join(notification).join(job)).where(_IS_IDLE).distinct()
)


@retried
def wake(archive: Archive) -> None:
    """Schedule the jobs that have new writes to announce, or messages to send.

    Workers call this often. A release is announced at once, even if a digest is being collected.
    """
    with archive.database.read() as connection:
        now = times.now_by(dialects.clock(connection))
        is_cut_short = (announcer.c.reworks != ledger.c.reworks) & (job.c.due > now)
        due = [*connection.scalars(_BEHIND.where(_IS_IDLE | is_cut_short))]
        due += connection.scalars(_UNSENT)
    if due:
        with archive.database.write() as connection:
            for job_id in sorted(due):
                jobs.schedule(connection, job_id, dialects.clock(connection))


def run(archive: Archive, lease: Lease) -> None:
    with history.reading(archive, repos.by_id(archive.database, lease.repo_id)) as past:
        row = past.connection.execute(sa.select(announcer).filter_by(job_id=lease.job_id)).first()
        if row is None:
            raise LeaseLost
        now, found, state = dialects.clock(past.connection), news.unread(past, row), past.ledger()
        recent = [one for one in map(instant, row.recent) if now - one < timedelta(hours=1)]
        due = _due(found, recent, archive.settings.digest_after)
        made: dict[int, list[Message]] = {}
        if due and due > now:
            values: dict[str, object] = {"reworks": state.reworks}
        else:
            singly = len(recent) < PER_HOUR or bool(found.urgent)
            items = news.items(past, row, found, singly=singly)
            recent += [now for item in items if item.period.end not in found.urgent]
            made, due = _messages(past, items), None
            values = news.position(past) | {"recent": [*map(ticks, recent[-PER_HOUR:])]}

    def store(connection: sa.Connection) -> None:
        # Lock this row first, as a takedown does, so that erased data is never queued afterwards.
        own = announcer.c.job_id == lease.job_id
        connection.execute(sa.select(announcer.c.job_id).where(own).with_for_update())
        purges = connection.scalar(sa.select(ledger.c.purges).filter_by(repo_id=lease.repo_id))
        if purges != state.purges:
            lease.finish(connection, dialects.clock(connection))
            return
        lease.finish(connection, due)
        connection.execute(sa.update(announcer).where(own).values(values))
        for number, messages in sorted(made.items()):
            message_queue.add(connection, number, messages)

    archive.database.retrying(store)


def _due(found: news.Unread, recent: list[datetime], quiet: timedelta) -> datetime | None:
    """The time until which to wait for more writes, or None to announce now."""
    if found.urgent or not (found.releases or found.pushes):
        return None
    if len(recent) >= PER_HOUR:
        return recent[-1] + _LONGEST_WAIT * quiet
    if found.releases:
        return None
    return min(found.pushes[-1][1] + quiet, found.pushes[0][1] + _LONGEST_WAIT * quiet)


def _messages(past: history.History, items: list[news.Item]) -> dict[int, list[Message]]:
    everyone = notifications.matching(past.connection, notification.c.repo_id == past.repo.id)
    made: dict[int, list[Message]] = defaultdict(list)
    for item in items:
        recipients = [n for n in everyone if n.confirmed and n.may_read and n.since < item.recorded]
        ends = item.period.start, item.period.end
        if followers := [one for one in recipients if one.used_count is None]:
            with archived.between(past, *ends) as notes:
                builder = MessageBuilder(item, notes, {t for one in followers for t in one.terms})
                for one in followers:
                    made[one.id] += filter(None, [builder.message(one.terms, one.only_breaking)])
        for some in batches(
            [one for one in recipients if one.used_count is not None],
            lambda one: one.used_count or 0,
            _MAX_USED,
        ):
            used = {one.id: notifications.used_by(past.connection, one) or [] for one in some}
            with archived.between(past, *ends, used=(iris := set().union(*used.values()))) as notes:
                builder = MessageBuilder(item, notes, iris)
                for one in some:
                    message = used[one.id] and builder.message(used[one.id], one.only_breaking)
                    made[one.id] += [message] if message else []
    return {number: messages for number, messages in made.items() if messages}


def forget(connection: sa.Connection, repo_id: int, key: str) -> None:
    """Remove a key that was taken down. Queued messages keep their summary, but no quoted data."""
    connection.execute(sa.update(announcer).filter_by(repo_id=repo_id).values(reworks=-1))
    own = sa.select(*notification.c["id", "job_id", "terms"]).filter_by(repo_id=repo_id)
    for number, job_id, terms in connection.execute(own.with_for_update()).all():
        connection.execute(sa.update(outbox).filter_by(notification_id=number).values(details=None))
        _forget_used(connection, number, key)
        if terms == [key]:  # without any terms, the notification would follow everything
            jobs.remove(connection, job_id)
        elif key in terms:
            terms.remove(key)
            connection.execute(sa.update(notification).filter_by(id=number).values(terms=terms))


def _forget_used(connection: sa.Connection, number: int, key: str) -> None:
    own = notification.c.id == number
    if key in (used := connection.scalar(sa.select(notification.c.used).where(own)) or []):
        used.remove(key)
        connection.execute(
            sa.update(notification).where(own).values(used=used, used_count=len(used))
        )
