"""Importing the large history: how long it takes, and how long it keeps others waiting.

P is the time that pyoxigraph takes to parse and rewrite one release.
"""

import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import requests

from bench.harness import EVERWAS, Figure, Ratio, Scratch, check, scratch
from bench.histories import canonical
from bench.imports import REPO

_PASSWORD = "for the benchmark"


def parsing_seconds(path: Path) -> float:
    def once() -> float:
        start = time.perf_counter()
        canonical(path)
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(3))


def figures(files: list[Path], mariadb: str | None, rounds: int) -> Iterator[Figure]:
    """The targets are for SQLite."""
    firsts, laters, waits = [], [], []
    for _ in range(rounds):
        unit = parsing_seconds(files[0])
        with scratch(mariadb) as archive:
            archive.run("repo", "add", REPO)
            first, *later = (
                archive.cost("import", REPO, path).seconds / unit for path in files[:5]
            )
            exported = set(archive.run("export", REPO).split(b"\n"))
            check(exported == set(canonical(files[:5][-1]).split(b"\n")), "the last export")
        firsts.append(first)
        laters += later
        with scratch(mariadb) as archive:
            waits.append([seconds / unit for seconds in _longest_waits(archive, files[0])])
    yield Figure("First release, in P", Ratio.of(firsts), at_most=None if mariadb else 6)
    yield Figure("Each later release, in P", Ratio.of(laters), at_most=None if mariadb else 2.5)
    for name, longest in zip(
        ("push", "sign-in", "revocation"), zip(*waits, strict=True), strict=True
    ):
        title = f"Longest {name} during the first, in P"
        yield Figure(title, Ratio.of(longest), at_most=None if mariadb else 2)


def _longest_waits(archive: Scratch, path: Path) -> list[float]:
    """Of a client that pushes to the same repository, one that signs in, and one that revokes."""
    archive.run("repo", "add", REPO)
    password = [EVERWAS, "user", "password", "bench", "--password-stdin"]
    subprocess.run(password, input=_PASSWORD.encode(), env=archive.variables, capture_output=True)
    auth = {"Authorization": f"token {archive.token()}"}
    with archive.serving() as client, ThreadPoolExecutor(3) as pool:
        base = f"http://127.0.0.1:{client.port}"

        def push() -> list[requests.Response]:
            url, text = f"{base}/api/{REPO}?key=urn:bench:pushed", f"<a:s> <a:p> {time.time()} ."
            return [requests.put(url, text, headers=auth)]

        def sign_in() -> list[requests.Response]:
            browser, url = requests.Session(), f"{base}/-/sign-in"
            (csrf,) = re.findall('name="csrf_token" value="(.*?)"', browser.get(url).text)
            form = {"csrf_token": csrf, "name": "bench", "password": _PASSWORD}
            return [browser.post(url, form, allow_redirects=False)]

        def revoke() -> list[requests.Response]:
            made = requests.post(f"{base}/api/-/tokens", headers=auth)
            return [made, requests.delete(f"{base}/api/-/tokens/{made.json()['id']}", headers=auth)]

        def longest(action: Callable[[], list[requests.Response]]) -> float:
            seconds = 0.0
            while not importing.done():
                for response in action():
                    check(response.ok, f"{response.url}: {response.status_code}")
                    seconds = max(seconds, response.elapsed.total_seconds())
                time.sleep(0.1)
            return seconds

        with ThreadPoolExecutor(1) as own:
            importing = own.submit(archive.run, "import", REPO, path)
            found = list(pool.map(longest, (push, sign_in, revoke)))
            importing.result()
    return found
