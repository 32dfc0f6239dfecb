"""Scheduled backups: writing one to the backup folder, reading it back, and deleting old ones.

A file's path is recorded before the file is made, and only recorded paths are ever deleted.
"""

import logging
import os
import secrets
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import sqlalchemy as sa

from app.accounts.tables import user
from app.agenda import jobs, timing
from app.agenda.leases import Lease
from app.agenda.tables import job
from app.archive.storage.archive import Archive
from app.db.collisions import retried
from app.discover.index import state
from app.errors import Invalid, Unavailable
from app.upkeep import backup_records, backups
from config import Settings

JOB = backup_records.JOB

_GOOD, _DRAFT, _DAMAGED = ".gz", ".part", ".damaged"
_PAUSE = timedelta(minutes=1)

log = logging.getLogger("everwas.backup")


@retried
def plan(archive: Archive) -> None:
    """Add, reschedule or remove the job according to the settings. Workers call this at start."""
    with state.locked(archive.database) as connection:  # any lock that all workers share would do
        row = connection.execute(sa.select(job).filter_by(kind=JOB)).first()
        if archive.settings.backup_dir is None:
            if row:
                jobs.remove(connection, row.id)
                log.warning("Scheduled backups end, since this worker has no EVERWAS_BACKUP_DIR.")
        elif row is None:
            jobs.add(connection, JOB, None)
        elif row.lease is None and row.started:
            # After a failure, the operator may have restarted the worker with other settings.
            due = row.started if row.error else row.started + archive.settings.backup_every
            jobs.schedule(connection, row.id, min(due, row.due or due))


def keep_planned(archive: Archive) -> None:
    """Add the job again if a restore, or a worker without a backup folder, has removed it."""

    def step() -> None:
        if archive.database.scalar(sa.select(job.c.id).filter_by(kind=JOB)) is None:
            plan(archive)

    if archive.settings.backup_dir is not None:
        timing.every(_PAUSE.total_seconds(), step, log, "Backups cannot be planned", wait=True)


def run(archive: Archive, lease: Lease) -> None:
    database, settings = archive.database, archive.settings
    if settings.backup_dir is None or database.scalar(sa.select(user.c.id).limit(1)) is None:
        # It is for another worker, or there is nothing to save yet.
        lease.postpone(database, min(_PAUSE, settings.backup_every))
        return
    try:
        error = _back_up(archive, lease, _folder(settings, settings.backup_dir))
    except OSError as failure:
        raise Unavailable(
            f"No backup could be written to {settings.backup_dir}: {failure.strerror or failure}. "
            "The earlier backups are untouched."
        ) from failure
    if error:
        log.error("%s", error)
    due = lease.started + settings.backup_every
    database.retrying(lambda connection: lease.finish(connection, due, error))


def _folder(settings: Settings, given: Path) -> Path:
    settings.check_backup_dir()  # a link may have been changed since the worker started
    given.mkdir(mode=0o700, parents=True, exist_ok=True)
    return given.resolve()


def _back_up(archive: Archive, lease: Lease, folder: Path) -> str | None:
    """Write and check a backup, and delete old ones. Returns what went wrong, if anything."""
    good = folder / f"everwas-{lease.started:%Y%m%dT%H%M%SZ}-{secrets.token_hex(4)}.jsonl{_GOOD}"
    draft, damaged = Path(f"{good}{_DRAFT}"), Path(f"{good}{_DAMAGED}")
    earlier = _record(archive, lease, folder, [good, draft, damaged])
    errors = _delete([one for one in earlier if one.suffix == _DRAFT])  # left by a killed worker
    try:
        taken = _write(archive, draft)
        archive.database.retrying(lease.confirm)
        draft.rename(damaged if taken.problems else good)
    finally:
        with suppress(OSError):  # it is recorded, so the next run tries again
            draft.unlink(missing_ok=True)
    backups.sync_folder(folder)
    old = [one for one in earlier if one.suffix == _DAMAGED]
    if taken.problems:
        errors.append(
            f"The archive is damaged, and so is its backup {damaged}. The earlier backups are "
            "untouched. `everwas verify` lists the problems."
        )
    else:
        backup_records.note_good(archive.database, taken.moment)
        newest_first = [one for one in reversed(earlier) if one.suffix == _GOOD]
        old += newest_first[archive.settings.backup_keep - 1 :]
        log.info("Wrote the backup %s.", good)
    return " ".join([*errors, *_delete(old)])[:2000] or None


def _record(archive: Archive, lease: Lease, folder: Path, new: list[Path]) -> list[Path]:
    """Record the new paths. Returns the earlier files that are still in the folder, oldest first.

    Paths in other folders stay recorded, in case the setting is changed back.
    """
    with archive.database.read() as connection:
        known = [Path(one) for one in backup_records.files(connection)]
    kept = [one for one in known if one.parent != folder or one.is_file()]

    def store(connection: sa.Connection) -> None:
        lease.confirm(connection)
        backup_records.save_files(connection, [str(one) for one in (*kept, *new)])

    archive.database.retrying(store)
    return [one for one in kept if one.parent == folder]


def _write(archive: Archive, draft: Path) -> backups.Taken:
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as output:
        taken = backups.take(archive, output, lambda _: None)
        output.flush()
        os.fsync(output.fileno())
    try:
        backups.read_back(draft, taken)
    except Invalid as error:
        raise Unavailable(
            f"The new backup in {draft.parent} could not be read back, and was discarded. {error}"
        ) from error
    return taken


def _delete(paths: list[Path]) -> list[str]:
    """Delete files, and return a message for each that stays."""
    errors = []
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            errors.append(f"The old file {path} could not be deleted: {error.strerror}.")
    return errors
