"""Using several cores for work that is bound by the processor."""

import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from app.errors import Unavailable

T = TypeVar("T")
R = TypeVar("R")

_MAX_PROCESSES = 8
_KILLED = "A process that was helping with this has died, perhaps for want of memory."


def cores() -> int:
    """How many to use. A container may be given fewer than its host has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MAX_PROCESSES)


def in_processes(
    work: Callable[[T], R],
    items: Sequence[T],
    descriptors: Sequence[int] | None = None,
    before_fork: Callable[[], None] = lambda: None,
) -> Generator[R, None, None]:
    """Like `map`, in forked processes, which inherit open files.

    A process that has threads cannot fork safely. Given the `descriptors` that the work needs, it
    starts a fresh one to do that, which also leaves its own interpreter free for other requests.
    That takes a moment, so for little work give none: it is then done in turn.
    """
    count = min(len(items), cores())
    if threading.active_count() > 1:
        yield from map(work, items) if descriptors is None else _afresh(work, items, descriptors)
        return
    if count < 2:
        yield from map(work, items)
        return
    before_fork()
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _follow_parent) as pool:
        try:
            for future in [pool.submit(work, item) for item in items]:
                yield future.result()
        except BaseException as error:
            for child in multiprocessing.active_children():  # rather than wait for the rest
                child.kill()
            if isinstance(error, BrokenProcessPool):
                raise Unavailable(_KILLED) from error
            raise


def _afresh(work: Callable[[T], R], items: Sequence[T], descriptors: Sequence[int]) -> Iterator[R]:
    with subprocess.Popen(
        [sys.executable, "-P", "-c", "from app import parallel; parallel._help()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        pass_fds=descriptors,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    ) as helper:
        assert helper.stdin and helper.stdout
        try:
            pickle.dump((work, items), helper.stdin)
            helper.stdin.flush()
            for _ in items:
                result, error = pickle.load(helper.stdout)
                if error:
                    raise error
                yield result
        except (EOFError, BrokenPipeError, pickle.UnpicklingError) as error:
            raise Unavailable(_KILLED) from error
        finally:
            helper.kill()


def _help() -> None:
    """The other end of `_afresh`. If that has gone, writing the next result ends this."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # to end without a word
    os.nice(5)  # pushes and mementos come first
    work, items = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        try:
            for result in in_processes(work, items):
                pickle.dump((result, None), output)
                output.flush()
        except Exception as error:
            pickle.dump((None, error), output)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    # The work makes millions of tuples and hardly a cycle, and what was inherited stays shared.
    gc.freeze()
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
