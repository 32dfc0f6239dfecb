"""Requests per minute, counted for all processes of one host.

The counts are in a file of their own, so that a read never waits for a write to the archive.
"""

import sqlite3
import threading
from contextlib import suppress

from app import times
from app.errors import Throttled
from config import Settings

_SETUP = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = OFF;
    CREATE TABLE IF NOT EXISTS rate (minute, who, count, PRIMARY KEY (minute, who)) WITHOUT ROWID;
"""
_COUNT = (
    "INSERT INTO rate VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1 RETURNING count"
)


class Rates:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._file: sqlite3.Connection | None = None

    def spend(self, what: str, who: object, limit: int) -> None:
        minute, second = divmod(int(times.now().timestamp()), 60)
        count = 0
        with (
            self._lock,
            suppress(sqlite3.Error),
        ):  # better to serve than to fail for want of a count
            if self._file is None:
                path = self._settings.data_path("rates.db")
                file = sqlite3.connect(path, 1, isolation_level=None, check_same_thread=False)
                file.executescript(_SETUP)
                self._file = file
            ((count,),) = self._file.execute(_COUNT, (minute, f"{what} {who}")).fetchall()
            if count == 1:
                self._file.execute("DELETE FROM rate WHERE minute < ?", (minute,))
        if count > limit:
            raise Throttled(what, 60 - second)
