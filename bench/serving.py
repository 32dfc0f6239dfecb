"""Answering over HTTP: rates, how they hold as history grows, and many clients at once."""

import json
import random
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

from bench.harness import Client, Figure, Ratio, Scratch, bare_flask, check, in_turns
from bench.histories import History
from bench.imports import REPO

API = f"/api/{REPO}"
_numbers = count()


def read(client: Client, history: History) -> None:
    """At a microsecond of its own, so that the server has kept no answer to it."""
    key, date, state = random.choice(history.mementos)
    time = f"{date}.{next(_numbers) % 10**6:06}"
    check(client.get(f"{API}?key={key}&datetime={time}") == state, f"{key} at {time}")


def read_again(client: Client, asked: list[tuple[str, str, bytes]]) -> None:
    key, date, state = random.choice(asked)
    check(client.get(f"{API}?key={key}&datetime={date}") == state, f"{key} at {date}")


def push(client: Client, history: History, token: str) -> None:
    """A resource as it once was, with one statement that is new."""
    key, _, state = random.choice(history.mementos)
    body = state + b'%s <urn:bench:number> "%d" .\n' % (state.partition(b" ")[0], next(_numbers))
    headers = {"Authorization": f"token {token}", "Content_Type": "application/n-triples"}
    check(b'"changed":true' in client.send("PUT", f"{API}?key={key}", body, **headers), key)


def rates(archive: Scratch, history: History) -> Iterator[Figure]:
    token, is_mariadb = archive.token(), bool(archive.database_url)
    with archive.serving() as client, bare_flask() as bare:
        asked = random.sample(history.mementos, min(1000, len(history.mementos)))
        for name, action, targets in (
            ("Mementos at random times", partial(read, client, history), (0.60, 0.40)),
            ("Mementos asked before", partial(read_again, client, asked), (0.80, 0.60)),
            ("Pushes that change", partial(push, client, history, token), (None, None)),
        ):
            if action.func is read_again:
                for one in asked:
                    read_again(client, [one])
            ratio = in_turns(partial(bare.get, "/"), action)
            yield Figure(
                f"{name}, against a bare route's rate", ratio, at_least=targets[is_mariadb]
            )


def publishers(archive: Scratch, history: History, count: int = 16) -> Iterator[Figure]:
    """Clients that push to one repository at once, in turns with as many on a bare route."""
    token = archive.token()
    with archive.serving() as first, bare_flask() as bare, ThreadPoolExecutor(count) as pool:

        def rate(port: int, action: Callable[[Client], object]) -> float:
            def send(_: int) -> int:
                client, sent = Client(port), 0
                while time.perf_counter() < start + 1.5:
                    action(client)
                    sent += 1
                client.connection.close()
                return sent

            start = time.perf_counter()
            return sum(pool.map(send, range(count))) / (time.perf_counter() - start)

        pushing = partial(push, history=history, token=token)
        rounds = [
            (rate(first.port, pushing), rate(bare.port, lambda client: client.get("/")))
            for _ in range(9)
        ][1:]
    yield Figure(f"Pushes a second from {count} clients", Ratio.of([one for one, _ in rounds]))
    ratio = Ratio.of([pushed / answered for pushed, answered in rounds])
    target = 0.20 if archive.database_url else 0.25
    yield Figure(f"That, against a bare route with {count}", ratio, at_least=target)


def drivers(archive: Scratch, history: History) -> Iterator[Figure]:
    """Two servers on one database, of which one is told to keep to PyMySQL."""
    token, url = archive.token(), archive.database_url.replace("mariadb:", "mariadb+pymysql:", 1)
    with archive.serving() as in_c, archive.serving(EVERWAS_DATABASE_URL=url) as in_python:
        for name, action in (("Mementos", read), ("Pushes", partial(push, token=token))):
            ratio = in_turns(partial(action, in_python, history), partial(action, in_c, history))
            yield Figure(f"{name} with mysqlclient, against the rate with PyMySQL", ratio)


def long_history(archive: Scratch) -> Iterator[Figure]:
    def state(number: int) -> bytes:
        values = (number if n == number % 10 else n for n in range(10))
        return b"".join(b'<urn:s> <urn:p:%d> "%d" .\n' % pair for pair in enumerate(values))

    def moment(number: int) -> str:
        return time.strftime("%Y%m%d%H%M%S", time.gmtime(10**9 + number * 3600))

    archive.run("repo", "add", "bench/long")
    headers = {"Authorization": f"token {archive.token()}"}
    with archive.serving() as client:
        for size in (10, 10_000):
            for n in range(10, size + 10):
                client.send(
                    "PUT", f"/api/bench/long?key={size}&datetime={moment(n)}", state(n), **headers
                )

        def ask(size: int) -> None:
            n = 10 + random.randrange(size)
            at = f"{moment(n)}.{next(_numbers) % 10**6:06}"
            check(client.get(f"/api/bench/long?key={size}&datetime={at}") == state(n), str(n))

        ratio = in_turns(partial(ask, 10_000), partial(ask, 10))
    yield Figure("Memento among 10,000 revisions, against 10", ratio, at_most=2)


class _Visitor:
    def __init__(self, archive: Scratch, client: Client, history: History) -> None:
        self.client, self.history = client, history
        self.resources: int = json.loads(archive.run("stats", REPO, "--json"))["resources"]

    def memento(self) -> None:
        read(self.client, self.history)

    def timemap(self) -> None:
        key = random.choice(self.history.mementos)[0]
        check(b'rel="first ' in self.client.get(f"{API}/timemap/link/{key}"), key)

    def last_index_page(self) -> None:
        pages, rest = divmod(self.resources - 1, 1000)
        keys = self.client.get(f"{API}?index=true&page={pages + 1}", Accept="text/plain")
        check(keys.count(b"\n") == rest + 1, "the last page's length")

    def repository_page(self) -> None:
        check(
            b"%s resources" % f"{self.resources:,}".encode() in self.client.get(f"/{REPO}"),
            "the page",
        )


def growth(large: tuple[Scratch, History], small: tuple[Scratch, History]) -> Iterator[Figure]:
    with large[0].serving() as one, small[0].serving() as other:
        visitors = _Visitor(large[0], one, large[1]), _Visitor(small[0], other, small[1])
        for name in ("memento", "timemap", "last_index_page", "repository_page"):
            ratio = in_turns(getattr(visitors[0], name), getattr(visitors[1], name))
            title = name.replace("_", " ").capitalize()
            yield Figure(f"{title}, against a tenth of the size", ratio, at_most=1.5)


def crowd(archive: Scratch, history: History, seconds: int = 60) -> Iterator[Figure]:
    """64 clients, each pushing once for nine reads, while imports follow one another."""
    token, end = archive.token(), time.monotonic() + seconds
    waits: dict[str, list[float]] = {"read": [], "push": []}

    def visit(port: int) -> None:
        client = Client(port)
        while (start := time.monotonic()) < end:
            if (kind := "push" if random.random() < 0.1 else "read") == "push":
                push(client, history, token)
            else:
                read(client, history)
            waits[kind].append(time.monotonic() - start)
        client.connection.close()

    with archive.serving() as first, ThreadPoolExecutor(64) as pool:
        visits = [pool.submit(visit, first.port) for _ in range(64)]
        while time.monotonic() < end:
            archive.run("repo", "add", repo := f"bench/during{next(_numbers)}")
            archive.run("import", repo, *history.files)
        for one in visits:
            one.result()
    for kind, values in waits.items():
        cuts = statistics.quantiles(values, n=100)
        for percent in (50, 99):
            name = f"64 clients, no errors: p{percent} of {len(values):,} {kind} requests, in ms"
            yield Figure(name, cuts[percent - 1] * 1000)
