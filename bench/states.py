"""What the first query of a state costs, on the large history and on one of many small versions."""

import importlib
import json
import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.write import pushes
from bench.harness import Client, Figure, Ratio, Scratch, check, scratch, with_peak
from bench.histories import WORDS
from bench.imports import REPO
from bench.large import parsing_seconds
from config import Settings

_API, _EX = f"/api/{REPO}", "http://example.org/"
# As in BEAR-B hourly: DBpedia's 100 most volatile resources.
_VERSIONS, _RESOURCES, _STATEMENTS = 1299, 100, 480
_START = datetime(2015, 8, 1, tzinfo=UTC)
_PLACES = {"early": 1, "middle": _VERSIONS // 2, "late": _VERSIONS - 5}
_HAS_FLUREE = find_spec("fluree") is not None  # its licence is not open, so nothing installs it


def _timed(action: Callable[[], int], expected: int, what: str) -> float:
    start = time.perf_counter()
    found = action()
    check(found == expected, f"{what}: {found} instead of {expected}")
    return time.perf_counter() - start


def _lines(client: Client, path: str, **parameters: str) -> int:
    return client.get(f"{_API}/{path}?{urlencode(parameters)}").count(b"\n")


def _rows(client: Client, query: str, **parameters: str) -> int:
    return _lines(client, "sparql", query=query, format="tsv", **parameters) - 1


def figures(files: list[Path], mariadb: str | None) -> Iterator[Figure]:
    with scratch(mariadb) as archive:
        archive.run("repo", "add", REPO)
        archive.run("import", REPO, *files[:5])
        archive.run("index")
        yield from of_indexed(archive, files[:5])
    if _HAS_FLUREE and not mariadb:
        yield from _large_in_fluree(files[:5])


def of_indexed(archive: Scratch, files: list[Path]) -> Iterator[Figure]:
    """The targets are for SQLite."""
    unit, is_judged = parsing_seconds(files[0]), not archive.database_url
    target, auth = 0.25 if is_judged else None, f"token {archive.token()}"
    dates = [path.name[:10] for path in files]
    with archive.serving() as client:

        def cost(query: str, rows: int, **parameters: str) -> float:
            return _timed(partial(_rows, client, query, **parameters), rows, query) / unit

        def at(date: str) -> float:
            return cost(f"SELECT * {{ <{_EX}item/1> ?p ?o }}", 10, datetime=date)

        def pushed(number: int) -> float:
            key, text = f"{_EX}item/{number}", f'<{_EX}item/{number}> <{_EX}pushed> "" .'
            client.send("PUT", f"{_API}?key={key}", text.encode(), Authorization=auth)
            return cost(f"SELECT * {{ ?s <{_EX}pushed> ?o }}", number - 1)

        def imported(number: int) -> float:
            """As many resources at any size of the history."""
            said, path = f"<{_EX}imported> {number}", archive.folder / "part.ttl"
            path.write_text("".join(f"<{_EX}item/{n}> {said} .\n" for n in range(100, 1100)))
            archive.run("import", REPO, path, "--partial", "--datetime", f"{2021 + number}-01-01")
            return cost(f"SELECT * {{ ?s {said} }}", 1000)

        def across(*pair: str) -> float:
            old, new = (f"<dump?datetime={date}>" for date in pair)
            own = f"<{_EX}item/1> <{_EX}year> ?o"
            return cost(
                f"SELECT * FROM {new} FROM NAMED {old} {{ {own} GRAPH {old} {{ {own} }} }}", 1
            )

        yield Figure("P, in seconds", unit)
        first, peak = with_peak(partial(at, dates[0]))
        yield Figure("The very first query, in P", first)
        yield Figure("Peak MB of the largest process for that", peak)
        costs = [at(date) for date in dates[1:4]]
        total = json.loads(archive.run("stats", "--json"))["disk"]["total"] / 1e6
        yield Figure("MB, indexed and queried at four states", total, 350 if is_judged else None)
        costs.append(at(dates[4]))
        yield Figure("First query at another date, in P", Ratio.of(costs), target)
        costs = [pushed(number) for number in range(2, 22)]
        yield Figure("First query after a push, in P", Ratio.of(costs), target)
        costs = [imported(number) for number in range(4)]
        yield Figure("First query after 1,000 resources changed, in P", Ratio.of(costs[1:]))
        yield Figure("The very first query across two dates, in P", across(*dates[:2]))
        costs = [across(*dates[n : n + 2]) for n in (1, 2, 3)]
        yield Figure("First query across two other dates, in P", Ratio.of(costs))


def _hour(version: int) -> str:
    return f"{_START + timedelta(hours=version):%Y-%m-%dT%H:%M:%SZ}"


def _versions() -> Iterator[dict[str, set[bytes]]]:
    """The descriptions that each version changes: three, by ten statements each."""
    chance = random.Random(1)

    def statement(key: str) -> bytes:
        text = " ".join(chance.choices(WORDS, k=3))
        return f'<{key}> <{_EX}p{chance.randrange(100)}> "{text}" .'.encode()

    keys = [f"{_EX}resource/{number}" for number in range(_RESOURCES)]
    held = {key: [statement(key) for _ in range(_STATEMENTS)] for key in keys}
    for version in range(_VERSIONS):
        changed = chance.sample(keys, 3) if version else keys
        for key in changed:
            for place in chance.sample(range(_STATEMENTS), 10):
                held[key][place] = statement(key)
        yield {key: set(held[key]) for key in changed}


def _matching() -> list[set[bytes]]:
    """In each version, the statements with the predicate that is asked for."""
    held, found = dict[str, set[bytes]](), []
    for changed in _versions():
        held |= {key: {one for one in state if b"/p7> " in one} for key, state in changed.items()}
        found.append(set[bytes]().union(*held.values()))
    return found


def hourly(mariadb: str | None) -> Iterator[Figure]:
    """BEAR's three kinds of query for one predicate, each at five versions not asked before."""
    matching, predicate = _matching(), f"<{_EX}p7>"
    select = f"SELECT * {{ ?s {predicate} ?o }}"
    with scratch(mariadb) as own:
        own.run("repo", "add", REPO)
        settings = Settings(data_dir=own.folder / "data", database_url=own.database_url or None)
        with Archive(settings) as archive:
            repo = repos.get(archive.database, REPO)
            for version, changed in enumerate(_versions()):
                for key, state in changed.items():
                    pushes.push(archive, repo, key, state, _START + timedelta(hours=version))
        with own.serving() as client:
            first = _timed(partial(_rows, client, select, datetime=_hour(0)), len(matching[0]), "0")
            yield Figure("Hourly: the very first SPARQL query, in ms", first * 1000)
            for place, start in _PLACES.items():
                costs = defaultdict(list)
                for version in range(start, start + 5):
                    when, held = _hour(version), matching[version]
                    between = {"from": _hour(0), "to": when, "p": predicate}
                    for kind, action, expected in (
                        ("version by SPARQL", partial(_rows, client, select, datetime=when), held),
                        (
                            "version",
                            partial(_lines, client, "dump", datetime=when, p=predicate),
                            held,
                        ),
                        ("delta", partial(_lines, client, "diff", **between), held ^ matching[0]),
                    ):
                        costs[kind].append(_timed(action, len(expected), kind) * 1000)
                for kind, values in costs.items():
                    yield Figure(f"Hourly: {place} {kind}, in ms", Ratio.of(values))
            ever = len(set[bytes]().union(*matching))
            spent = [_timed(partial(_ever, client, predicate), ever, "ever") for _ in range(3)]
            yield Figure("Hourly: all versions, in ms", statistics.median(spent) * 1000)
    if _HAS_FLUREE and not mariadb:
        yield from _hourly_in_fluree(select, matching)


def _ever(client: Client, predicate: str) -> int:
    count, url = 0, f"{_API}/statements?{urlencode({'p': predicate})}"
    while url:
        page = json.loads(client.get(url))
        count, url = count + len(page["statements"]), page["next"]
    return count


@contextmanager
def _fluree() -> Iterator[Any]:
    """In this process, so that unlike Everwas it pays nothing for HTTP."""
    with (
        tempfile.TemporaryDirectory() as folder,
        importlib.import_module("fluree").connect(folder) as connection,
    ):
        yield connection.create("bench")


def _in_fluree(ledger: Any, commit: int, query: str, rows: int) -> float:
    return _timed(lambda: len(list(ledger.at(t=commit).query(query))), rows, f"Fluree's {query}")


def _large_in_fluree(files: list[Path]) -> Iterator[Figure]:
    with _fluree() as ledger:
        commits = [ledger.sync(path.read_text(), format="turtle").t for path in files]
        unit, query = parsing_seconds(files[0]), f"SELECT * {{ <{_EX}item/1> ?p ?o }}"
        costs = [_in_fluree(ledger, commit, query, 10) / unit for commit in commits]
    yield Figure("Fluree: first query at another date, in P", Ratio.of(costs[1:]))


def _hourly_in_fluree(query: str, matching: list[set[bytes]]) -> Iterator[Figure]:
    held, commits = defaultdict[str, set[bytes]](set), []
    with _fluree() as ledger:
        for changed in _versions():
            removed = b" ".join(one for key, new in changed.items() for one in held[key] - new)
            added = b" ".join(one for key, new in changed.items() for one in new - held[key])
            update = b"DELETE DATA { %s }; " % removed if removed else b""
            commits.append(ledger.update((update + b"INSERT DATA { %s }" % added).decode()).t)
            held |= changed
        for place, start in _PLACES.items():
            costs = [
                _in_fluree(ledger, commits[version], query, len(matching[version])) * 1000
                for version in range(start, start + 5)
            ]
            yield Figure(f"Fluree, hourly: {place} version by SPARQL, in ms", Ratio.of(costs))
