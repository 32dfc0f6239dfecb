"""Batches over HTTP: their rate against single pushes, and memory as they grow."""

import gzip
import json
import time
from collections.abc import Iterator
from functools import partial

from bench.harness import Client, Figure, Ratio, check, scratch, with_peak

_PUSHES = 300  # in each round
_ROUNDS = 7


def record(number: int, version: int) -> tuple[str, str]:
    """A key, and ten statements in Turtle of which one differs between versions."""
    text = (
        "@prefix s: <http://schema.org/> .\n"
        f'<> a s:Place ; s:name "Place {number}"@en, "Ort {number}"@de ; s:version {version} ;\n'
        f'  s:identifier "{number:08x}" ; s:containedInPlace <{number // 100}> ; s:geo <#geo> .\n'
        f"<#geo> a s:GeoCoordinates ; s:latitude {number % 90}.5 ; s:longitude {number % 99}.25 .\n"
    )
    return f"http://bench.example/place/{number}", text


def body(count: int, version: int) -> bytes:
    records = (record(number, version) for number in range(count))
    lines = (json.dumps({"key": key, "text": text, "format": "ttl"}) for key, text in records)
    return "\n".join(lines).encode()


def send(client: Client, token: str, repo: str, lines: bytes, key: str) -> dict[str, int]:
    headers = {"Authorization": f"token {token}", "Content_Type": "application/x-ndjson"}
    answer = client.send("POST", f"/api/{repo}/batch", lines, Idempotency_Key=key, **headers)
    return dict(json.loads(answer))


def figures(mariadb: str | None, resources: int) -> Iterator[Figure]:
    yield from rates(mariadb, max(_PUSHES, resources // 20))
    yield from memory(mariadb, resources)


def rates(mariadb: str | None, size: int) -> Iterator[Figure]:
    """Pushes and a batch take turns at changing the records of one repository."""
    with scratch(mariadb) as archive:
        archive.run("repo", "add", repo := "bench/records")
        token, pushed, batched = archive.token(), list[float](), list[float]()
        headers = {"Authorization": f"token {token}", "Content_Type": "text/turtle"}
        with archive.serving() as client:
            check(
                send(client, token, repo, body(size, 0), "0")["created"] == size, "the first load"
            )
            for version in range(1, 2 * _ROUNDS + 2, 2):
                records = [record(number, version) for number in range(_PUSHES)]
                lines, start = body(size, version + 1), time.perf_counter()
                for key, text in records:
                    answer = client.send("PUT", f"/api/{repo}?key={key}", text.encode(), **headers)
                    check(b'"changed":true' in answer, key)
                middle = time.perf_counter()
                check(send(client, token, repo, lines, str(version))["changed"] == size, "a batch")
                pushed.append(_PUSHES / (middle - start))
                batched.append(size / (time.perf_counter() - middle))
    del pushed[0], batched[0]  # which warmed up
    yield Figure("Single pushes a second", Ratio.of(pushed))
    yield Figure(f"Records a second, in batches of {size:,}", Ratio.of(batched))
    ratios = [batch / push for batch, push in zip(batched, pushed, strict=True)]
    yield Figure("Records in a batch, against the rate of pushes", Ratio.of(ratios), at_least=6)


def memory(mariadb: str | None, size: int) -> Iterator[Figure]:
    peaks = []
    for count in (size // 10, size):
        with scratch(mariadb) as archive:
            archive.run("repo", "add", repo := "bench/records")
            token, lines = archive.token(), gzip.compress(body(count, 0), 1)
            with archive.serving() as client:
                totals, peak = with_peak(partial(send, client, token, repo, lines, "0"))
        check(totals["created"] == count, "a large batch")
        peaks.append(peak)
        yield Figure(f"Server's peak memory for a batch of {count:,} records, in MB", peak)
    yield Figure("That memory, against a tenth of the size", peaks[1] / peaks[0], at_most=1.5)
