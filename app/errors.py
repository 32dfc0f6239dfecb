"""The ways in which a request can fail. `web` turns them into statuses, `cli` into exit codes."""


class EverwasError(Exception):
    """A failure whose message is meant for the user. `str(error)` keeps its hints (`hints.py`)."""

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle without calling `__init__`, whose arguments differ from class to class."""
        return type(self).__new__, (type(self), *self.args), vars(self)


class Invalid(EverwasError):
    """The input is malformed."""


class BadDocument(Invalid):
    """A document cannot be read as RDF."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(f"Line {line}: " + reason if line else reason)
        self.reason, self.line = reason, line


class Unsupported(Invalid):
    """The input is in a media type or encoding that Everwas does not read."""


class Unwritable(Invalid):
    """The answer cannot be written in the syntax asked for."""


class TooLarge(Invalid):
    """The input exceeds a limit."""

    def __init__(self, what: str, limit: int, advice: str = "") -> None:
        size = f"{limit >> 20:,} MB" if limit % (1 << 20) == 0 else f"{limit:,} bytes"
        super().__init__(f"{what} is larger than the limit of {size}." + (advice and " " + advice))


class Unauthenticated(EverwasError):
    """The request does not come from a known user."""


class Forbidden(EverwasError):
    """The user is known, but is not allowed to do this."""


class NotFound(EverwasError):
    """The thing does not exist, or the user is not allowed to know that it does."""


class Conflict(EverwasError):
    """The request contradicts what is stored."""


class PreconditionFailed(Conflict):
    """The write was conditional, and the stored state does not meet the condition."""


class Throttled(EverwasError):
    """There have been too many requests of this kind."""

    def __init__(self, what: str, seconds: int) -> None:
        wait = f"{seconds} seconds" if seconds < 120 else f"{-(-seconds // 60)} minutes"
        super().__init__(f"There have been too many {what}. Try again in {wait}.")
        self.seconds = seconds


class Unavailable(EverwasError):
    """The database cannot be used now. The same request may succeed later."""


class Corrupt(EverwasError):
    """Stored data is damaged. This is not a NotFound, so that no code takes damage for absence."""


def excerpt(text: str, limit: int = 120) -> str:
    """Quote a user's text in a message, however long or odd it is."""
    return repr(text if len(text) <= limit else text[:limit] + "…")
