"""Writing the input file for a store: in this process if it is small, otherwise in a subprocess."""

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

# The limits of a small store, whose input may be written in a process that also serves mementos.
SMALL_BYTES = 4 << 20
_SMALL_SECONDS = 0.5
_SMALL_KEYS = 5000  # that differ from the nearest store
_MAX_KEYS = 500_000  # the most for deriving a large store, since the keys are held in memory


class Source(Protocol):
    """The content of a store. It is pickled, so it must not depend on the request."""

    def identity(self, past: History, /) -> Identity: ...
    def blocks(self, past: History, /) -> Iterator[bytes]: ...


class Task(NamedTuple):
    repo: Repository
    source: Source | States
    draft: Path
    may_derive: bool

    def blocks(self, settings: Settings, past: History, *, small: bool) -> Iterator[bytes] | None:
        """The store's input. None if `small` is set and the input is clearly too large."""
        if isinstance(self.source, States) and self.may_derive:
            limit = _SMALL_KEYS if small else _MAX_KEYS
            if changes := derive_store.from_nearest(settings, past, self.source, self.draft, limit):
                return changes
        if small and past.ledger().size > SMALL_BYTES:  # too large even when compressed
            return None
        if isinstance(self.source, States):
            return derive_store.in_full(past, self.source, self.draft)
        return self.source.blocks(past)


def write_if_small(archive: Archive, task: Task, output: IO[bytes]) -> Identity | None:
    """Write the store's input and return its identity, or None if it turns out to be too large."""
    bytes_left, deadline = SMALL_BYTES, time.thread_time() + _SMALL_SECONDS
    with history.reading(archive, task.repo) as past:
        if (blocks := task.blocks(archive.settings, past, small=True)) is None:
            return None
        try:
            for block in blocks:
                cancellation.check()
                if (
                    bytes_left := bytes_left - output.write(block)
                ) < 0 or time.thread_time() > deadline:
                    return None
        finally:
            if isinstance(blocks, Generator):  # it has files open in the draft
                blocks.close()
        return task.source.identity(past)


def write_in_subprocess(
    archive: Archive, task: Task, output: IO[bytes], deadline: float
) -> Identity:
    """Write the store's input and return its identity.

    If the repository was written to meanwhile, this is a newer store than was asked for.
    """
    settings, descriptor = archive.settings, output.fileno()
    # The settings include the database's password, so they go in a file and not in arguments.
    with stores.scratch_file(settings) as given:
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
    """The subprocess's side of `write_in_subprocess`."""
    parent = os.getppid()
    settings, fields, descriptor, seconds = pickle.load(sys.stdin.buffer)
    task = Task(*fields)
    signal.alarm(seconds)
    engine.limit_resources(settings.query_load_memory)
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
