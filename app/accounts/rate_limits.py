"""Limits on requests per minute, counted across all processes of one host.

The counts are in a separate SQLite file, so that a read never waits for a write to the archive.
"""

import logging
import sqlite3
import threading
import time
from collections import Counter

from app import times
from app.errors import Throttled
from config import Settings

_SETUP = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = OFF;
    CREATE TABLE IF NOT EXISTS rate (minute, who, count, PRIMARY KEY (minute, who)) WITHOUT ROWID;
"""
# Two statements, since RETURNING needs SQLite 3.35.
_ADD = "INSERT INTO rate VALUES (?, ?, 1) ON CONFLICT (minute, who) DO UPDATE SET count = count + 1"
_COUNT = "SELECT count FROM rate WHERE minute = ? AND who = ?"
_RETRY_SECONDS = 10

log = logging.getLogger("everwas.rates")


class Rates:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._file: sqlite3.Connection | None = None
        self._retry = time.monotonic()
        # This process's own counts, which enforce the limits while the file cannot be used.
        self._minute, self._own = 0, Counter[str]()

    def spend(self, what: str, who: object, limit: int) -> None:
        name = f"{what} {who}"
        with self._lock:
            minute, second = divmod(int(times.now().timestamp()), 60)
            if minute != self._minute:
                self._minute, self._own = minute, Counter()
            count = self._own[name] = max(self._own[name] + 1, self._shared(minute, name))
        if count > limit:
            raise Throttled(what, 60 - second)

    def _shared(self, minute: int, name: str) -> int:
        """Count this request in the shared file and return the total, or 0 if the file fails."""
        if time.monotonic() < self._retry:
            return 0
        try:
            if self._file is None:
                path = self._settings.data_path("rates.db")
                self._file = sqlite3.connect(path, 1, isolation_level=None, check_same_thread=False)
                self._file.executescript(_SETUP)
            self._file.execute("BEGIN IMMEDIATE")
            self._file.execute(_ADD, (minute, name))
            ((count,),) = self._file.execute(_COUNT, (minute, name)).fetchall()
            if count == 1:
                self._file.execute("DELETE FROM rate WHERE minute < ?", (minute,))
            self._file.execute("COMMIT")
        except sqlite3.Error as error:
            log.warning(
                "%s cannot be used: %s. Meanwhile each process applies the rate limits by itself.",
                self._settings.data_path("rates.db"),
                error,
            )
            if self._file:
                self._file.close()
            self._file, self._retry = None, time.monotonic() + _RETRY_SECONDS
            return 0
        return int(count)
