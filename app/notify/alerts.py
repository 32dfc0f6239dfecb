"""Alerts about a repository's upkeep, sent to the users who can act on them."""

import sqlalchemy as sa

from app.notify import message_queue, rights
from app.notify.messages import Message, line
from app.notify.tables import notification

EVENT = "alert"


def add(connection: sa.Connection, repo_id: int, title: str, text: str, path: str) -> None:
    """Queue an alert for each notification whose creator may write, whatever its filters are.

    `title` and `text` are plain text, and `path` is the path of a page under the repository.
    """
    query = sa.select(notification.c.id).where(
        notification.c.repo_id == repo_id, notification.c.confirmed, rights.may_write()
    )
    for number in connection.scalars(query.order_by(notification.c.id)).all():
        message_queue.add(connection, number, [Message(EVENT, line(title), line(text, 2000), path)])
