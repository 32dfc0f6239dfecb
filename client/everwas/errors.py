"""The ways in which a call can fail."""

from collections.abc import Mapping, Sequence
from typing import Any


class Error(OSError):
    """An OSError, as those of requests are. `line` is that of a syntax error, or in a batch."""

    hints: Sequence[Mapping[str, Any]] = ()
    """What the server says can be done about it, each with an `action` and its `values`."""
    parts: Sequence[object] | None = None
    """The server's `message_parts`, from which a program can word the message in its own way."""

    def __init__(self, message: str, status: int | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.status, self.line = status, line


class Invalid(Error):
    """The input is malformed, too large or of an unknown type. Nothing was stored."""


class Unauthenticated(Error):
    """This needs a token, or the token is not valid."""


class Forbidden(Error):
    """The token does not give the right to this."""


class NotFound(Error):
    """There is no such thing at that time, or the repository is private."""


class Conflict(Error):
    """The request contradicts what is stored. Nothing was stored."""


class PreconditionFailed(Conflict):
    """What the write was to rest on has changed."""


class Unavailable(Error):
    """No whole answer came, in spite of retries. The same call may succeed later."""


class OutcomeUnknown(Error):
    """A write's answer was lost, and repeating it blindly could do harm."""


class Unrepresentable(Error):
    """rdflib has no way to hold the answer."""


_BY_STATUS: dict[int, type[Error]] = {
    **dict.fromkeys((400, 406, 413, 414, 415, 431), Invalid),
    **dict.fromkeys((408, 429, 502, 503, 504), Unavailable),
    401: Unauthenticated,
    403: Forbidden,
    404: NotFound,
    409: Conflict,
    412: PreconditionFailed,
}
_SWITCHES = ("allow_empty", "force", "lenient", "partial", "update")
_ADVICE = {name: f"pass `{name}=True`" for name in _SWITCHES} | {
    "datetime": "with `at=`",
    "key_template": "with `key_template=`",
    "run_on_server": "ask the operator to run `everwas {command}`",
}


def of_status(code: int, message: str, line: int | None = None) -> Error:
    return _BY_STATUS.get(code, Error)(message, code, line)


def of_details(details: Mapping[str, Any]) -> Error:
    """From the `error` in a server's JSON."""
    hints, parts = details.get("hints", ()), details.get("message_parts")
    message = _worded(parts, {one["action"] for one in hints}) if parts else details["message"]
    error = of_status(details["code"], message, details.get("line"))
    error.hints, error.parts = hints, parts
    return error


def _worded(parts: Sequence[Any], offered: set[str]) -> str:
    """The message with its advice in terms of the client's arguments, where it has one."""
    text = ""
    for part in parts:
        if isinstance(part, str):
            text += part
        elif part["action"] in offered and (how := _ADVICE.get(part["action"])):
            advice = part["sentence"].replace("{}", how.format_map(part["values"]))
            text += " " * bool(text[-1:].strip()) + advice
        else:
            text = text.rstrip()
    return text
