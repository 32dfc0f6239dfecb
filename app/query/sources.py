"""Writing out what a store is to hold: a little of it here, and more in another process."""

import os
import pickle
import signal
import sys
import time
from collections.abc import Iterator
from typing import IO, Protocol

from app import cancellation
from app.archive import history
from app.archive.history import History
from app.archive.repos import Repository
from app.archive.store import Archive
from app.errors import EverwasError
from app.query import engine, processes, stores
from app.query.stores import Identity

# What is little, and so may take the interpreter of a process that also serves mementos.
SMALL_BYTES = 4 << 20
_SMALL_SECONDS = 0.5


class Source(Protocol):
    """It is pickled, and must need nothing of a request."""

    def identity(self, past: History, /) -> Identity: ...
    def blocks(self, past: History, /) -> Iterator[bytes]: ...


def write_if_small(
    archive: Archive, repo: Repository, source: Source, output: IO[bytes]
) -> Identity | None:
    """Returns which store it has written, or None if that turned out to be too much."""
    room, deadline = SMALL_BYTES, time.thread_time() + _SMALL_SECONDS
    with history.reading(archive, repo) as past:
        for block in source.blocks(past):
            cancellation.check()
            if (room := room - output.write(block)) < 0 or time.thread_time() > deadline:
                return None
        return source.identity(past)


def write_elsewhere(
    archive: Archive, repo: Repository, source: Source, output: IO[bytes], deadline: float
) -> Identity:
    """Returns which store it has written: a later one than was asked for, after a write."""
    settings, descriptor = archive.settings, output.fileno()
    with stores.scratch_file(settings) as task:  # it has the database's password, so no argument
        pickle.dump((settings, repo, source, descriptor, processes.seconds_to_live(deadline)), task)
        task.seek(0)
        answer = processes.run_for_load(
            settings,
            [sys.executable, "-P", "-m", __name__],
            deadline,
            task,
            (descriptor,),
            PYTHONPATH=os.pathsep.join(map(os.path.abspath, sys.path)),
        )
    if isinstance(result := pickle.loads(answer), Exception):
        raise result
    return Identity(*result)


def _write() -> Identity:
    """The other end of `write_elsewhere`."""
    parent = os.getppid()
    settings, repo, source, descriptor, seconds = pickle.load(sys.stdin.buffer)
    signal.alarm(seconds)
    engine.restrain(settings.query_load_memory)
    with (
        Archive(settings, is_migrated=True) as archive,
        history.reading(archive, repo) as past,
        os.fdopen(descriptor, "wb") as output,
    ):
        identity: Identity = source.identity(past)
        for block in source.blocks(past):
            output.write(block)
            if os.getppid() != parent:
                raise cancellation.Cancelled
        return identity


if __name__ == "__main__":
    try:
        pickle.dump(_write(), sys.stdout.buffer)
    except (EverwasError, OSError) as error:
        pickle.dump(error, sys.stdout.buffer)
