"""Cancelling work whose client has disconnected, and pausing it in favour of quick requests.

The code that starts work for a client installs a checker with `checked_by`. Long loops call
`check()`, and need not know whether they run for a request, a command or a job. Under a
repository's write lock the writer removes the checker, so there `check()` does nothing.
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
    """Raise `Cancelled` if the client has disconnected.

    It is cheap enough to call for each resource.

    It may also sleep briefly, to let quick requests have the interpreter.
    """
    if checker := _checker.get():
        checker()


@contextmanager
def checked_by(checker: Callable[[], None] | None) -> Iterator[None]:
    """Make `check()` call `checker` in this block and thread. With None, `check()` does nothing."""
    token = _checker.set(checker)
    try:
        yield
    finally:
        _checker.reset(token)
