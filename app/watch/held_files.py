"""Keeping the files of a held state in the database, so that any worker can store it later."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import sqlalchemy as sa

from app.agenda.leases import Lease
from app.db.database import Database
from app.rdf.decode import chunks
from app.sources.spool import Spool
from app.uploads.bodies import Packer, Unpacker
from app.watch.files import Fetched, File
from app.watch.held import Held
from app.watch.tables import watch_part

_AT_ONCE = 16


def keep(database: Database, lease: Lease, watch_id: int, state: Fetched) -> None:
    """In small transactions. They count for nothing until the watch names this state."""

    def insert(row: dict[str, object], connection: sa.Connection) -> None:
        lease.confirm(connection)
        connection.execute(sa.insert(watch_part), row)

    _clear(database, watch_part.c.watch_id == watch_id, watch_part.c.state == state.digest)
    for file, one in enumerate(state.files):
        with one.content.open() as stream:
            for number, data in enumerate(Packer(stream).parts()):
                place = {
                    "watch_id": watch_id,
                    "state": state.digest,
                    "file": file,
                    "number": number,
                }
                database.retrying(partial(insert, place | {"data": data}))


def restore(database: Database, watch_id: int, held: Held, spool: Spool) -> Fetched:
    def parts(file: int) -> Iterator[bytes]:
        own = sa.select(watch_part.c.data).filter_by(watch_id=watch_id, state=held.id, file=file)
        for number in count():
            with database.read() as connection:
                data = connection.scalar(own.filter_by(number=number))
            if data is None:
                return
            yield data

    files = [
        File(spool.add(chunks(Unpacker(parts(number)))), **about)
        for number, about in enumerate(held.files)
    ]
    return Fetched(files, held.id, held.name)


def clear_others(database: Database, watch_id: int, held: Held | None) -> None:
    _clear(
        database, watch_part.c.watch_id == watch_id, watch_part.c.state != (held.id if held else "")
    )


def _clear(database: Database, *conditions: sa.ColumnElement[bool]) -> None:
    places = sa.select(*watch_part.primary_key).where(*conditions).limit(_AT_ONCE)
    while True:
        with database.read() as connection:
            found = connection.execute(places).all()
        if not found:
            return
        for place in found:
            database.execute(sa.delete(watch_part).filter_by(**place._asdict()))
