"""The outbox, which holds each notification's messages until they are acknowledged."""

from collections.abc import Sequence

import sqlalchemy as sa

from app.agenda import jobs
from app.agenda.tables import job
from app.db import dialects
from app.notify.messages import Message
from app.notify.tables import notification, outbox

MAX_WAITING = 100


def add(connection: sa.Connection, notification_id: int, messages: Sequence[Message]) -> None:
    own = notification.c.id == notification_id
    job_id = connection.scalar(sa.select(notification.c.job_id).where(own).with_for_update())
    if job_id is None:  # the notification has just been removed
        return
    now = dialects.clock(connection)
    for message in messages:
        fields = dict(vars(message))
        row = {"details": fields.pop("details"), "message": fields, "created": now}
        connection.execute(sa.insert(outbox).values(notification_id=notification_id, **row))
    waiting = sa.select(outbox.c.id).filter_by(notification_id=notification_id)
    if old := connection.scalars(waiting.order_by(outbox.c.id.desc()).offset(MAX_WAITING)).all():
        count = connection.execute(sa.delete(outbox).where(outbox.c.id.in_(old))).rowcount
        dropped = notification.c.dropped + count
        connection.execute(sa.update(notification).where(own).values(dropped=dropped))
    # A job that is already scheduled keeps its time, so a failing one keeps its backoff.
    if connection.scalar(sa.select(job.c.due).filter_by(id=job_id)) is None:
        jobs.schedule(connection, job_id, now)
