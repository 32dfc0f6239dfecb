"""The archive's health, for administrators. It reveals no names from private repositories."""

import shutil
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.agenda import creators, jobs
from app.agenda.jobs import Job
from app.agenda.tables import job
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import cset, ledger, repo
from app.archive.write.write_time import MAX_AHEAD
from app.db import dialects
from app.discover import index_jobs
from app.discover.fulltext import tantivy_index
from app.errors import Unavailable
from app.monitor import profiles
from app.upkeep import backup_records, erasure, verify_jobs
from app.upkeep.tables import verification
from app.watch import watches

_LISTED = 50


@dataclass(frozen=True)
class Item:
    """Something that needs attention."""

    repository: str
    subject: str
    time: str | None
    detail: str | None


@dataclass(frozen=True)
class Stored:
    repository: str
    blob_bytes: int
    verified: str | None
    problems: int
    examples: list[str]


@dataclass(frozen=True)
class Backup:
    time: str | None
    """The moment that the last good backup holds. None if there is none since any restore."""
    age: float | None
    writes_since: int
    """The writes to history that it lacks. Without a backup, that is all of them."""
    next: str | None
    """When the next scheduled backup is due. None if there is no schedule."""
    every: float | None
    """This host's EVERWAS_BACKUP_EVERY in seconds, if there is a schedule."""
    failed: str | None
    """When the last scheduled backup failed. None if it succeeded."""
    error: str | None


@dataclass(frozen=True)
class Status:
    jobs: dict[str, dict[str, int]]
    """The number of jobs by kind, and then by state."""
    longest_wait: float
    failed_jobs: list[Item]
    overdue: int
    overdue_profiles: list[Item]
    index_lag: float
    blob_bytes: int
    database_bytes: int
    free_bytes: int
    problems: int
    verified: str | None
    """The oldest of the repositories' last verification times."""
    repositories: list[Stored]
    """The damaged repositories, and then the largest."""
    clock_skew: float
    """By how many seconds this host's clock is ahead of the database's."""
    dated_ahead: list[Item]
    """Repositories that have history in the future, because a clock is or was wrong."""
    backup: Backup
    erasure_pending: float
    """For how many seconds a takedown or purge on this host has been waiting to reach the disk."""
    search_error: str | None = None
    """Why this host has no search index, if waiting will not bring one."""


def of(archive: Archive) -> Status:
    with archive.database.read() as connection:
        reader, now = _StatusReader(connection), times.now()
        all_jobs, overdue, stored = reader.jobs(), reader.overdue(), reader.stored()
        unread, size = index_jobs.oldest_unread(connection), dialects.size(connection)
        ahead, skew = reader.dated_ahead(), dialects.clock(connection) - times.now()
        backup = _backup(archive, connection)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for _, one in all_jobs:
        counts[one.kind.rstrip("-0123456789")][one.state] += 1
    waiting = (one.due for _, one in all_jobs if one.due and one.state == "waiting")
    failed = [
        reader.item(repo_id, one.kind, one.finished, one.error)
        for repo_id, one in all_jobs
        if one.state == "failed"
    ]
    return Status(
        jobs={kind: dict(states) for kind, states in sorted(counts.items())},
        longest_wait=max(0, (now - min(waiting, default=now)).total_seconds()),
        failed_jobs=failed[:_LISTED],
        overdue=len(overdue),
        overdue_profiles=overdue[:_LISTED],
        index_lag=max(0, (now - (unread or now)).total_seconds()),
        blob_bytes=sum(one.blob_bytes for one in stored),
        database_bytes=size,
        free_bytes=shutil.disk_usage(archive.settings.folder).free,
        problems=sum(one.problems for one in stored)
        + sum(one.subject == verify_jobs.JOB for one in failed),
        verified=min((one.verified for one in stored if one.verified), default=None),
        repositories=sorted(stored, key=lambda one: (-one.problems, -one.blob_bytes))[:_LISTED],
        clock_skew=round(-skew.total_seconds(), 1) or 0.0,
        dated_ahead=ahead,
        backup=backup,
        erasure_pending=max(0, (now - (erasure.pending_since(archive) or now)).total_seconds()),
        search_error=_search_error(archive),
    )


def _search_error(archive: Archive) -> str | None:
    try:
        tantivy_index.of(archive).check_fits()
    except Unavailable as error:
        return str(error)
    return None


def _backup(archive: Archive, connection: sa.Connection) -> Backup:
    last, now = backup_records.last_good(connection), backup_records.Moment.of(connection)
    row = connection.execute(sa.select(job).filter_by(kind=backup_records.JOB)).first()
    return Backup(
        time=times.iso(last.time) if last else None,
        age=max(0, (now.time - last.time).total_seconds()) if last else None,
        writes_since=now.writes_since(last),
        next=times.iso_or_none(row.due) if row else None,
        every=archive.settings.backup_every.total_seconds() if row else None,
        failed=times.iso_or_none(row.finished) if row and row.error else None,
        error=row.error if row else None,
    )


class _StatusReader:
    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self.public = {
            one.id: str(one) for one in repos.including_deleted(connection) if not one.private
        }
        self.deleted = set(connection.scalars(repos.DELETED_IDS))

    def name(self, repo_id: int | None) -> str:
        kind = "deleted" if repo_id in self.deleted else "private"
        return "" if repo_id is None else self.public.get(repo_id, f"{kind} repository {repo_id}")

    def item(
        self, repo_id: int | None, kind: str, time: datetime | None, detail: str | None
    ) -> Item:
        is_shown = repo_id is None or repo_id in self.public
        return Item(self.name(repo_id), kind, times.iso_or_none(time), detail if is_shown else None)

    def jobs(self) -> list[tuple[int | None, Job]]:
        """All jobs, except those whose creator may not write or whose repository is deleted."""
        query = sa.select(job.c.repo_id, *jobs.COLUMNS).where(creators.MAY_RUN)
        rows = self.connection.execute(query)
        found = [(number, Job(*values)) for number, *values in rows if number not in self.deleted]
        # A watch's job ends well even if its check fails.
        failing = watches.failing(self.connection)
        return [
            (number, replace(one, error=one.error or failing.get(one.id))) for number, one in found
        ]

    def overdue(self) -> list[Item]:
        late = [one for one in profiles.matching(self.connection) if one.overdue]
        late = [one for one in late if one.repo_id not in self.deleted]
        late.sort(key=lambda one: one.succeeded or one.created)
        return [self.item(one.repo_id, "profile", one.succeeded, one.uri) for one in late]

    def dated_ahead(self) -> list[Item]:
        """The repositories with future revisions, until those are erased or their time has come."""
        limit = dialects.clock(self.connection) + 2 * MAX_AHEAD
        suspect = (ledger.c.clock > limit) | (ledger.c.latest > limit)
        found = []
        for number in self.connection.scalars(sa.select(ledger.c.repo_id).where(suspect)).all():
            later = cset.c.repo_id == number, cset.c.time > limit
            query = sa.select(sa.func.count(), sa.func.max(cset.c.time)).where(*later)
            count, last = self.connection.execute(query).one()
            if count:
                found.append(self.item(number, "clock", last, f"Revisions dated ahead: {count:,}"))
        return found[:_LISTED]

    def stored(self) -> list[Stored]:
        """All repositories, including deleted ones, which still take space and can be damaged."""
        own = sa.case((repo.c.deleted.is_(None), repo.c.id), else_=-repo.c.id)
        query = sa.select(repo.c.id, ledger.c.size).outerjoin(ledger, ledger.c.repo_id == own)
        query = query.outerjoin(verification, verification.c.repo_id == repo.c.id)
        rows = self.connection.execute(
            query.add_columns(*verification.c["finished", "problems", "examples"])
        )
        return [
            Stored(
                self.name(number),
                size or 0,
                times.iso_or_none(time),
                problems or 0,
                examples if problems and number in self.public else [],
            )
            for number, size, time, problems, examples in rows
        ]
