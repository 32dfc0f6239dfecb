"""Running queries in other processes, under limits of time, memory and result size."""

import atexit
import io
import json
import os
import select
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import IO, Any

from app import times
from app.errors import Invalid, Unavailable, Unwritable
from app.query import engine, process_limits, results
from app.query.host_limits import QUERIES, share_of
from app.rdf import decode
from app.rdf.syntax import JSONLD, NTRIPLES, RDFXML
from config import Settings

_COMMAND = [sys.executable, "-P", engine.__file__]
_QUEUE_SECONDS = 10
_QUICK_SECONDS = 2  # after a longer query, a process may be holding on to much memory


@dataclass(frozen=True)
class Query:
    query: str
    base: str
    table_type: str | None = results.TABLE_TYPES["json"]
    """The media type for SELECT and ASK, or None if the client accepts none."""
    graph_type: str | None = "text/turtle"
    default_graphs: Sequence[str] = ()
    """An empty name stands for the store's default graph."""
    named_graphs: Sequence[str] = ()
    client: str | None = None
    """The client whose share of the slots and of the load queues it uses. None for commands."""
    other_graph_types: Sequence[str] = ()
    """Other types that the client accepts, best first, in case `graph_type` cannot be used."""


class DamagedStore(Unavailable):
    def __init__(self, reason: str) -> None:
        super().__init__("The data must be loaded for querying again. Try again shortly.")
        self.reason = reason
        """For the log only, since it names the server's files."""


class Unparsed(Invalid):
    """What the engine knows of a syntax error. `syntax_errors.explain` makes a sentence of it."""

    def __init__(self, message: str) -> None:
        offset, _, self.said = message.partition(" ")
        self.offset = int(offset)
        super().__init__(f"The query cannot be run: {self.said}")


class Stopped(Invalid):
    """The engine ran out of time or memory, or crashed. A damaged store can cause that too."""


class _Engine:
    def __init__(self, memory: int) -> None:
        self.memory, self.last_used = memory, time.monotonic()
        (input_end, self._tasks), (self._frames, output_end) = os.pipe(), os.pipe()
        self._process = subprocess.Popen(
            [*_COMMAND, "serve", str(memory)],
            stdin=input_end,
            stdout=output_end,
            stderr=subprocess.DEVNULL,
            env=process_limits.environment(),
        )
        os.close(input_end)
        os.close(output_end)
        self._readable = select.poll()
        self._readable.register(self._frames, select.POLLIN)

    def is_ready(self, memory: int) -> bool:
        is_recent = time.monotonic() - self.last_used < engine.IDLE_SECONDS - 5
        return is_recent and memory == self.memory and self._process.poll() is None

    def frames(self, task: bytes, deadline: float) -> Iterator[tuple[int, bytes]]:
        while task:
            task = task[os.write(self._tasks, task) :]
        data, head = b"", engine.FRAME.size
        watchdog = process_limits.Watchdog(self._process.pid, self.memory, deadline)
        while True:
            watchdog.check()
            if not self._readable.poll(process_limits.POLL_SECONDS * 1000):
                continue
            if not (more := os.read(self._frames, 1 << 16)):
                raise EOFError
            data += more
            while len(data) >= head:
                kind, size = engine.FRAME.unpack_from(data)
                if len(data) < head + size:
                    break
                yield kind, data[head : head + size]
                data = data[head + size :]

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._tasks)
        os.close(self._frames)


_idle: list[_Engine] = []


@atexit.register
def stop_idle() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().stop()


def _take(memory: int) -> _Engine:
    with suppress(IndexError):
        while not (found := _idle.pop()).is_ready(memory):
            found.stop()
        return found
    return _Engine(memory)


def fill(
    settings: Settings, store: Path, nquads: IO[bytes], deadline: float, *, revise: bool = False
) -> None:
    seconds = process_limits.seconds_to_live(deadline)
    task = "revise" if revise else "load"
    command = [*_COMMAND, task, str(settings.query_load_memory), str(seconds), str(store)]
    process_limits.run_for_load(settings, command, deadline, nquads)


def run(settings: Settings, store: str | None, query: Query) -> tuple[str, IO[bytes]]:
    """Run a query. Returns the result's media type, and a temporary file with the result.

    Without a store there is no data, which is enough to find a syntax error.
    """
    for other in query.other_graph_types:
        # The other formats can express any result.
        if query.graph_type not in (JSONLD.media_type, RDFXML.media_type):
            break
        with suppress(Unwritable):
            return _run(settings, store, query)
        query = replace(query, graph_type=other)
    return _run(settings, store, query)


def _run(
    settings: Settings, store: str | None, query: Query, writer: "StoreWriter | None" = None
) -> tuple[str, IO[bytes]]:
    output = decode.scratch_file()
    if as_rdfxml := query.graph_type == RDFXML.media_type:
        query = replace(query, graph_type=NTRIPLES.media_type)
    task = {"store": store, "seconds": settings.query_timeout.total_seconds(), **vars(query)}
    try:
        reply = writer.ask(task, output) if writer else _ask(settings, task, output)
        message = _checked(*reply, store)
        output.seek(0)
        if message == results.TABLE_TYPES["xml"]:
            results.check_xml(output)
        elif as_rdfxml and message == NTRIPLES.media_type:
            message, output = RDFXML.media_type, results.as_rdfxml(output)
    except BaseException:
        output.close()
        raise
    output.seek(0)
    return message, output


def _checked(status: int, message: str, store: str | None) -> str:
    if status == engine.DAMAGED:
        raise DamagedStore(message)
    if status == engine.BAD_SYNTAX:
        raise Unparsed(message)
    if status == engine.BAD_QUERY:
        raise Invalid(message)
    if status == engine.NOT_ACCEPTABLE:
        raise Unwritable(f"{message} Ask for a format that can hold that.")
    if status != engine.DONE:
        raise Unavailable(f"The query engine failed: {message.replace(store or 'store', 'store')}")
    return message


def _ask(settings: Settings, task: dict[str, Any], output: IO[bytes]) -> tuple[int, str]:
    process, start, is_reusable = _take(settings.query_memory), time.monotonic(), False
    try:
        status, message = _exchange(settings, process, task, output)
        process.last_used = time.monotonic()
        is_quick = process.last_used - start < _QUICK_SECONDS
        is_reusable = is_quick and status not in (engine.FAILED, engine.DAMAGED)
        return status, message
    finally:
        _idle.append(process) if is_reusable else process.stop()


def _exchange(
    settings: Settings, process: _Engine, task: dict[str, Any], output: IO[bytes]
) -> tuple[int, str]:
    bytes_left, deadline = settings.query_result_size, time.monotonic() + task["seconds"]
    try:
        for kind, data in process.frames(json.dumps(task).encode() + b"\n", deadline):
            if kind != engine.DATA:
                return kind, data.decode()
            if (bytes_left := bytes_left - output.write(data)) < 0:
                break
        raise too_large(settings)
    except TimeoutError as error:
        limit = times.duration(timedelta(seconds=task["seconds"]))
        raise Stopped(
            f"The query was stopped after the limit of {limit}. Narrow it down."
        ) from error
    except (EOFError, BrokenPipeError, process_limits.OutOfMemory) as error:
        raise Stopped(
            f"The query was stopped: it needs more than {settings.query_memory >> 20:,} MB, "
            "or is nested too deeply."
        ) from error


def too_large(settings: Settings) -> Invalid:
    limit = f"{settings.query_result_size:,} bytes"
    return Invalid(f"The result is past the limit of {limit}. Use LIMIT.")


class StoreWriter:
    """A process of its own that keeps a copy of a store open, to change and query it in turns."""

    def __init__(self, settings: Settings, store: Path) -> None:
        self._settings, self._store = settings, str(store)
        self._seconds = settings.query_load_timeout.total_seconds()
        self._process = _Engine(settings.query_memory)

    def revise(self, changes: Path) -> None:
        task = {"store": self._store, "changes": str(changes), "seconds": self._seconds}
        _checked(*self.ask(task, io.BytesIO()), self._store)

    def run(self, query: Query) -> IO[bytes]:
        return _run(self._settings, self._store, query, self)[1]

    def ask(self, task: dict[str, Any], output: IO[bytes]) -> tuple[int, str]:
        own = {"is_writable": True, "idle_seconds": int(self._seconds) + 1}
        return _exchange(self._settings, self._process, task | own, output)

    def close(self) -> None:
        self._process.stop()


@contextmanager
def slot(settings: Settings, client: str | None = None) -> Iterator[None]:
    """Hold one of this host's few query slots. They keep queries from starving other work."""
    with ExitStack() as held:
        QUERIES.admit(settings, held, {})
        shares, slots = share_of(client), settings.query_processes
        if whose := QUERIES.wait_as(settings, held, shares, slots, _QUEUE_SECONDS):
            whose = whose.removesuffix(" here")
            raise Unavailable(f"Too many queries{whose} are running. Try again shortly.")
        yield
