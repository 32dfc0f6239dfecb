"""Following a takedown or a purge until its text has left this host's disk.

The transaction is only the first step. The text may still be in derived files that are in use, in
the discovery index until a worker has refreshed it, and in SQLite's log while older reads go on.
"""

from datetime import datetime

import sqlalchemy as sa

from app import file_locks
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger, repo
from app.db import erasures
from app.derived_files import FOLDERS, Folder, Owner
from app.discover.fulltext import tantivy_index
from app.discover.index import state
from app.discover.index.tables import entity, index_cursor


def pending_since(archive: Archive) -> datetime | None:
    """When the oldest takedown or purge began that has not reached the disk. None if all have.

    This covers those made on this host, and not the files of a MariaDB server. It does not use the
    database.
    """
    return erasures.since(archive.database)


def finish(archive: Archive, patience: float = 0) -> None:
    """Take pending erasures as far as they go now. `patience` is as for `Database.checkpoint`."""
    database = archive.database
    if (lock := file_locks.try_exclusive(archive.settings, "erasing")) is None:
        return
    with lock:
        if not (records := erasures.ended(database)):
            return
        if outdated(archive) or _is_index_behind(archive):
            database.checkpoint()  # more will be deleted, so it is not worth holding up writers
        else:
            erasures.clear(database, records, patience)


def outdated(archive: Archive) -> list[tuple[Folder, Owner]]:
    """The derived files that are from before a takedown, or of a repository that is deleted."""
    # List the entries first, so that one made after the database is read is not taken for old.
    found = [(folder, owner) for folder in FOLDERS for owner in folder.owners(archive.settings)]
    wanted = ledger.c.repo_id.in_({owner[0] for _, owner in found})
    query = sa.select(ledger.c.repo_id, ledger.c.purges).where(wanted)
    current = set(map(tuple, archive.database.rows(query)))
    return [(folder, owner) for folder, owner in found if owner not in current]


def _is_index_behind(archive: Archive) -> bool:
    indexed = sa.select(index_cursor.c.repo_id).limit(1)
    purged = indexed.where(index_cursor.c.repo_id.not_in(sa.select(repo.c.id)))
    with archive.database.read() as connection:
        now = state.current(connection)
        is_used = any(
            connection.execute(query).first()
            for query in (indexed, sa.select(entity.c.term).limit(1))
        )
        if (is_used and now.is_tainted) or connection.execute(purged).first():
            return True
    return tantivy_index.of(archive).is_behind(now)
