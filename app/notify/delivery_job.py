"""The job that sends a notification's messages, in order. Each notification has one.

A message leaves the outbox only once it is acknowledged. If a worker dies before that, the message
is sent again with the same id.
"""

from datetime import timedelta

import sqlalchemy as sa

from app.accounts.throttle import Limit
from app.agenda import delivery
from app.agenda.leases import Lease, LeaseLost
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.db import dialects
from app.db.collisions import retried
from app.errors import Conflict
from app.notify import alerts, mail, messages, notifications, rights, webhooks
from app.notify.messages import Message, Undelivered
from app.notify.news import Row
from app.notify.notifications import Notification
from app.notify.tables import notification, outbox

TESTS = Limit("test messages", 20, timedelta(hours=1))
RETRY_FOR = timedelta(days=3)
_AT_ONCE = 10


def run(archive: Archive, lease: Lease) -> None:
    database = archive.database
    for _ in range(_AT_ONCE):
        repo = repos.by_id(database, lease.repo_id)
        own = notification.c.job_id == lease.job_id
        with database.read() as connection:
            if not (found := notifications.matching(connection, own)):
                raise LeaseLost
            waiting = sa.select(outbox).filter_by(notification_id=found[0].id)
            row = connection.execute(waiting.order_by(outbox.c.id).limit(1)).first()
            may_write = connection.scalar(
                sa.select(notification.c.id).where(own, rights.may_write())
            )
        if row is None:
            database.retrying(lambda connection: lease.finish(connection, None))
            return
        message = Message(**row.message, details=tuple(row.details or ()))
        if not (may_write if message.event == alerts.EVENT else found[0].may_read):
            database.execute(sa.delete(outbox).filter_by(id=row.id))
            continue
        try:
            _send(archive, repo, found[0], message, mail.IN_A_WORKER)
        except Undelivered as failure:
            _note_failure(archive, lease, row, failure)
            return
        _note_delivery(archive, row)
        database.retrying(lease.confirm)
    # Reschedule, so that other jobs can run.
    database.retrying(lambda connection: lease.finish(connection, dialects.clock(connection)))


@retried
def _note_delivery(archive: Archive, row: Row) -> None:
    """Record a delivery even if another worker has the lease now, so that it is not repeated."""
    with archive.database.write() as connection:
        own = sa.update(notification).filter_by(id=row.notification_id)
        connection.execute(own.values(delivered=dialects.clock(connection), error=None))
        connection.execute(sa.delete(outbox).filter_by(id=row.id))


@retried
def _note_failure(archive: Archive, lease: Lease, row: Row, failure: Undelivered) -> None:
    with archive.database.write() as connection:
        own = sa.update(notification).filter_by(id=row.notification_id)
        connection.execute(own.values(error=str(failure)))
        is_old = outbox.c.created < dialects.clock(connection) - RETRY_FOR
        to_drop = sa.delete(outbox).filter_by(notification_id=row.notification_id)
        to_drop = to_drop.where(outbox.c.id == row.id if failure.is_final else is_old)
        if count := connection.execute(to_drop).rowcount:
            connection.execute(own.values(dropped=notification.c.dropped + count))
        delivery.try_again(connection, lease, str(failure), failure.wait)


def test(archive: Archive, repo: Repository, one: Notification) -> str | None:
    """Send a test message now, in this process. Returns the error, if it failed."""
    if not one.confirmed:
        raise Conflict(f"{one.address} is not confirmed yet, so no mail goes there.")
    if not one.may_read:
        raise Conflict(f"Notification {one.id} has stopped, since its access has ended.")
    text, error = "This notification works. Nothing has changed.", None
    try:
        _send(archive, repo, one, Message("test", "test message", text, "/notifications"))
    except Undelivered as failure:
        error = str(failure)
    archive.database.execute(sa.update(notification).filter_by(id=one.id).values(error=error))
    return error


def _send(
    archive: Archive,
    repo: Repository,
    one: Notification,
    message: Message,
    patience: float = mail.IN_A_REQUEST,
) -> None:
    if not one.secret:
        raise Undelivered(notifications.LOST, is_final=True)
    site = messages.site(archive.settings)
    url = f"{site}/{repo}{message.path}"
    if one.address is None:
        webhooks.post(archive, one.target, one.secret, repo, message, url)
        return
    unsubscribe_url = site + notifications.unsubscribe_path(one)
    paragraphs = [
        f"{repo}: {message.title}",
        message.text,
        "\n".join(f"- {detail}" for detail in message.details),
        url,
        f"-- \nYou get this because {one.creator} follows {repo}. To stop it:\n{unsubscribe_url}",
    ]
    headers = {
        "Message-ID": mail.message_id(archive.settings, message.id),
        "List-Unsubscribe": f"<{unsubscribe_url}>",
        "List-Unsubscribe-Post": "List-Unsubscribe=One-Click",  # RFC 8058
    }
    text = "\n\n".join(filter(None, paragraphs))
    mail.send(archive.settings, one.address, message.subject(str(repo)), text, headers, patience)
