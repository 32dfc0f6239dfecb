"""Restoring deleted repositories within their users' limits, and purging expired ones."""

import logging

import sqlalchemy as sa

from app.agenda import timing
from app.agenda.tables import job
from app.archive.corrections import trash
from app.archive.corrections.trash import Deleted
from app.archive.repositories import quotas, repos
from app.archive.storage.archive import Archive
from app.crawl.tables import crawl
from app.errors import Forbidden
from app.monitor.tables import profile
from app.watch.tables import watch

_PURGE_SECONDS = 600
_WATCHES = sa.select(watch.c.repo_id, watch.c.created, job.c.user_id).join(job).subquery()

log = logging.getLogger("everwas.purge")


def restore_within_limits(archive: Archive, deleted: Deleted, name: str | None) -> repos.Repository:
    """Restore a repository for its owner, unless that would exceed a limit.

    Otherwise an owner could get around any limit by deleting, adding and restoring.
    """
    settings = archive.settings

    def check(connection: sa.Connection) -> None:
        quotas.check_count(connection, deleted.repo.owner_id, settings.max_repositories)
        _check_work(connection, deleted, profile, "profiles", settings.max_profiles)
        _check_work(connection, deleted, crawl, "crawls", settings.max_crawls)
        _check_work(connection, deleted, _WATCHES, "watches", settings.max_watches)

    return trash.restore(archive, deleted, name, check)


def _check_work(
    connection: sa.Connection, deleted: Deleted, table: sa.FromClause, what: str, limit: int
) -> None:
    """Refuse if restoring would give a user more than `limit` profiles, crawls or watches.

    This applies only to users who have added some since the deletion, because the operator may have
    let a user exceed the limit before.
    """
    is_own = table.c.repo_id == deleted.repo.id
    over = (
        sa.select(table.c.user_id)
        .where(table.c.user_id.in_(sa.select(table.c.user_id).where(is_own).correlate(None)))
        .where(is_own | table.c.repo_id.not_in(repos.DELETED_IDS))
        .group_by(table.c.user_id)
        .having(sa.func.count() > limit, sa.func.max(table.c.created) > deleted.time)
    )
    if connection.execute(over).first():
        raise Forbidden(
            f"Restoring {deleted.repo} would give a user more than {limit:,} {what}. "
            "Remove some, or ask the operator to restore it."
        )


def keep_purging(archive: Archive) -> None:
    """Purge expired repositories periodically in a thread, for as long as this process lives."""

    def purge() -> None:
        for repo in trash.purge_expired(archive.database):
            log.info("Purged repository %d, %d days after deletion.", repo.id, trash.DAYS)

    timing.every(_PURGE_SECONDS, purge, log, "Deleted repositories cannot be purged")
