"""Heartbeats, each with a short note, that every host can see and that wait for no lock.

On MariaDB they are rows that no other transaction touches. SQLite has one lock for all writes,
which an import holds just when its progress is wanted. But SQLite also means a single host, so
there they are files beside the database. A fresh heartbeat also keeps other workers from claiming a
job while the renewal of its lease waits for that lock.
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


def last_note(database: Database, name: str, within: timedelta) -> str | None:
    """The note of the last heartbeat, or None if there was none `within` that time."""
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
    """Send heartbeats from a separate thread, so that they and the work do not delay each other."""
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
    """Delete old heartbeats, which killed processes leave behind."""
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
    """A heartbeat's age. One from the future counts as old too.

    Otherwise dead processes would seem alive after the clock steps back.
    """
    return abs(datetime.now(UTC) - datetime.fromtimestamp(path.stat().st_mtime, UTC))
