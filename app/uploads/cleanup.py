"""Failing the uploads that can never be imported, and deleting what is no longer needed.

The repository's row in `ledger` shows whether it was deleted or had a resource taken down. So the
code that does either does not have to remember the uploads.
"""

from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from app import hints
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.batches import kept
from app.db import dialects
from app.db.database import Database
from app.errors import Conflict, EverwasError, Invalid, NotFound, Unavailable
from app.uploads import bodies, heartbeats, uploads
from app.uploads.tables import upload
from app.uploads.uploads import DAYS, IS_PENDING, KEPT, State

_RECEIVER_TIMEOUT = 3  # leases without a heartbeat, after which a receiver counts as dead
_BATCH = 500
_CLEAR_SECONDS = 5  # spent on one body, before going on to the next

# This is NULL for a deleted repository, whose row in `ledger` has the negated id.
_PURGES = sa.select(ledger.c.purges).where(ledger.c.repo_id == upload.c.repo_id).scalar_subquery()


def receiver_heartbeat(upload_id: int) -> str:
    return f"upload-{upload_id}"


def interrupted() -> Invalid:
    return Invalid("This upload broke off before all of it had arrived. Nothing was stored.")


def repository_deleted() -> NotFound:
    return NotFound("The repository was deleted while this upload waited. Nothing was stored.")


def taken_down() -> Conflict:
    return uploads.TakenDown(
        "A resource was taken down after this upload arrived, and the upload might bring it back. "
        "Nothing was stored. Check that it does not, and send it again."
    )


def sweep(archive: Archive) -> None:
    """Fail, clear and expire uploads and batches' receipts. This writes only if it has to."""
    database = archive.database
    fail_unimportable(archive, sa.true())
    _erase_quoted_data(database)
    with database.read() as connection:
        is_old = upload.c.finished < dialects.clock(connection) - KEPT
        ended = sa.select(upload.c.id).where(~IS_PENDING).limit(_BATCH)
        with_body = connection.scalars(ended.where(upload.c.stored > 0)).all()
        expired = connection.scalars(ended.where(upload.c.stored == 0, is_old)).all()
    for number in with_body:
        bodies.clear(database, number, _CLEAR_SECONDS)
    if expired:
        database.execute(sa.delete(upload).where(upload.c.id.in_(expired)))
    kept.sweep(database)
    heartbeats.forget(database, timedelta(hours=1) + _RECEIVER_TIMEOUT * archive.settings.job_lease)


def fail_unimportable(archive: Archive, condition: sa.ColumnElement[bool]) -> None:
    query = sa.select(*upload.c["id", "state", "received", "purges"], _PURGES.label("purges_now"))
    with archive.database.read() as connection:
        now = dialects.clock(connection)
        rows = connection.execute(query.where(IS_PENDING, condition)).all()
    for row in rows:
        if reason := _why_unimportable(archive, row, now - row.received):
            uploads.abandon(archive.database, row.id, State.FAILED, reason, only_if=row.state)


def _why_unimportable(
    archive: Archive, row: sa.Row[*tuple[Any, ...]], age: timedelta
) -> EverwasError | None:
    timeout = _RECEIVER_TIMEOUT * archive.settings.job_lease
    if row.purges_now is None:
        return repository_deleted()
    if row.purges_now != row.purges:
        return taken_down()
    if age > KEPT:
        return Unavailable(f"This upload was not imported within {DAYS} days. Nothing was stored.")
    if row.state == State.RECEIVING and age > timeout:
        note = heartbeats.last_note(archive.database, receiver_heartbeat(row.id), timeout)
        return interrupted() if note is None else None
    return None


def _erase_quoted_data(database: Database) -> None:
    """Erase warnings and errors after a takedown, since they may quote what was taken down."""
    query = sa.select(upload.c.id, upload.c.result, _PURGES)
    rows = database.rows(query.where(~IS_PENDING, upload.c.purges != _PURGES))
    for number, stored, purges in rows:
        result = hints.from_parts(stored)  # this drops the hints' parts, which quote it too
        for report in result.get("reports", []):
            report["warnings"] = []
            report.pop("examples", None)
        if (error := result.get("error")) and not result.get("is_taken_down"):
            error["message"] = "Nothing was stored. The reason was erased by a later takedown."
        own = sa.update(upload).filter_by(id=number)
        database.execute(own.values(result=result, purges=purges))
