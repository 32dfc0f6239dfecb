"""Writing out what a store is to hold: a little of it here, and more in another process."""

import os
import pickle
import signal
import sys
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, NamedTuple, Protocol

from app import cancellation
from app.archive.read import history
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.errors import EverwasError
from app.query import derive_store, engine, process_limits, stores
from app.query.states import States
from app.query.stores import Identity
from config import Settings

# What is little, and so may take the interpreter of a process that also serves mementos.
SMALL_BYTES = 4 << 20
_SMALL_SECONDS = 0.5
_SMALL_KEYS = 5000  # that differ from the nearest store
_MAX_KEYS = 500_000  # they are held in memory


class Source(Protocol):
    """It is pickled, and must need nothing of a request."""

    def identity(self, past: History, /) -> Identity: ...
    def blocks(self, past: History, /) -> Iterator[bytes]: ...


class Task(NamedTuple):
    repo: Repository
    source: Source | States
    draft: Path
    may_derive: bool

    def blocks(self, settings: Settings, past: History, *, small: bool) -> Iterator[bytes] | None:
        """None if it is clear at once that they are not `small`."""
        if isinstance(self.source, States) and self.may_derive:
            limit = _SMALL_KEYS if small else _MAX_KEYS
            if changes := derive_store.from_nearest(settings, past, self.source, self.draft, limit):
                return changes
        if small and past.ledger().size > SMALL_BYTES:  # even compressed
            return None
        if isinstance(self.source, States):
            return derive_store.in_full(past, self.source, self.draft)
        return self.source.blocks(past)


def write_if_small(archive: Archive, task: Task, output: IO[bytes]) -> Identity | None:
    """Returns which store it has written, or None if that turned out to be too much."""
    room, deadline = SMALL_BYTES, time.thread_time() + _SMALL_SECONDS
    with history.reading(archive, task.repo) as past:
        if (blocks := task.blocks(archive.settings, past, small=True)) is None:
            return None
        try:
            for block in blocks:
                cancellation.check()
                if (room := room - output.write(block)) < 0 or time.thread_time() > deadline:
                    return None
        finally:
            if isinstance(blocks, Generator):  # it has files open in the draft
                blocks.close()
        return task.source.identity(past)


def write_elsewhere(archive: Archive, task: Task, output: IO[bytes], deadline: float) -> Identity:
    """Returns which store it has written: a later one than was asked for, after a write."""
    settings, descriptor = archive.settings, output.fileno()
    with stores.scratch_file(settings) as given:  # it has the database's password, so no argument
        pickle.dump(
            (settings, tuple(task), descriptor, process_limits.seconds_to_live(deadline)), given
        )
        given.seek(0)
        answer = process_limits.run_for_load(
            settings,
            [sys.executable, "-P", "-m", __name__],
            deadline,
            given,
            (descriptor,),
            PYTHONPATH=os.pathsep.join(map(os.path.abspath, sys.path)),
        )
    if isinstance(result := pickle.loads(answer), Exception):
        raise result
    return Identity(*result)


def _write() -> Identity:
    """The other end of `write_elsewhere`."""
    parent = os.getppid()
    settings, fields, descriptor, seconds = pickle.load(sys.stdin.buffer)
    task = Task(*fields)
    signal.alarm(seconds)
    engine.restrain(settings.query_load_memory)
    with (
        Archive(settings, is_migrated=True) as archive,
        history.reading(archive, task.repo) as past,
        os.fdopen(descriptor, "wb") as output,
    ):
        identity = task.source.identity(past)
        for block in task.blocks(settings, past, small=False) or ():
            output.write(block)
            if os.getppid() != parent:
                raise cancellation.Cancelled
        return identity


if __name__ == "__main__":
    try:
        pickle.dump(_write(), sys.stdout.buffer)
    except (EverwasError, OSError) as error:
        pickle.dump(error, sys.stdout.buffer)
