"""The log of servers and workers: one JSON object per line, on standard error.

A terminal gets the same fields as plain lines. The log never contains a request's query, headers or
body, or the values in an SQL statement.
"""

import json
import logging
import os
import re
import time
import traceback
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_encode = json.JSONEncoder(separators=(",", ":")).encode
_STANDARD_FIELDS = {"time", "level", "message", "pid", "logger", "traceback"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_is_terminal = os.isatty(2)


@lru_cache(maxsize=1)
def _second(count: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(count))


def write(level: str, message: str, **fields: object) -> None:
    now = time.time()
    moment = f"{_second(int(now))}.{int(now % 1 * 1000):03}Z"
    line = {"time": moment, "level": level, "message": message, "pid": os.getpid(), **fields}
    if current := request_id.get():
        line["request_id"] = current
    with suppress(OSError):  # a full disk must not fail the request as well
        text = _readable(line, now) if _is_terminal else _encode(line)
        os.write(2, text.encode(errors="backslashreplace") + b"\n")


def _readable(line: dict[str, object], now: float) -> str:
    level, message, trace = line["level"], line["message"], line.get("traceback")
    extra = {name: value for name, value in line.items() if name not in _STANDARD_FIELDS}
    if message == "request":
        message = "{method} {path} {status} in {ms} ms".format_map(extra)
        extra = {}
    words = [time.strftime("%H:%M:%S", time.localtime(now)), f"{level:<7}", str(message)]
    words += (f"{name}={value}" for name, value in extra.items())
    lines = [" ".join(words), *str(trace or "").splitlines()]
    # A path is untrusted, so escape characters that could control the terminal or forge a line.
    return "\n    ".join(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], one) for one in lines)


class Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        trace = {"traceback": "".join(traceback.format_exception(error))} if error else {}
        write(record.levelname.lower(), record.getMessage(), logger=record.name, **trace)


def install(level: str) -> None:
    """Log Everwas's messages from `level` up, and those of libraries from warnings up."""
    logging.basicConfig(handlers=[Handler()], force=True)
    logging.getLogger("everwas").setLevel(level.upper())
