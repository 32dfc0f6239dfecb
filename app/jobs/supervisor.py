"""Keeping a worker running beside the server."""

import logging
import os
import subprocess
import sys
import time

_PAUSE = 2  # seconds between starts, should the worker fail at once

log = logging.getLogger("gunicorn.error")


class Supervisor:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._next_start = 0.0

    def check(self) -> None:
        """Start the worker unless it is running. Call this every second or so."""
        if (self._process and self._process.poll() is None) or time.monotonic() < self._next_start:
            return
        # -P keeps a config.py in the current folder from shadowing ours. The worker gets our
        # process id, so that it ends even if we are killed.
        command = [sys.executable, "-P", "-m", "app.cli", "worker", "--parent", str(os.getpid())]
        self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
        self._next_start = time.monotonic() + _PAUSE
        log.info("Booting job worker with pid: %d", self._process.pid)

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(5)
            except subprocess.TimeoutExpired:
                self._process.kill()
