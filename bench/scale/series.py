"""Queries at every release: once a worker has made the stores, and as one series."""

import json
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

from bench.harness import EVERWAS, Client, Figure, Ratio, Scratch, check, in_turns, scratch
from bench.imports import REPO
from bench.large import parsing_seconds

_EX = "http://example.org/"
_COUNT = "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"
_LOOK_UP = f"SELECT * {{ <{_EX}item/1> ?p ?o }}"
_JOIN = f"SELECT (COUNT(*) AS ?n) {{ ?s <{_EX}status> ?a ; <{_EX}link0> ?o . ?o <{_EX}status> ?a }}"


def _ask(client: Client, query: str, route: str = "sparql", repo: str = REPO, **more: str) -> bytes:
    return client.get(f"/api/{repo}/{route}?{urlencode({'query': query, 'format': 'csv', **more})}")


@contextmanager
def _worker(archive: Scratch) -> Iterator[None]:
    command = [EVERWAS, "worker"]
    with subprocess.Popen(command, env=archive.variables, stderr=subprocess.DEVNULL) as worker:
        try:
            yield
        finally:
            worker.terminate()


def _prepare(archive: Scratch) -> None:
    """Run a worker until it has made a store for each state, and has the releases' checksums."""
    listed = json.loads(archive.run("releases", REPO, "--json"))
    states = sum(bool(one["added"] + one["removed"]) for one in listed)
    with _worker(archive):
        while len([*archive.folder.glob("data/stores/*/store")]) < states:
            time.sleep(0.2)


def prepared(files: list[Path], mariadb: str | None) -> Iterator[Figure]:
    """Of the large history. The targets are for SQLite."""
    unit, dates = parsing_seconds(files[0]), [path.name[:10] for path in files[:5]]
    with scratch(mariadb) as archive:
        archive.run("repo", "add", REPO)
        archive.run("import", REPO, *files[:5])
        archive.run("index")
        _prepare(archive)
        total = json.loads(archive.run("stats", "--json"))["disk"]["total"] / 1e6
        yield Figure("MB, indexed and ready at all five releases", total, None if mariadb else 350)
        costs = []
        for _ in range(3):
            with archive.serving() as client:
                client.get("/-/health")
                for date in dates:
                    start = time.perf_counter()
                    check(_ask(client, _LOOK_UP, datetime=date).count(b"\n") == 11, date)
                    costs.append((time.perf_counter() - start) / unit)
        yield Figure("A new server's very first query, in P", Ratio.of(costs[::5]), 0.05)
        later = [one for number, one in enumerate(costs) if number % 5]
        yield Figure("Its first query at each other release, in P", Ratio.of(later), 0.05)
        archive.run("repo", "add", alone := "bench/alone")
        archive.run("import", alone, files[0])  # the release that is derived last
        with archive.serving() as client:
            shared, own = (
                partial(_ask, client, _JOIN, repo=one, datetime=dates[0]) for one in (REPO, alone)
            )
            check(shared() == own() != b"n\r\n0\r\n", "the join")
            yield Figure("A join, against a store of that state alone", in_turns(shared, own), 2)


def counts(files: list[Path], mariadb: str | None, rounds: int) -> Iterator[Figure]:
    """Asking in turn makes one store after another, as it does without a worker."""
    ratios: dict[str, list[float]] = {"without stores": [], "once a worker is idle": []}
    with scratch(mariadb) as archive:
        archive.run("repo", "add", REPO)
        archive.run("import", REPO, *files)
        dates = [one["datetime"] for one in json.loads(archive.run("releases", REPO, "--json"))][
            ::-1
        ]
        with archive.serving() as client:
            for _ in range(rounds):
                shutil.rmtree(stores := archive.folder / "data/stores", ignore_errors=True)
                start = time.perf_counter()
                expected = [_ask(client, _COUNT, datetime=date).split()[1] for date in dates]
                in_turn = time.perf_counter() - start
                shutil.rmtree(stores)
                for name, own in ratios.items():
                    if "worker" in name:
                        _prepare(archive)
                    start = time.perf_counter()
                    rows = _ask(client, _COUNT, "series").splitlines()[1:]
                    own.append((time.perf_counter() - start) / in_turn)
                    check([row.rpartition(b",")[2] for row in rows] == expected, "the series")
    yield Figure(f"Asking for a count at each of {len(dates)} releases in turn, in s", in_turn)
    for name, own in ratios.items():
        yield Figure(f"As one series {name}, against that", Ratio.of(own), 0.2)
