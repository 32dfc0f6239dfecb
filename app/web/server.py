"""Running the web application under gunicorn."""

import logging
import socket
from collections.abc import Callable
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter
from gunicorn.glogging import Logger

from app.errors import Unavailable
from app.jobs.supervisor import Supervisor
from app.web import create_server_app
from app.web.runtime import request_metrics
from config import Settings


class _Logger(Logger):
    def setup(self, cfg: Any) -> None:
        self.error_log.setLevel(logging.INFO)
        self.error_log.propagate = True  # use the same handler as all other loggers


_OPTIONS = {
    "worker_class": "app.web.runtime.gunicorn_worker.Worker",
    "keepalive": 30,
    "timeout": 120,
    "graceful_timeout": 10,
    "limit_request_line": 8190,  # room for the longest key, percent-encoded
    "logger_class": _Logger,
    "proc_name": "everwas",
    "control_socket_disable": True,
    "child_exit": lambda arbiter, worker: request_metrics.forget_process(worker.pid),
}


class Server(BaseApplication):
    def __init__(self, create: Callable[[], Flask], bind: str, workers: int) -> None:
        self.create, self.options = create, {**_OPTIONS, "bind": bind, "workers": workers}
        super().__init__()

    def load_config(self) -> None:
        for name, value in self.options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        return self.create()


class _Arbiter(Arbiter):
    """Supervises the job worker in addition to gunicorn's own workers."""

    supervisor: Supervisor | None = None

    def manage_workers(self) -> None:
        super().manage_workers()
        if self.supervisor:
            self.supervisor.check()

    def stop(self, graceful: bool = True) -> None:
        if self.supervisor:
            self.supervisor.stop()
        super().stop(graceful)


def run(settings: Settings, host: str, port: int, workers: int, jobs: bool) -> None:
    family, address = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        reason = (error.strerror or "").partition(" (")[0]
        raise Unavailable(
            f"Cannot listen on {address}:{port}: {reason}. Choose another --host or --port."
        ) from error
    arbiter = _Arbiter(
        Server(lambda: create_server_app(settings, is_migrated=True), f"{address}:{port}", workers)
    )
    arbiter.supervisor = Supervisor() if jobs else None
    arbiter.run()
