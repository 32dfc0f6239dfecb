"""Running a query in a process of its own, under limits of time, memory and result size."""

import fcntl
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

from app import times
from app.errors import Invalid, Unavailable, Unwritable
from app.query import engine
from config import Settings

TABLE_TYPES = {
    "json": "application/sparql-results+json",
    "xml": "application/sparql-results+xml",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
}
_QUEUE_SECONDS = 10


@dataclass(frozen=True)
class Query:
    query: str
    base: str
    table_type: str | None = TABLE_TYPES["json"]
    """The media type for SELECT and ASK, or None if the client takes none."""
    graph_type: str | None = "text/turtle"
    default_graphs: Sequence[str] = ()
    named_graphs: Sequence[str] = ()


def _engine(
    task: dict[str, object], output: IO[bytes] | None, seconds: float | None
) -> subprocess.CompletedProcess[bytes]:
    command = [sys.executable, "-P", engine.__file__]
    return subprocess.run(
        command,
        input=json.dumps(task).encode(),
        stdout=output,
        stderr=subprocess.PIPE,
        timeout=seconds,
        check=False,
    )


def load(store: Path, nquads: Path) -> None:
    done = _engine({"store": str(store), "load": str(nquads)}, None, None)
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise Unavailable(f"The data could not be loaded for querying. {reason}")


def run(settings: Settings, store: Path, query: Query) -> tuple[str, IO[bytes]]:
    """The result's media type, and a temporary file with it."""
    seconds = settings.query_timeout.total_seconds()
    limits = {
        "seconds": seconds,
        "memory": settings.query_memory,
        "size": settings.query_result_size,
    }
    output = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        done = _engine({"store": str(store), **asdict(query), **limits}, output, seconds)
        return _media_type(settings, done), output
    except subprocess.TimeoutExpired as error:
        output.close()
        limit = times.duration(settings.query_timeout)
        raise Invalid(
            f"The query was stopped after the limit of {limit}. Narrow it down."
        ) from error
    except BaseException:
        output.close()
        raise


def _media_type(settings: Settings, done: subprocess.CompletedProcess[bytes]) -> str:
    message = done.stderr.decode(errors="replace")
    if done.returncode == 0:
        return message
    if done.returncode == engine.BAD_QUERY:
        raise Invalid(message)
    if done.returncode == engine.NOT_ACCEPTABLE:
        raise Unwritable(f"{message} Ask for a format that can hold that.")
    if done.returncode == engine.TOO_LARGE:
        raise Invalid(
            f"The result is past the limit of {settings.query_result_size:,} bytes. Use LIMIT."
        )
    if done.returncode < 0 or "MemoryError" in message:
        raise Invalid(
            f"The query was stopped: it needs more than {settings.query_memory >> 20:,} MB, "
            "or is nested too deeply."
        )
    raise Unavailable("The query engine failed: " + message.strip().rpartition("\n")[2])


@contextmanager
def slot(settings: Settings) -> Iterator[None]:
    """One of the few places for a query on this host, so that queries cannot starve the rest."""
    deadline = time.monotonic() + _QUEUE_SECONDS
    while time.monotonic() < deadline:
        for number in range(settings.query_processes):
            with settings.data_path(f"query-{number}.lock").open("w") as lock:
                if _try_lock(lock):
                    yield
                    return
        time.sleep(0.05)
    raise Unavailable("Too many queries are running. Try again shortly.")


def _try_lock(file: IO[str]) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False
