"""Keeping the files of a held state in the database, so that any worker can store it later."""

from functools import partial

import sqlalchemy as sa

from app.agenda.leases import Lease
from app.archive.repositories import disk_use
from app.db import large_values
from app.db.database import Database
from app.rdf.decode import chunks
from app.sources.spool import Spool
from app.uploads.bodies import Packer, Unpacker
from app.watch.files import Fetched, File
from app.watch.held import Held
from app.watch.tables import watch_part


def keep(database: Database, lease: Lease, watch_id: int, state: Fetched) -> None:
    """Store a state's files, in small transactions.

    They are unused until the watch refers to them.
    """

    def insert(row: dict[str, object], connection: sa.Connection) -> None:
        lease.confirm(connection)
        with disk_use.charging(database, connection, lease.repo_id):
            connection.execute(sa.insert(watch_part), row)

    _clear(database, watch_part.c.watch_id == watch_id, watch_part.c.state == state.digest)
    for file, one in enumerate(state.files):
        owner = {"watch_id": watch_id, "state": state.digest, "file": file}
        with one.content.open() as stream:
            for row in large_values.rows(Packer(stream).parts(), **owner):
                disk_use.check_room(database, lease.repo_id)
                database.retrying(partial(insert, row))


def restore(database: Database, watch_id: int, held: Held, spool: Spool) -> Fetched:
    parts = partial(large_values.stream, database, watch_part, watch_id=watch_id, state=held.id)
    files = [
        File(spool.add(chunks(Unpacker(parts(file=number)))), **about)
        for number, about in enumerate(held.files)
    ]
    return Fetched(files, held.id, held.name)


def clear_others(database: Database, watch_id: int, held: Held | None) -> None:
    kept = held.id if held else ""
    _clear(database, watch_part.c.watch_id == watch_id, watch_part.c.state != kept)


def _clear(database: Database, *where: sa.ColumnElement[bool]) -> None:
    # Usually there is nothing to delete, and then no lock is needed.
    has_more = database.scalar(sa.select(sa.exists().where(*where)))
    while has_more:
        has_more = database.retrying(lambda own: large_values.delete_some(own, watch_part, *where))
