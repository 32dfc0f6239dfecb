"""Expanding 200 documents on 20 hosts with 100 ms latency and no delay, on one thread and on many.

python -m bench.expansion
"""

import statistics
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from app.archive.storage.archive import Archive
from app.monitor import plan
from app.monitor.expansion import expand
from bench import web
from config import Settings

HOSTS, DOCUMENTS, LATENCY, ROUNDS = 20, 200, 0.1, 3


def content(hosts: list[str], path: str) -> str | None:
    if path == "/start":
        links = ", ".join(f"<{hosts[n % HOSTS]}/{n}>" for n in range(1, DOCUMENTS))
        return f"<> <http://www.w3.org/2000/01/rdf-schema#seeAlso> {links} ."
    return None if path == "/robots.txt" else "".join(f'<> <p{n}> "value" .' for n in range(20))


def seconds(uri: str, threads: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(
            Path(folder), fetch_allow=(web.NETWORK,), fetch_delay=timedelta(), fetch_threads=threads
        )
        with Archive(settings) as archive:
            start = time.perf_counter()
            result = expand(archive, uri, plan.read("default"))
            elapsed = time.perf_counter() - start
    if sum(map(len, result.graphs.values())) != 21 * (DOCUMENTS - 1):
        raise SystemExit("The expansion is not complete.")
    return elapsed


def main() -> None:
    with web.hosts(HOSTS, LATENCY, content) as hosts:
        uri = f"{hosts[0]}/start"
        rounds = [(seconds(uri, 1), seconds(uri, Settings.fetch_threads)) for _ in range(ROUNDS)]
    ratios = [one / many for one, many in rounds]
    print(
        f"Expansion: {statistics.median(ratios):.1f} times as fast as on one thread "
        f"(median of {ROUNDS}, from {min(ratios):.1f} to {max(ratios):.1f}; "
        f"the last took {rounds[-1][0]:.1f} s and {rounds[-1][1]:.1f} s)"
    )


if __name__ == "__main__":
    main()
