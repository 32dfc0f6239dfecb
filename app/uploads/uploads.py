"""Uploads as their users see them: finding, ending and cancelling them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

import sqlalchemy as sa

from app import errors, hints, times
from app.accounts.tables import user
from app.agenda import creators, jobs
from app.agenda.tables import job
from app.archive.dumps.imports import Report
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tallies import Counts
from app.batches.receipts import Totals
from app.db import dialects
from app.db.database import Database
from app.errors import Conflict, EverwasError, Forbidden, NotFound, Unavailable
from app.sources.import_files import Findings
from app.uploads import bodies, heartbeats
from app.uploads.submissions import Submission
from app.uploads.tables import upload

JOB = "upload"
WORKER = "worker"
"""The heartbeat that all workers share."""
DAYS = 7
KEPT = timedelta(days=DAYS)
"""How long an upload may wait, and how long its result is kept."""

NO_WORKER = (
    "No worker is running, so this upload waits until one is. "
    "The operator starts one with: everwas worker"
)

_CLEAR_SECONDS = 1  # that a request spends on deleting a body


class State(StrEnum):
    RECEIVING = "receiving"
    WAITING = "waiting"
    RUNNING = "running"
    """Never stored: an upload is running if it is `WAITING` and its job has a heartbeat."""
    UNCONFIRMED = "unconfirmed"
    """The sender has yet to accept what was guessed. Other uploads do not wait for this one."""
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


class TakenDown(Conflict):
    """The upload might bring back a resource that was taken down. This quotes none of its data."""


class StoredBatch(NamedTuple):
    totals: Totals
    number: int
    """That of its receipts, in `batches/kept.py`."""
    is_repeated: bool


Outcome = list[Report] | StoredBatch | EverwasError

IS_PENDING = upload.c.finished.is_(None)


@dataclass(frozen=True)
class Upload:
    id: int
    creator: str
    state: State
    received: datetime
    finished: datetime | None
    size: int
    submission: Submission
    reports: list[Report] | list[Totals]
    """One for each release, or the totals of a batch."""
    error: EverwasError | None
    phase: str | None = None
    progress: float = 0
    notice: str | None = None
    """Why it waits."""
    findings: Findings | None = None
    """What was found and guessed, while the upload is unconfirmed."""
    batch: StoredBatch | None = None

    @property
    def names(self) -> list[str]:
        return [file.name for file in self.submission.files if file.name]

    def as_json(self) -> dict[str, object]:
        """The error is left out, because `web` chooses its code."""
        reports = [report.as_json() for report in self.reports]
        return {
            "id": self.id,
            "kind": "batch" if self.submission.batch else "dump",
            "state": self.state,
            "phase": self.phase,
            "progress": self.progress,
            "notice": self.notice,
            "creator": self.creator,
            "files": self.names,
            "bytes": self.size,
            "dry_run": self.submission.options.dry_run,
            "received": times.iso(self.received),
            "finished": times.iso_or_none(self.finished),
            "expires": times.iso((self.finished or self.received) + KEPT),
            "releases": [] if self.submission.batch else reports,
        } | (reports[0] if len(reports) == 1 else {})


def has_worker(archive: Archive) -> bool:
    return heartbeats.last_note(archive.database, WORKER, archive.settings.job_lease) is not None


def heartbeat_of(job_id: int) -> str:
    return f"job-{job_id}"


def queued(connection: sa.Connection, repo_id: int) -> list[int]:
    """The jobs of a repository's uploads, in the order in which they were accepted.

    Stopped uploads, and those whose body is still arriving, are left out and so delay no others.
    """
    query = sa.select(job.c.id).filter_by(repo_id=repo_id, kind=JOB).where(creators.MAY_RUN)
    return list(connection.scalars(query.order_by(job.c.id)))


def get(archive: Archive, repo: Repository, number: int) -> Upload:
    for found in _matching(archive, repo, upload.c.id == min(number, 1 << 62), 1):
        return found
    raise NotFound(f"{repo} has no upload {number}. Results are kept for {DAYS} days.")


def listed(
    archive: Archive, repo: Repository, limit: int, before: int | None = None
) -> list[Upload]:
    """Newest first."""
    return _matching(archive, repo, upload.c.id < before if before else sa.true(), limit)


def cancel(archive: Archive, repo: Repository, number: int, user_name: str) -> Upload:
    """Cancel an upload. Once this has returned, nothing of it is or will be stored."""
    if not get(archive, repo, number).finished:
        reason = Conflict(f"{user_name} cancelled this upload. Nothing was stored.")
        abandon(archive.database, number, State.CANCELLED, reason)
    if (found := get(archive, repo, number)).state is State.DONE:
        advice = "" if found.batch else " A release that it stored can be removed."
        raise Conflict(f"This upload is done already.{advice}")
    return found


def hold(connection: sa.Connection, upload_id: int, findings: Findings) -> bool:
    """Keep an upload until its sender has seen the guesses. False if it had ended."""
    own = sa.update(upload).where(upload.c.id == upload_id, IS_PENDING)
    result = hints.with_parts({"findings": vars(findings)})
    held = own.values(state=State.UNCONFIRMED.value, job_id=None, result=result)
    return connection.execute(held).rowcount == 1


def confirm(archive: Archive, repo: Repository, number: int, user_id: int, digest: str) -> None:
    """Queue an unconfirmed upload again. Repeating this, as by a second click, does nothing."""
    submission = replace(get(archive, repo, number).submission, accepted=digest).as_stored()
    query = sa.select(upload.c.state, upload.c.user_id).filter_by(id=number)

    def queue(connection: sa.Connection) -> None:
        row = connection.execute(query.with_for_update()).first()
        if row is None or row.state != State.UNCONFIRMED:
            return
        if row.user_id != user_id:
            raise Forbidden("Only the user who uploaded this file can confirm it.")
        job_id = jobs.add(connection, JOB, repo.id)
        creators.assign(connection, job_id, user_id)
        own = sa.update(upload).filter_by(id=number).values(submission=submission, result=None)
        connection.execute(own.values(state=State.WAITING.value, job_id=job_id))

    archive.database.retrying(queue)


def abandon(
    database: Database, upload_id: int, state: State, reason: EverwasError, only_if: str = ""
) -> None:
    """End an upload from outside its job. A worker that is running it can then no longer commit.

    With `only_if`, nothing happens unless the upload is still in that state.
    """
    query = sa.select(upload.c.state, upload.c.job_id).filter_by(id=upload_id)

    def close(connection: sa.Connection) -> bool:
        row = connection.execute(query.with_for_update()).first()
        if row is None or only_if not in ("", row.state):
            return False
        if end(connection, upload_id, state, reason) and row.job_id:
            jobs.remove(connection, row.job_id)
        return True

    if database.retrying(close):
        with suppress(Unavailable):
            bodies.clear(database, upload_id, _CLEAR_SECONDS)


def end(connection: sa.Connection, upload_id: int, state: State, outcome: Outcome) -> bool:
    """Store an upload's final state and result. Returns False if it had ended already."""
    now, result = dialects.clock(connection), hints.with_parts(_as_result(outcome))
    own = sa.update(upload).where(upload.c.id == upload_id, IS_PENDING)
    ended = own.values(state=state.value, finished=now, job_id=None, result=result)
    return connection.execute(ended).rowcount == 1


def _as_result(outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, StoredBatch):
        return {"batch": outcome._asdict() | {"totals": outcome.totals.as_json()}}
    if isinstance(outcome, list):
        return {"reports": [*map(_stored_report, outcome)]}
    kind = next(one for one in type(outcome).__mro__ if one.__module__ == errors.__name__)
    line = getattr(outcome, "line", None)
    error = {"kind": kind.__name__, "message": str(outcome), "line": line}
    return {"error": error, "is_taken_down": isinstance(outcome, TakenDown)}


def _stored_report(report: Report) -> dict[str, Any]:
    return vars(report) | {"time": times.iso(report.time), "counts": vars(report.counts)}


def _report(stored: dict[str, Any]) -> Report:
    time, counts = datetime.fromisoformat(stored["time"]), Counts(**stored["counts"])
    is_new = stored.get("is_new", True)  # which Everwas 0.2 did not store
    return Report(
        time,
        stored["name"],
        stored["warnings"],
        stored["resources"],
        counts,
        is_new,
        stored.get("examples", {}),
    )


def _error(result: dict[str, Any]) -> EverwasError | None:
    if not (stored := result.get("error")):
        return None
    kind = getattr(errors, stored["kind"], EverwasError)
    error: EverwasError = kind.__new__(kind, stored["message"])  # __init__ may take other arguments
    vars(error)["line"] = stored["line"]
    return error


def _matching(
    archive: Archive, repo: Repository, condition: sa.ColumnElement[bool], limit: int
) -> list[Upload]:
    query = sa.select(upload, user.c.name, job.c.error).select_from(
        upload.join(user).outerjoin(job, job.c.id == upload.c.job_id)
    )
    query = query.where(upload.c.repo_id == repo.id, condition)
    with archive.database.read() as connection:
        rows = connection.execute(query.order_by(upload.c.id.desc()).limit(limit)).all()
        waiting = [row for row in rows if row.job_id]
        queue = queued(connection, repo.id) if waiting else []
        notices = {row.id: _notice(connection, row, queue) for row in waiting}
    if waiting and not has_worker(archive):
        notices = {row.id: NO_WORKER if row.job_id in queue else notices[row.id] for row in waiting}
    return [_described(archive, row, notices.get(row.id)) for row in rows]


def _notice(
    connection: sa.Connection, row: sa.Row[*tuple[Any, ...]], queue: list[int]
) -> str | None:
    if row.job_id not in queue:
        creator = creators.of_job(connection, row.job_id)
        return f"This upload is stopped. {creator.explanation()}" if creator else None
    if ahead := queue.index(row.job_id):
        return f"It waits for {ahead:,} earlier upload{'s' * (ahead > 1)} to this repository."
    return f"It will be tried again. {row.error}" if row.error else None


def _described(archive: Archive, row: sa.Row[*tuple[Any, ...]], notice: str | None) -> Upload:
    state, phase, progress = State(row.state), None, float(row.state == State.DONE)
    lease, result = archive.settings.job_lease, hints.from_parts(row.result or {})
    note = row.job_id and heartbeats.last_note(archive.database, heartbeat_of(row.job_id), lease)
    if note:
        phase, share = note.split()
        state, progress, notice = State.RUNNING, float(share), None
    known = row.id, row.name, state, row.received, row.finished, row.size
    submission = Submission.from_stored(row.submission)
    findings = Findings(**result["findings"]) if "findings" in result else None
    if batch := result.get("batch"):
        batch = StoredBatch(**batch | {"totals": Totals.from_json(batch["totals"])})
    reports = [batch.totals] if batch else [*map(_report, result.get("reports", []))]
    outcome = reports, _error(result)
    return Upload(*known, submission, *outcome, phase, progress, notice, findings, batch)
