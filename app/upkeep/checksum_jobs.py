"""Working out the checksums of releases in the background, before anybody asks for them."""

import logging
from datetime import datetime, timedelta
from time import monotonic

import sqlalchemy as sa

from app import times
from app.agenda import timing
from app.archive.reports import release_checksum
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import dump, repo

_PAUSE, _WORK = 60, 10  # seconds. No export is begun after `_WORK`, so that jobs keep their share
_SETTLED = timedelta(minutes=1)  # a release that is being corrected would be exported each time
_AT_ONCE = 1000

log = logging.getLogger("everwas.checksums")


def fill_some(archive: Archive, damaged: set[tuple[int, datetime]]) -> None:
    """The latest releases come first. Those that cannot be read are added to `damaged`."""
    is_settled = dump.c.written.is_(None) | (dump.c.written < times.now() - _SETTLED)
    query = sa.select(dump.c.repo_id, dump.c.time).where(dump.c.checksum.is_(None), is_settled)
    query = query.where(dump.c.repo_id.not_in(repos.DELETED_IDS)).order_by(dump.c.time.desc())
    start = monotonic()
    for repo_id, time in archive.database.rows(query.limit(_AT_ONCE + len(damaged))):
        if monotonic() - start > _WORK:
            return
        if (repo_id, time) not in damaged:
            for found in repos.matching(archive.database, repo.c.id == repo_id):
                if release_checksum.fill(archive, found, [time]) == {time: None}:
                    damaged.add((repo_id, time))


def keep_filling(archive: Archive) -> None:
    """Do that periodically in a thread, for as long as this process lives."""
    damaged: set[tuple[int, datetime]] = set()
    failure = "The checksums of releases cannot be worked out"
    timing.every(_PAUSE, lambda: fill_some(archive, damaged), log, failure, wait=True)
