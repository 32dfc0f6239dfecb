"""The log of servers and workers: one JSON object to a line, on standard error.

It never has a request's query, headers or body, or the values in an SQL statement.
"""

import json
import logging
import os
import time
import traceback
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_encode = json.JSONEncoder(separators=(",", ":")).encode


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
        os.write(2, _encode(line).encode() + b"\n")


class Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        trace = {"traceback": "".join(traceback.format_exception(error))} if error else {}
        write(record.levelname.lower(), record.getMessage(), logger=record.name, **trace)


def install(level: str) -> None:
    """Libraries get to speak from warnings up."""
    logging.basicConfig(handlers=[Handler()], force=True)
    logging.getLogger("everwas").setLevel(level.upper())
