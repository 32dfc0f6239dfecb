"""Doing a write again when it has lost against one on another node of a Galera cluster.

The loser is undone everywhere before it is told, so repeating it does nothing twice. One server
lets writers wait for each other instead, and never raises `Collision`.
"""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from app.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.05  # seconds
_LEAST_ATTEMPTS = 3  # also for a write that takes longer than anyone would wait for a lock


class Collision(Unavailable):
    def __init__(self, timeout: float) -> None:
        super().__init__("A write on another database node came first. Try again.")
        self.timeout = timeout


def retrying(work: Callable[[], T]) -> T:
    """`work` may commit only one transaction, and must do nothing before that which lasts."""
    began, attempts, pause = time.monotonic(), 0, _FIRST_PAUSE
    while True:
        try:
            return work()
        except Collision as collision:
            attempts += 1
            if attempts >= _LEAST_ATTEMPTS and time.monotonic() - began > collision.timeout:
                # No `Collision`, or a caller that retries too would begin all over.
                raise Unavailable(
                    "Writes on other database nodes kept coming first. Try again later."
                ) from collision
        time.sleep(random.uniform(0, pause))
        pause = min(2 * pause, _LONGEST_PAUSE)


def retried(work: Callable[P, T]) -> Callable[P, T]:
    """`retrying`, as a decorator."""

    @wraps(work)
    def run(*arguments: P.args, **options: P.kwargs) -> T:
        return retrying(partial(work, *arguments, **options))

    return run


@contextmanager
def entering(
    transaction: Callable[[], AbstractContextManager[T]], first: Callable[[T], object]
) -> Iterator[T]:
    """A transaction in which `first` has succeeded. Only that is repeated, and not the block."""

    def enter() -> tuple[ExitStack, T]:
        with ExitStack() as stack:
            first(entered := stack.enter_context(transaction()))
            return stack.pop_all(), entered

    stack, entered = retrying(enter)
    with stack:
        yield entered
