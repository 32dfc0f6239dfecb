"""The queue that wakes workers, in Redis or in `queue.db`. It only ever holds the ids of jobs.

Losing it loses no work, since the database says what is due. So a message that cannot be read is
skipped, and a damaged file is replaced by an empty one.
"""

import json
import logging
import sqlite3
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from huey import Huey
from huey.exceptions import HueyException
from huey.registry import Message
from huey.serializer import Serializer
from huey.storage import RedisStorage, SqliteStorage

from app import derived_files

log = logging.getLogger("everwas.jobs")


def in_file(name: str, path: Path) -> Any:
    return _Queue(name, storage_class=_File, filename=str(path), create_tables=False)


def in_redis(name: str, url: str) -> Any:
    return _Queue(name, storage_class=RedisStorage, url=url)


class _JobIds(Serializer):  # type: ignore[misc]
    """Messages as JSON. Huey's own are pickles, with which their writer can run any code."""

    def serialize(self, data: Message) -> bytes:
        (job_id,) = data.args
        return json.dumps({"task": data.name, "job": job_id}).encode()

    def deserialize(self, data: bytes) -> Message:
        match json.loads(data):
            case {"task": str(name), "job": int(job_id)} if 0 <= job_id < 1 << 63:
                return Message(str(uuid.uuid4()), name, args=(job_id,), kwargs={})
        raise ValueError("It names no job.")


class _Queue(Huey):  # type: ignore[misc]
    def __init__(self, name: str, **storage: object) -> None:
        super().__init__(name, results=False, serializer=_JobIds(), **storage)

    def dequeue(self) -> Any:
        while True:
            try:
                return super().dequeue()
            except (ValueError, TypeError, RecursionError, HueyException):
                log.warning(
                    "A message in the queue is skipped, since it is not the id of a job. An older "
                    "worker may have left it. Jobs that are due are queued again."
                )

    def read_schedule(self, *_: object) -> list[Any]:
        """Jobs are scheduled in the database, so the queue's own schedule stays empty."""
        return []

    def is_revoked(self, *_: object, **__: object) -> bool:
        """Jobs are cancelled in the database, so the queue has no say."""
        return False


class _File(SqliteStorage):  # type: ignore[misc]
    _conn: sqlite3.Connection | None

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.lock = threading.RLock()  # held from a failure until the file is gone

    def _create_connection(self) -> sqlite3.Connection:
        connection: sqlite3.Connection = super()._create_connection()
        for statement in self.ddl:
            connection.execute(statement)
        return connection

    @contextmanager
    def db(self, commit: bool = False, close: bool = False) -> Iterator[sqlite3.Cursor]:
        with self.lock:
            try:
                with super().db(commit, close) as cursor:
                    yield cursor
            except sqlite3.DatabaseError as error:
                if not derived_files.is_passing(error):
                    self._discard(error)
                raise

    def sql(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().sql(*arguments, **options)
        except sqlite3.DatabaseError as error:
            if derived_files.is_passing(error):
                raise
        return super().sql(*arguments, **options)

    def _discard(self, reason: sqlite3.DatabaseError) -> None:
        self.close()
        derived_files.warn(self.filename, reason)
        for suffix in ("-wal", "-shm", ""):
            Path(self.filename + suffix).unlink(missing_ok=True)
