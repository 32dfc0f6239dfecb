"""Signs of life, each with a short note, that every host sees and that wait for no lock.

On MariaDB they are rows that no other transaction touches. SQLite has one lock for all writes,
which an import holds just when its progress is wanted. But it also has only one host, so there they
are files beside the database.
"""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import sqlalchemy as sa

from app.db import dialects
from app.db.database import Database
from app.errors import Unavailable
from app.uploads.tables import heartbeat

log = logging.getLogger("everwas.uploads")


def beat(database: Database, name: str, note: str = "") -> None:
    if database.is_sqlite:
        (folder := _folder(database)).mkdir(exist_ok=True)
        draft = folder / f"{name}.{os.getpid()}.{threading.get_ident()}"
        draft.write_text(note)
        draft.replace(folder / name)
        return

    def put(connection: sa.Connection) -> None:
        row = {"name": name, "time": dialects.clock(connection), "note": note}
        dialects.put(connection, heartbeat, [row])

    database.retrying(put)


def heard(database: Database, name: str, within: timedelta) -> str | None:
    """The last note, unless that is too long ago."""
    if database.is_sqlite:
        with suppress(FileNotFoundError):
            path = _folder(database) / name
            return path.read_text() if _age(path) < within else None
        return None
    with database.read() as connection:
        is_fresh = heartbeat.c.time > dialects.clock(connection) - within
        query = sa.select(heartbeat.c.note).where(heartbeat.c.name == name, is_fresh)
        note: str | None = connection.scalar(query)
    return note


@contextmanager
def beating(
    database: Database, name: str, every: timedelta, note: Callable[[], str] = str
) -> Iterator[None]:
    """From a thread of its own, so that the work neither waits for it nor holds it up."""
    done = threading.Event()

    def once() -> None:
        try:
            beat(database, name, note())
        except (Unavailable, OSError) as error:
            log.debug("The heartbeat %s was missed: %s", name, error)

    def run() -> None:
        while not done.wait(every.total_seconds()):
            once()

    once()
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        with suppress(Unavailable, OSError):
            _end(database, name)


def forget(database: Database, older_than: timedelta) -> None:
    """Those of processes that were killed."""
    if database.is_sqlite:
        for path in _folder(database).glob("*"):
            with suppress(FileNotFoundError):
                if _age(path) > older_than:
                    path.unlink()
        return
    with database.read() as connection:
        is_old = heartbeat.c.time < dialects.clock(connection) - older_than
        names = connection.scalars(sa.select(heartbeat.c.name).where(is_old)).all()
    for name in names:
        _end(database, name)


def _end(database: Database, name: str) -> None:
    if database.is_sqlite:
        (_folder(database) / name).unlink(missing_ok=True)
        return
    database.execute(sa.delete(heartbeat).filter_by(name=name))


def _folder(database: Database) -> Path:
    return Path(f"{Path(str(database.url.database)).resolve()}-heartbeats")


def _age(path: Path) -> timedelta:
    """One from the future counts as old, or a clock that steps back would keep the dead alive."""
    return abs(datetime.now(UTC) - datetime.fromtimestamp(path.stat().st_mtime, UTC))
