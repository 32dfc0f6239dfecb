"""Request ids, the request log, and the Prometheus metrics."""

import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector, mark_process_dead

from app import logs, times
from app.fair_queue import Queue
from app.upkeep.status import Status

ROUTE = "everwas.route"

_ID = re.compile(r"[\w-]{8,64}", re.ASCII)
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_REQUESTS = prometheus.Histogram(
    "everwas_request_seconds",
    "Time until the answer begins.",
    ["route", "method", "status"],
    buckets=(0.002, 0.01, 0.05, 0.25, 1, 5, 30),
    registry=None,
)


def _gauge(name: str, meaning: str, label: str) -> prometheus.Gauge:
    return prometheus.Gauge(name, meaning, [label], registry=None, multiprocess_mode="livesum")


_WAITING = _gauge("everwas_queue_waiting", "Requests that are waiting for a slot.", "queue")
_ACTIVE = _gauge("everwas_queue_active", "The other requests in the queue.", "queue")
_CONNECTIONS = _gauge("everwas_connections", "Clients' connections.", "state")
_REFUSALS = prometheus.Counter(
    "everwas_queue_refusals", "Requests that got 503 at a limit.", ["queue", "bound"], registry=None
)
_DROPPED = prometheus.Counter(
    "everwas_dropped_clients", "Clients that stalled or went away.", ["reason"], registry=None
)


def follow(name: str, queue: Queue) -> None:
    set_waiting, set_active = _WAITING.labels(name).set, _ACTIVE.labels(name).set

    def on_change(waiting: int, active: int) -> None:
        set_waiting(waiting)
        set_active(active)

    queue.on_change = on_change
    queue.on_refusal = lambda bound: _REFUSALS.labels(name, bound).inc()


def connections(watched: Mapping[str, int], total: int) -> None:
    for state in ("reading", "sending", "closing"):
        _CONNECTIONS.labels(state).set(watched.get(state, 0))
    _CONNECTIONS.labels("working").set(total - sum(watched.values()))


def dropped(reason: str) -> None:
    _DROPPED.labels(reason).inc()


def forget_process(pid: int) -> None:
    """Drop the gauges of a process that has exited. Otherwise its queues would count for ever."""
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        mark_process_dead(pid)  # type: ignore[no-untyped-call]


@lru_cache(maxsize=4096)
def _observer(route: str, method: str, status: str) -> Callable[[float], None]:
    return _REQUESTS.labels(route, method if method in _METHODS else "other", status).observe


class Observed:
    def __init__(self, app: WSGIApplication, logs_requests: bool) -> None:
        self.app, self.logs_requests = app, logs_requests

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        given, start = environ.get("HTTP_X_REQUEST_ID"), time.perf_counter()
        number = given if given and _ID.fullmatch(given) else os.urandom(8).hex()

        def respond(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            seconds, method = time.perf_counter() - start, environ["REQUEST_METHOD"]
            _observer(environ.get(ROUTE) or "none", method, status[:3])(seconds)
            if self.logs_requests:
                facts = {"method": method, "path": environ["PATH_INFO"], "status": int(status[:3])}
                logs.write("info", "request", **facts, ms=round(seconds * 1000, 1))
            return start_response(status, [*headers, ("X-Request-ID", number)], *error)

        token = logs.request_id.set(number)
        try:
            return self.app(environ, respond)
        finally:
            logs.request_id.reset(token)


class _Gauges(prometheus.registry.Collector):
    def __init__(self, status: Status, queries: Mapping[str, tuple[int, int]]) -> None:
        self.status, self.queries = status, queries

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status = self.status
        jobs = GaugeMetricFamily("everwas_jobs", "Jobs.", labels=["kind", "state"])
        for kind, states in status.jobs.items():
            for state, count in states.items():
                jobs.add_metric([kind, state], count)
        yield jobs
        work = GaugeMetricFamily(
            "everwas_query_work", "Queries and loads on this host.", labels=["kind", "state"]
        )
        for kind, (running, waiting) in self.queries.items():
            work.add_metric([kind, "running"], running)
            work.add_metric([kind, "waiting"], waiting)
        yield work
        verified = times.parse_time(status.verified).timestamp() if status.verified else 0
        backup = status.backup
        backup_age = math.inf if backup.age is None else backup.age
        # deploy/alerts.yaml has the rules for these.
        for name, meaning, value in (
            ("job_wait_seconds", "The longest that a due job has waited.", status.longest_wait),
            ("overdue_profiles", "Profiles whose update is late.", status.overdue),
            ("index_lag_seconds", "The age of the oldest change not indexed.", status.index_lag),
            ("blob_bytes", "Compressed history.", status.blob_bytes),
            ("database_bytes", "All tables and indexes.", status.database_bytes),
            ("free_bytes", "Room left in this host's data folder.", status.free_bytes),
            ("clock_skew_seconds", "This host's clock minus the database's.", status.clock_skew),
            ("dated_ahead", "Repositories with history in the future.", len(status.dated_ahead)),
            ("verify_problems", "What the last verifications found.", status.problems),
            ("verified_timestamp_seconds", "The oldest of the last verifications.", verified),
            (
                "erasure_pending_seconds",
                "The age of an erasure not yet on disk.",
                status.erasure_pending,
            ),
            ("backup_age_seconds", "The age of the last good backup, or +Inf.", backup_age),
            ("backup_interval_seconds", "The time between backups, or 0.", backup.every or 0),
            ("backup_failed", "1 if the last scheduled backup failed.", int(bool(backup.error))),
            ("writes_since_backup", "Writes that the last good backup lacks.", backup.writes_since),
        ):
            yield GaugeMetricFamily(f"everwas_{name}", meaning, value)


def metrics(status: Status, queries: Mapping[str, tuple[int, int]] | None = None) -> bytes:
    registry = prometheus.CollectorRegistry()
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        for own in (_REQUESTS, _WAITING, _ACTIVE, _CONNECTIONS, _REFUSALS, _DROPPED):
            registry.register(own)
    registry.register(_Gauges(status, queries or {}))
    return prometheus.generate_latest(registry)
