"""Running CPU-bound work on several cores."""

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
_KILLED = "A helper process has died, perhaps because memory ran out."


def cores() -> int:
    """The number of cores to use. A container may be given fewer than its host has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MAX_PROCESSES)


def in_processes(
    work: Callable[[T], R],
    items: Sequence[T],
    descriptors: Sequence[int] | None = None,
    before_fork: Callable[[], None] = lambda: None,
) -> Generator[R, None, None]:
    """Like `map`, but in forked processes, which inherit open files.

    A process that has threads cannot fork safely. If the caller gives the file `descriptors` that
    the work needs, such a process starts a new helper process to do the forking, which also keeps
    its own interpreter free for other requests. Starting the helper takes a moment, so for little
    work give no descriptors. The items are then processed one by one in this process.
    """
    count = min(len(items), cores())
    if threading.active_count() > 1:
        yield from (
            map(work, items) if descriptors is None else _via_helper(work, items, descriptors)
        )
        return
    if count < 2:
        yield from map(work, items)
        return
    before_fork()
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _init_child) as pool:
        try:
            for future in [pool.submit(work, item) for item in items]:
                yield future.result()
        except BaseException as error:
            for child in multiprocessing.active_children():  # do not wait for the remaining items
                child.kill()
            if isinstance(error, BrokenProcessPool):
                raise Unavailable(_KILLED) from error
            raise


def _via_helper(
    work: Callable[[T], R], items: Sequence[T], descriptors: Sequence[int]
) -> Iterator[R]:
    with subprocess.Popen(
        [sys.executable, "-P", "-c", "from app import parallel; parallel._helper_main()"],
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


def _helper_main() -> None:
    """The helper that `_via_helper` starts.

    If its parent has gone, it exits at the next result.
    """
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # exit silently on a closed pipe
    os.nice(5)  # pushes and mementos have priority
    work, items = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        try:
            for result in in_processes(work, items):
                pickle.dump((result, None), output)
                output.flush()
        except Exception as error:
            pickle.dump((None, error), output)


def _init_child() -> None:
    """Make a forked process leave Ctrl-C to its parent, and exit if the parent dies."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    # Collect garbage rarely: the work creates millions of tuples and hardly any cycles. Freezing
    # keeps the inherited memory shared with the parent.
    gc.freeze()
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
