"""Dropping work that nobody waits for any more.

Whoever starts work for a client says how to look after it. Long loops call `check()`, and need not
know whether they run for a request, a command or a job.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from app.errors import EverwasError

_checker: ContextVar[Callable[[], None] | None] = ContextVar("checker", default=None)


class Cancelled(EverwasError):
    def __init__(self) -> None:
        super().__init__("The client has gone, so its request was dropped.")


def check() -> None:
    """Raise `Cancelled` if the client has gone. This is cheap enough to call for each resource.

    It may also pause for a moment, to let other requests have the interpreter.
    """
    if checker := _checker.get():
        checker()


@contextmanager
def checked_by(checker: Callable[[], None] | None) -> Iterator[None]:
    """Within the block, and in this thread, `check()` calls `checker`. None shields the block."""
    token = _checker.set(checker)
    try:
        yield
    finally:
        _checker.reset(token)
