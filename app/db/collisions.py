"""Retrying a write that has lost against a write on another node of a Galera cluster.

The losing transaction is rolled back on all nodes before it gets its error, so a retry applies
nothing twice. A single server makes writers wait for each other instead, and never raises
`Collision`.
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
_MIN_ATTEMPTS = 3  # even if one attempt takes longer than the lock timeout


class Collision(Unavailable):
    def __init__(self, timeout: float) -> None:
        super().__init__("A write on another database node conflicted with this one. Try again.")
        self.timeout = timeout


def retrying(work: Callable[[], T]) -> T:
    """Run `work`, and run it again after each `Collision`, until the timeout.

    `work` may commit only one transaction, and must have no lasting effect before that commit.
    """
    began, attempts, pause = time.monotonic(), 0, _FIRST_PAUSE
    while True:
        try:
            return work()
        except Collision as collision:
            attempts += 1
            if attempts >= _MIN_ATTEMPTS and time.monotonic() - began > collision.timeout:
                # This must not be a `Collision`, or an outer `retrying` would start all over.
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
    """Open a transaction and run `first` in it. Only that is retried, and not the block."""

    def enter() -> tuple[ExitStack, T]:
        with ExitStack() as stack:
            first(entered := stack.enter_context(transaction()))
            return stack.pop_all(), entered

    stack, entered = retrying(enter)
    with stack:
        yield entered
