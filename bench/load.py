"""Mementos and the health check, while the server is asked for far more than it can do."""

import http.client
import json
import resource
import socket
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import cycle
from typing import NamedTuple
from urllib.parse import quote, urlencode

from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.write.writer import writing
from bench.harness import Client, Figure, Scratch, check
from config import Settings

REPO = "bench/history"
API = f"/api/{REPO}"

_TIMEOUT = 5  # seconds, after which a read counts as failed
_PAUSE = 0.01  # between reads, which are a visitor's and not the load
_KEYS = 50


class _Sample(NamedTuple):
    seconds: list[float]
    failures: int

    def percentile(self, percent: int) -> float:
        return statistics.quantiles(self.seconds, n=100, method="inclusive")[percent - 1]


class _Visitor:
    """It connects anew for each read, since being accepted is part of being answered."""

    def __init__(self, client: Client) -> None:
        self.port = client.port
        keys = client.get(f"{API}?index=true", Accept="text/plain").decode().splitlines()[:_KEYS]
        mementos = [f"{API}?key={quote(key, safe='')}" for key in keys]
        self.expected = {path: client.get(path) for path in ["/-/health", *mementos]}
        self.paths = cycle(path for memento in mementos for path in (memento, "/-/health"))

    def sample(self, duration: float) -> _Sample:
        seconds: list[float] = []
        failures, end = 0, time.monotonic() + duration
        while (start := time.monotonic()) < end or len(seconds) < 2:
            is_right = self._read(next(self.paths))
            seconds.append(time.monotonic() - start)
            failures += not is_right or seconds[-1] > _TIMEOUT
            time.sleep(_PAUSE)
        return _Sample(seconds, failures)

    def _read(self, path: str) -> bool:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=_TIMEOUT)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return (response.status, response.read()) == (200, self.expected[path])
        except (OSError, http.client.HTTPException):
            return False
        finally:
            connection.close()


class _Crowd:
    """Clients that send something and read nothing. They come from the visitor's address."""

    def __init__(self, archive: Scratch, client: Client, sockets: ExitStack) -> None:
        self.archive, self.client, self.sockets = archive, client, sockets

    def open(self, text: str) -> socket.socket:
        client = socket.create_connection(("127.0.0.1", self.client.port), timeout=600)
        self.sockets.enter_context(client).sendall(text.encode())
        return client

    def get(self, path: str) -> socket.socket:
        return self.open(f"GET {API}{path} HTTP/1.1\r\nHost: bench\r\n\r\n")

    @contextmanager
    def waiting_pushes(self) -> Iterator[None]:
        head = f"Host: bench\r\nAuthorization: token {self.archive.token()}\r\nContent-Length: 10"
        settings = Settings.from_environment(self.archive.variables)
        self.archive.run("repo", "add", name := f"bench/locked{time.time_ns()}")
        with Archive(settings) as own, writing(own, repos.get(own.database, name)):
            pushes = [
                self.open(f"PUT /api/{name}?key=urn:k:{n} HTTP/1.1\r\n{head}\r\n\r\n<> <p> 1 .")
                for n in range(200)
            ]
            yield
        check(all(_status(push) == 200 for push in pushes), "a push that waited was refused")

    @contextmanager
    def abandoned_dumps(self) -> Iterator[None]:
        for _ in range(100):
            self.get("/dump").close()
        yield

    @contextmanager
    def half_sent_requests(self) -> Iterator[None]:
        for _ in range(150):
            self.open("GET /-/health HTTP/1.1\r\nHost:")
        yield

    @contextmanager
    def stalled_downloads(self) -> Iterator[None]:
        for _ in range(70):
            self.get("/dump")
        yield

    @contextmanager
    def first_queries(self) -> Iterator[None]:
        log = json.loads(self.client.get(f"{API}/log?limit=10"))["log"]
        check(len(log) == 10, f"{REPO} needs ten dates")
        for entry in log:
            self.get("/sparql?" + urlencode({"query": "ASK {}", "datetime": entry["datetime"]}))
        yield


def _status(client: socket.socket) -> int:
    response = http.client.HTTPResponse(client)
    response.begin()
    return response.status


def figures(archive: Scratch, seconds: float = 20) -> Iterator[Figure]:
    """Each load lasts `seconds`, on a server of its own, which is first measured idle."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 1024)), hard))
    loads: dict[str, Callable[[_Crowd], AbstractContextManager[None]]] = {
        "200 pushes waiting": _Crowd.waiting_pushes,
        "100 abandoned dumps": _Crowd.abandoned_dumps,
        "150 half-sent requests": _Crowd.half_sent_requests,
        "70 stalled downloads": _Crowd.stalled_downloads,
        "First queries at ten dates": _Crowd.first_queries,
    }
    for name, load in loads.items():
        with archive.serving() as client, ExitStack() as sockets:
            visitor = _Visitor(client)
            visitor.sample(1)  # until both processes are up and warm
            idle = visitor.sample(seconds / 4)
            check(not idle.failures, "a read of the idle server failed")
            with load(_Crowd(archive, client, sockets)):
                loaded = visitor.sample(seconds)
        yield Figure(f"{name}: failures among {len(loaded.seconds):,} reads", loaded.failures)
        for percent in (50, 99):
            busy, calm = loaded.percentile(percent), idle.percentile(percent)
            title = f"{name}: p{percent} of {busy * 1000:.1f} ms, against {calm * 1000:.1f} ms idle"
            yield Figure(title, busy / calm)
        check(not loaded.failures, f"reads failed during: {name}")
