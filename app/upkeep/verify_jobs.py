"""Verifying repositories, on request and on a schedule, and keeping the last result of each."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import sqlalchemy as sa

from app import times
from app.agenda import jobs
from app.agenda.leases import Lease
from app.agenda.tables import job
from app.archive.corrections import trash
from app.archive.read.history import History
from app.archive.reports.verification import Check, Problem
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.dictionaries import DictionaryCache
from app.archive.storage.tables import repo as repo_table
from app.db import dialects
from app.db.collisions import retried
from app.discover.index import state
from app.errors import Corrupt, Unavailable
from app.upkeep.tables import verification

JOB = "verify"
ORPHANED = "has lost its row in `repo`, or that of its owner"
_EXAMPLES = 20

log = logging.getLogger("everwas.verify")


@dataclass(frozen=True)
class Result:
    revisions: int
    problems: int


def verify(archive: Archive, repo: repos.Repository, tell: Callable[[Problem], None]) -> Result:
    """Verify a repository as it is at one moment, and store the result. Writers are not blocked."""
    count, examples = 0, []

    def note(problem: Problem) -> None:
        nonlocal count
        tell(problem)
        if (count := count + 1) <= _EXAMPLES:
            examples.append(str(problem))

    try:
        with archive.database.read() as connection:
            check = Check(History(archive, connection, repo, DictionaryCache()))
            for problem in check.problems():
                note(problem)
    except Corrupt as error:
        note(Problem(str(error)))
    if not repos.matching(archive.database, repo_table.c.id == repo.id):  # it was deleted meanwhile
        return Result(0, 0)
    row = {"repo_id": repo.id, "finished": times.now(), "revisions": check.revisions}
    # The result is returned even if it cannot be stored, as on a full disk.
    with suppress(Unavailable, Corrupt, sa.exc.IntegrityError):
        rows = [row | {"problems": count, "examples": examples}]
        archive.database.retrying(lambda connection: dialects.put(connection, verification, rows))
    return Result(check.revisions, count)


def database_problems(archive: Archive) -> list[str]:
    """Problems outside the live repositories: orphans, deleted repositories and the database file.

    SQLite checks its file here. InnoDB checks its pages whenever it reads them.
    """
    try:
        with archive.database.read() as connection:
            orphans = repos.orphans(connection)
            found = [f"the history of repository {one.id} {ORPHANED}" for one in orphans]
            if archive.database.is_sqlite:
                found += connection.exec_driver_sql("PRAGMA integrity_check(20)").scalars()
        for deleted in trash.listed(archive.database):
            found += _problems_of_deleted(archive, deleted.repo.id)
    except Corrupt as error:
        return [str(error)]
    return [text for text in found if text != "ok"]


def _problems_of_deleted(archive: Archive, repo_id: int) -> list[str]:
    """Count the problems of a deleted repository, without showing its name or keys.

    It can still be restored, so damage to it matters.
    """
    count = 0
    with archive.database.read() as connection:
        for one in repos.including_deleted(connection, repo_table.c.id == repo_id):
            history = trash.stored_history(archive, connection, one)
            count += sum(1 for _ in Check(history).problems())
    advice = "`everwas repo list --deleted` shows its name. Restore it for details, or purge it"
    return [f"deleted repository {repo_id} has problems: {count:,}. {advice}"] if count else []


@retried
def plan(archive: Archive) -> None:
    """Schedule the verification job according to the setting. Workers call this when they start."""
    with state.locked(archive.database) as connection:  # any lock that all workers share would do
        row = connection.execute(sa.select(job).filter_by(kind=JOB)).first()
        last = (row and row.started) or dialects.clock(connection)
        due = last + every if (every := archive.settings.verify_every) else None
        if row is None:
            jobs.schedule(connection, jobs.add(connection, JOB, None), due)
        elif not (due and row.due and row.due < due):
            jobs.schedule(connection, row.id, due)


def run(archive: Archive, lease: Lease) -> None:
    faults = database_problems(archive)
    for repo in repos.every(archive.database):
        if problems := verify(archive, repo, lambda _: None).problems:
            log.error("Verifying %s found %d problems.", repo, problems)
    every, error = archive.settings.verify_every, "; ".join(faults) or None
    due = lease.started + every if every else None
    archive.database.retrying(lambda connection: lease.finish(connection, due, error))
