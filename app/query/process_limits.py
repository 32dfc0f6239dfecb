"""Enforcing time and memory limits on a subprocess, even where the operating system does not."""

import logging
import os
import signal
import subprocess
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from app import cancellation, times
from app.errors import Unavailable
from config import Settings

POLL_SECONDS = 0.1  # between two checks of a process

_PROC = Path("/proc")
_MEMORY_CHECK_SECONDS = 0.25
_GRACE_SECONDS = 5
# The signals that end a process that is refused memory, and the messages of Python, Rust and C++.
_FATAL = {-signal.SIGABRT, -signal.SIGKILL}
_NO_MEMORY = ("MemoryError", "memory allocation", "bad_alloc", "Cannot allocate memory")


class OutOfMemory(Exception):
    pass


class Watchdog:
    def __init__(self, pid: int, memory: int, deadline: float) -> None:
        self._pid, self._memory, self._deadline = pid, memory, deadline
        self._last_checked = time.monotonic()

    def check(self) -> None:
        """Raises TimeoutError, OutOfMemory or Cancelled. The caller then ends the process."""
        if (now := time.monotonic()) > self._deadline:
            raise TimeoutError
        if now - self._last_checked > _MEMORY_CHECK_SECONDS:
            self._last_checked = now
            cancellation.check()
            if resident(self._pid) > self._memory:
                raise OutOfMemory


def resident(pid: int) -> int:
    """A process's memory in bytes, or 0 if it has ended."""
    with suppress(OSError):
        return int((_PROC / f"{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    try:  # macOS has no /proc
        command = ["/bin/ps", "-o", "rss=", "-p", str(pid)]
        return int(subprocess.run(command, capture_output=True, check=False).stdout or 0) << 10
    except (OSError, ValueError) as error:
        _warn(str(error))
        return 0


@cache
def _warn(reason: str) -> None:
    logging.getLogger("everwas.query").warning("A query's memory cannot be watched: %s", reason)


def environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("EVERWAS_")}


def seconds_to_live(deadline: float) -> int:
    """Seconds after which a subprocess should end itself, as its parent must have died by then."""
    return max(0, int(deadline - time.monotonic())) + _GRACE_SECONDS


def run_for_load(
    settings: Settings,
    command: list[str],
    deadline: float,
    stdin: IO[bytes],
    descriptors: tuple[int, ...] = (),
    **variables: str,
) -> bytes:
    """Run one step of loading a store, and return its output."""
    too_large = Unavailable(
        f"Loading this data for queries needs more than {settings.query_load_memory >> 20:,} MB. "
        "The operator can raise EVERWAS_QUERY_LOAD_MEMORY."
    )
    with subprocess.Popen(
        command,
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        pass_fds=descriptors,
        env=environment() | variables,
    ) as process:
        try:
            output, errors = _await(
                process, Watchdog(process.pid, settings.query_load_memory, deadline)
            )
        except TimeoutError as error:
            raise Unavailable(
                "Loading this data for queries was stopped after the limit of "
                f"{times.duration(settings.query_load_timeout)}. "
                "The operator can raise EVERWAS_QUERY_LOAD_TIMEOUT."
            ) from error
        except OutOfMemory as error:
            raise too_large from error
        finally:
            process.kill()
    if process.returncode:
        message = errors.decode(errors="replace").strip()
        if process.returncode in _FATAL or any(words in message for words in _NO_MEMORY):
            raise too_large
        reason = message.rpartition("\n")[2].replace(f"{settings.folder}/", "")
        raise Unavailable(f"The data could not be loaded for querying. {reason}".strip())
    return output


def _await(process: subprocess.Popen[bytes], watchdog: Watchdog) -> tuple[bytes, bytes]:
    while True:
        watchdog.check()
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=POLL_SECONDS)
