"""Using several cores for work that is bound by the processor."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MAX_PROCESSES = 4


def in_processes(work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Like `map`, in forked processes, which inherit open files.

    A process that has threads cannot fork safely, so there the work is done in turn.
    """
    count = min(len(items), os.cpu_count() or 1, _MAX_PROCESSES)
    if count < 2 or threading.active_count() > 1:
        yield from map(work, items)
        return
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _follow_parent) as pool:
        try:
            for future in [pool.submit(work, item) for item in items]:
                yield future.result()
        except (Exception, KeyboardInterrupt):
            for child in multiprocessing.active_children():  # rather than wait for the rest
                child.kill()
            raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
