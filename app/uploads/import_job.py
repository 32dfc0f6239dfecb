"""The job that imports a dump or stores a batch, exactly once.

The result is written, and the job removed, in the import's own transaction. So the result is stored
exactly once, and a worker that is killed leaves nothing to repair: the next one starts again.
"""

import errno
import logging
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from datetime import timedelta
from functools import partial
from typing import Any

import sqlalchemy as sa

from app.agenda import creators, jobs, timing
from app.agenda.leases import Lease, LeaseLost
from app.agenda.tables import job
from app.archive.dumps.imports import Import, Report
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.archive.write.writer import Writer
from app.batches import kept
from app.batches.receipts import Result
from app.batches.store import Batch
from app.db import dialects
from app.db.database import Database
from app.errors import EverwasError, Unavailable
from app.rdf import decode
from app.uploads import bodies, cleanup, heartbeats, uploads
from app.uploads.submissions import Submission, Unconfirmed
from app.uploads.tables import upload

_CONCURRENCY = 2  # in one worker. Each uses all cores, and other kinds of job need threads too
_MAX_ATTEMPTS = 6
_POSTPONE_BY = timedelta(seconds=10)  # for an upload that must wait, in case nothing wakes it
_HEARTBEAT_INTERVAL = timedelta(seconds=0.5)
_SWEEP_SECONDS = 5
_READING_SHARE = 0.45  # of the progress
_UNPACKING_SHARE = 0.15  # of reading

log = logging.getLogger("everwas.uploads")

_imports = timing.OnePerUser(_CONCURRENCY)


def start_background_threads(archive: Archive) -> None:
    """Start threads that send the worker's heartbeat and sweep uploads until the process ends."""
    interval = archive.settings.job_lease.total_seconds() / 4
    beat = partial(heartbeats.beat, archive.database, uploads.WORKER)
    timing.every(interval, beat, log, "This worker cannot send its heartbeat")
    sweep = partial(cleanup.sweep, archive)  # in a thread of its own, since it may wait for a lock
    timing.every(min(interval, _SWEEP_SECONDS), sweep, log, "Uploads cannot be swept")


def is_running(archive: Archive, job_id: int) -> bool:
    """Whether the job still has a heartbeat on SQLite, even if its lease has run out.

    There a lease runs out while its renewal waits for a long write. Heartbeats do not wait.
    """
    database, name = archive.database, uploads.heartbeat_of(job_id)
    within = archive.settings.job_lease
    return database.is_sqlite and heartbeats.last_note(database, name, within) is not None


def run(archive: Archive, lease: Lease) -> None:
    database = archive.database
    with database.read() as connection:
        row = connection.execute(sa.select(upload).filter_by(job_id=lease.job_id)).first()
        if row is None:
            raise LeaseLost
        is_first = uploads.queued(connection, row.repo_id)[:1] == [lease.job_id]
    with _imports.slot(row.user_id) if is_first else nullcontext(False) as is_free:
        if not is_free:
            lease.postpone(database, _POSTPONE_BY)
            return
        has_ended = _Run(archive, lease, row).run_to_end()
    _wake_others(database)
    if has_ended:
        bodies.clear(database, row.id)


def _wake_others(database: Database) -> None:
    """Make each repository's next upload due now, unless it is backing off after a failure."""
    firsts = sa.select(sa.func.min(job.c.id)).filter_by(kind=uploads.JOB).where(creators.MAY_RUN)
    with database.read() as connection:
        now, found = dialects.clock(connection), connection.scalars(firsts.group_by(job.c.repo_id))
        idle = job.c.id.in_(found.all()), job.c.lease.is_(None), job.c.error.is_(None)
        waiting = connection.scalars(sa.select(job.c.id).where(*idle, job.c.due > now)).all()
    for job_id in sorted(waiting):
        database.retrying(partial(jobs.schedule, job_id=job_id, due=now))


class _Run:
    def __init__(self, archive: Archive, lease: Lease, row: sa.Row[*tuple[Any, ...]]) -> None:
        self._archive, self._lease, self._row = archive, lease, row
        self._phase, self._share, self._is_lost = "reading", 0.0, False
        self._fetched = 0
        """How many bytes of the stored parts have been read."""

    def run_to_end(self) -> bool:
        """Import the upload. Returns False if it now waits for the user's confirmation.

        If this raises, the job is retried.
        """
        database, lease = self._archive.database, self._lease
        every = min(_HEARTBEAT_INTERVAL, self._archive.settings.job_lease / 4)
        with heartbeats.beating(database, uploads.heartbeat_of(lease.job_id), every, self._note):
            if error := self._attempt():
                database.retrying(partial(self._end, outcome=error))
        if isinstance(error, Unconfirmed):
            return False
        log.info("Upload %d %s.", self._row.id, "has failed" if error else "is done")
        return True

    def _attempt(self) -> EverwasError | None:
        """Try the import. A permanent failure is returned, and one worth retrying is raised."""
        if self._lease.attempts > _MAX_ATTEMPTS:
            return Unavailable(
                f"This upload was begun {_MAX_ATTEMPTS} times, and each time the worker or the "
                "database failed. Nothing was stored. The worker's log has the details."
            )
        try:
            self._import()
        except (Unavailable, LeaseLost, creators.Stopped):
            raise
        except EverwasError as error:
            return error
        except Exception as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise Unavailable("The worker's disk is full.") from error
            log.exception("Upload %d failed unexpectedly.", self._row.id)
            return EverwasError(
                "Everwas failed in a way that it should not. The worker's log has the details."
            )
        return None

    def _import(self) -> None:
        archive, submission = self._archive, Submission.from_stored(self._row.submission)
        repo = repos.by_id(archive.database, self._row.repo_id)
        if submission.batch:
            with decode.scratch_file() as text:
                text.writelines(decode.chunks(next(self._streams(1))))
                with Batch(archive, repo, text, submission.batch) as batch:
                    progress = self._on_parsed, self._on_stored
                    batch.store(submission.arrival, *progress, self._finish_batch)
            return
        with Import(archive, repo, submission.options, submission.arrival) as run:
            streams = self._streams(len(submission.files))
            submission.read(archive, repo, run, streams, self._on_parsed)
            reports = run.store(self._on_stored, self._finish)
        if submission.options.dry_run:
            archive.database.retrying(partial(self._end, outcome=reports))

    def _finish(self, writer: Writer, reports: list[Report]) -> None:
        if writer.found.purges != self._row.purges:
            raise cleanup.taken_down()
        self._end(writer.history.connection, reports)

    def _finish_batch(self, connection: sa.Connection, result: Result) -> None:
        # Even a dry run keeps receipts, so the lock is needed to keep a takedown from missing them.
        repo_id = self._row.repo_id
        query = sa.select(ledger.c.purges).filter_by(repo_id=repo_id).with_for_update()
        if (purges := connection.scalar(query)) is None:
            raise cleanup.repository_deleted()
        if purges != self._row.purges:
            raise cleanup.taken_down()
        number = result.number or kept.save(connection, repo_id, result)
        self._end(connection, uploads.StoredBatch(result.totals, number, result.is_repeated))

    def _end(self, connection: sa.Connection, outcome: uploads.Outcome) -> None:
        state = uploads.State.FAILED if isinstance(outcome, EverwasError) else uploads.State.DONE
        if isinstance(outcome, Unconfirmed):
            is_ours = uploads.hold(connection, self._row.id, outcome.findings)
        else:
            is_ours = uploads.end(connection, self._row.id, state, outcome)
        if not is_ours:
            raise LeaseLost
        self._lease.finish(connection, None)
        jobs.remove(connection, self._lease.job_id)

    def _streams(self, count: int) -> Iterator[bodies.Unpacker]:
        for file in range(count):
            parts = bodies.parts_of(self._archive.database, self._row.id, file)
            yield bodies.Unpacker(parts, self._on_unpacked)

    def _on_unpacked(self, size: int) -> None:
        self._fetched += size
        self._on_parsed(0)

    def _on_parsed(self, share: float) -> None:
        done = self._fetched * (_UNPACKING_SHARE + (1 - _UNPACKING_SHARE) * share)
        self._advance(_READING_SHARE * done / self._row.stored)

    def _on_stored(self, share: float) -> None:
        self._phase = "storing"
        if share < 1:  # 1 may be reported after the commit, which has removed the job
            self._advance(_READING_SHARE + (1 - _READING_SHARE) * share)

    def _advance(self, share: float) -> None:
        if self._is_lost:
            raise LeaseLost
        self._share = max(self._share, share)

    def _note(self) -> str:
        """The heartbeat's note. This also checks whether the upload has been cancelled."""
        own = sa.select(job.c.id).filter_by(id=self._lease.job_id, lease=self._lease.token)
        with suppress(Unavailable), self._archive.database.read() as connection:
            self._is_lost = connection.scalar(own) is None
        return f"{self._phase} {min(self._share, 0.99):.3f}"
