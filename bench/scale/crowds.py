"""What one client can do to another, and whether work on one large key grows with its size."""

import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

import requests

from bench import histories
from bench.harness import Client, Figure, Ratio, Scratch, check, scratch
from bench.imports import REPO

_EX = "http://example.org/"
_SLOW = "SELECT (COUNT(*) AS ?count) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }"
_SENDERS, _ROUNDS = 8, 3


def figures(mariadb: str | None) -> Iterator[Figure]:
    with scratch(mariadb) as archive, archive.serving(EVERWAS_QUERY_TIMEOUT="2s") as client:
        bench = _Bench(archive, client)
        yield from bench.beside_slow_queries()
        for what, seconds in (
            ("All pages of /statements for one key, 80,000 statements", bench.pages_of_statements),
            ("The same with 20 statements in each of 4,000 revisions", bench.pages_of_revisions),
        ):
            ratios = [seconds(80_000) / seconds(8000) for _ in range(_ROUNDS)]
            yield Figure(f"{what}, against a tenth", Ratio.of(ratios), at_most=15)
        small, large = ([bench.derivation(n) for _ in range(_ROUNDS)] for n in (8000, 80_000))
        what = "First query after adding one triple to a graph of 80,000"
        against_load = Ratio.of([derived / loaded for loaded, derived in large])
        yield Figure(f"{what}, against a full load", against_load, at_most=1)
        growth = Ratio.of([one[1] / tenth[1] for one, tenth in zip(large, small, strict=True)])
        yield Figure(f"{what}, against a tenth", growth, at_most=15)


def index_memory(mariadb: str | None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, scratch(mariadb) as archive:
        histories.generate_large(Path(folder), 1_000_000, 1)
        archive.run("repo", "add", REPO)
        archive.run("import", REPO, folder)
        peak = archive.cost("index").megabytes
        with archive.serving() as client:
            found = json.loads(client.get(f"/api/-/search?q={histories.WORDS[0]}"))
        check(found["results"], "search finds nothing")
    yield Figure("Peak MB for indexing ten million triples", peak, at_most=600)


def _seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def _triples(numbers: range) -> bytes:
    return "".join(f'<{_EX}r{n}> <{_EX}p> "{n}" .\n' for n in numbers).encode()


class _Bench:
    def __init__(self, archive: Scratch, client: Client) -> None:
        self._client, self._auth, self._count = client, f"token {archive.token()}", 0

    def _new_repository(self) -> str:
        self._count += 1
        body = json.dumps({"name": f"r{self._count}"}).encode()
        self._send("POST", "/api/bench", body, "application/json")
        return f"/api/bench/r{self._count}"

    def _send(self, method: str, path: str, body: bytes, kind: str = "text/turtle") -> None:
        self._client.send(method, path, body, Authorization=self._auth, Content_Type=kind)

    def _query(self, api: str, query: str) -> bytes:
        path = f"{api}/sparql?{urlencode({'query': query, 'format': 'tsv'})}"
        return self._client.get(path, Authorization=self._auth)

    def beside_slow_queries(self) -> Iterator[Figure]:
        """A signed-in user sends `ASK {}`, while an anonymous client sends only endless queries."""
        api, stop, stopped = self._new_repository(), threading.Event(), []
        self._send("PUT", f"{api}?key={_EX}all", _triples(range(5000)))

        def send_slow_queries() -> None:
            url = f"http://127.0.0.1:{self._client.port}{api}/sparql"
            while not stop.is_set():
                with suppress(requests.Timeout):
                    stopped.append(requests.get(url, {"query": _SLOW}, timeout=5).status_code)

        def times_for(seconds: float) -> list[float]:
            end, found = time.monotonic() + seconds, []
            while time.monotonic() < end:
                found.append(_seconds(lambda: self._query(api, "ASK {}")))
                time.sleep(0.02)
            return sorted(found)

        times_for(1)
        medians, tails = [], []
        for _ in range(_ROUNDS):
            idle = times_for(4)
            stop.clear()
            with ThreadPoolExecutor(_SENDERS) as pool:
                senders = [pool.submit(send_slow_queries) for _ in range(_SENDERS)]
                busy = times_for(10)
                stop.set()
            check([one.result() for one in senders] and 400 in stopped, "no query was slow")
            medians.append(median(busy) / median(idle))
            tails.append(busy[len(busy) * 95 // 100] / median(idle))
            time.sleep(3)
        what = "A trivial query beside slow ones, against its idle median"
        yield Figure(f"{what}: median", Ratio.of(medians), at_most=5)
        yield Figure(f"{what}: 95th percentile", Ratio.of(tails))

    def _all_pages(self, api: str, expected: int) -> float:
        def read() -> None:
            url, count = f"{api}/statements?p={_EX}p", 0
            while url:
                page = json.loads(self._client.get(url))
                url, count = page["next"], count + len(page["statements"])
            check(count == expected, f"{count} statements instead of {expected}")

        self._client.get(f"{api}/statements?p={_EX}other")  # which builds the pattern index
        return _seconds(read)

    def pages_of_statements(self, size: int) -> float:
        api = self._new_repository()
        self._send("PUT", f"{api}?key={_EX}all", _triples(range(size)))
        return self._all_pages(api, size)

    def pages_of_revisions(self, size: int) -> float:
        api, start = self._new_repository(), datetime(2020, 1, 1, tzinfo=UTC)
        lines = (
            {
                "key": f"{_EX}all",
                "text": _triples(range(first, first + 20)).decode(),
                "datetime": (start + timedelta(minutes=first)).isoformat(),
            }
            for first in range(0, size, 20)
        )
        body = "\n".join(map(json.dumps, lines)).encode()
        self._send("POST", f"{api}/batch", body, "application/x-ndjson")
        return self._all_pages(api, size)

    def derivation(self, size: int) -> tuple[float, float]:
        """The seconds of the first query, and of the first after one more triple."""
        api, seconds = self._new_repository(), []
        for count in (size, size + 1):
            self._send("PUT", f"{api}/store?graph={_EX}g", _triples(range(count)))
            start = time.perf_counter()
            answer = self._query(api, f"SELECT ?o {{ <{_EX}r{count - 1}> ?p ?o }}")
            seconds.append(time.perf_counter() - start)
            check(answer.endswith(b'"%d"\n' % (count - 1)), repr(answer))
        return seconds[0], seconds[1]
