"""Packages and mirrors of the large history, against importing its releases."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench import histories
from bench.harness import Cost, Figure, Ratio, Scratch, check, scratch
from bench.imports import REPO

_COUNT = b"everwas_request_seconds_count"
_COPY, _MIRROR = "bench/copy", "bench/mirror"


def figures(
    files: list[Path], resources: int, mariadb: str | None, rounds: int
) -> Iterator[Figure]:
    costs = [_costs(files[:5], mariadb) for _ in range(rounds)]
    with tempfile.TemporaryDirectory() as folder:
        histories.generate_large(Path(folder), resources // 4)
        small = _costs(sorted(Path(folder).iterdir()), mariadb)
        yield from _requests(sorted(Path(folder).iterdir()), mariadb)
    for step in ("Writing", "Reading"):
        times = Ratio.of([one[step].seconds / one["Importing"].seconds for one in costs])
        yield Figure(f"{step} a package, against importing its releases", times, at_most=1.5)
        peak = max(one[step].megabytes for one in costs)
        yield Figure("Its peak memory in MB", peak)
        yield Figure(
            "That, against a quarter of the size", peak / small[step].megabytes, at_most=1.5
        )


def _costs(files: list[Path], mariadb: str | None) -> dict[str, Cost]:
    with scratch(mariadb) as first, scratch(mariadb) as second:
        first.run("repo", "add", REPO)
        package = first.folder / "package.zip"
        costs = {
            "Importing": first.cost("import", REPO, *files),
            "Writing": first.cost("repo", "export", REPO, package),
            "Reading": second.cost("repo", "import", _COPY, package),
        }
        check(first.run("export", REPO) == second.run("export", _COPY), "the copy's last state")
    return costs


def _requests(files: list[Path], mariadb: str | None) -> Iterator[Figure]:
    """The origin's metrics count the requests."""
    with scratch(mariadb) as origin, scratch(mariadb) as mirror:
        origin.run("repo", "add", REPO)
        origin.run("import", REPO, *files)
        origin.run("user", "add", "admin", "--admin")
        token = origin.run("token", "add", "admin").decode().strip()
        mirror.variables["EVERWAS_FETCH_ALLOW"] = "127.0.0.1"
        mirror.run("repo", "add", _MIRROR)
        with origin.serving() as client:

            def served() -> float:
                lines = client.get("/-/metrics", Authorization=f"token {token}").splitlines()
                own = (one for one in lines if one.startswith(_COUNT) and b"metrics" not in one)
                return sum(float(one.split()[-1]) for one in own)

            mirror.run("watch", "add", _MIRROR, f"http://127.0.0.1:{client.port}/{REPO}")
            check(_outcome(mirror) == "released", "the first check")
            before = served()
            check(_outcome(mirror) == "unchanged", "the second check")
            count = served() - before
    check(count, "the metrics count no request")
    yield Figure("Requests for a mirror's check with nothing new", count, at_most=3)


def _outcome(mirror: Scratch) -> str:
    return str(json.loads(mirror.run("watch", "run", _MIRROR, "--json"))["outcome"])
