"""A crawl's rate against what politeness allows, and how the time for the analyses grows.

python -m bench.crawl [--mariadb URL]
"""

import argparse
import random
import statistics
import time
from datetime import UTC, datetime

import sqlalchemy as sa

from app.accounts import users
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.crawl import control, dynamics, seeds, snapshots, workers
from app.crawl.crawls import Options
from app.crawl.tables import visit
from bench import web
from bench.harness import scratch
from config import Settings

HOSTS, DOCUMENTS = 50, 5000
SNAPSHOTS, SIZES = 5, (10_000, 100_000)


def content(hosts: list[str], path: str) -> str | None:
    return None if path == "/robots.txt" else "".join(f'<> <p{n}> "value {n}" .' for n in range(20))


def crawl_rate(archive: Archive, repo: Repository, hosts: list[str]) -> None:
    urls = (f"{hosts[n % HOSTS]}/{n}" for n in range(DOCUMENTS))
    start = time.perf_counter()
    started = control.add(archive, repo, seeds.of_lines(urls), Options())
    run = workers.run_here(archive, repo, started, lambda run: None)
    rate = run.documents / (time.perf_counter() - start)
    if run.documents != DOCUMENTS:
        raise SystemExit("The crawl is not complete.")
    allowed = HOSTS / archive.settings.fetch_delay.total_seconds()
    print(f"Crawl: {rate / allowed:.2f} of the rate allowed ({rate:.0f} of {allowed:.0f} a second)")


def fill(archive: Archive, repo: Repository, size: int) -> int:
    """One answer in ten fails, and one in five is new. Returns the number of changes."""
    chance, changes = random.Random(size), 0
    urls = sorted((f"http://host{n % 500}.test/{n}" for n in range(size)), key=keys.hashed)
    last: dict[str, bytes | None] = {}
    with archive.database.write() as connection:
        for week in range(SNAPSHOTS):
            number = snapshots.add(
                connection, repo.id, None, datetime(2020, 1, 1 + 7 * week, tzinfo=UTC)
            )
            rows = []
            for url in urls:
                before = last.get(url)
                fresh = chance.randbytes(16) if not before or chance.random() < 0.2 else before
                last[url] = md5 = None if chance.random() < 0.1 else fresh
                changes += bool(before and md5 and before != md5)
                place = {
                    "snapshot_id": number,
                    "hash": keys.hashed(url),
                    "url": url,
                    "domain": url.split("/")[2],
                }
                rows.append(
                    place
                    | {
                        "status": 200 if md5 else 404,
                        "md5": md5,
                        "moved": False,
                        "observation_id": 0,
                    }
                )
            connection.execute(sa.insert(visit), rows)
            snapshots.close(connection, repo.id, number, snapshots.DONE)
    return changes


def analyse(archive: Archive, repo: Repository, changes: int) -> float:
    start = time.perf_counter()
    with archive.database.read() as connection:
        tables = [
            list(dynamics.rows(connection, repo.id, name))
            for name in ("availability", "statuses", "changes")
        ]
    if sum(row["changes"] * row["uris"] for row in tables[2]) != changes:
        raise SystemExit("The analysis of changes is wrong.")
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mariadb", help="a server on which to create a scratch database")
    with (
        web.hosts(HOSTS, 0, content) as hosts,
        scratch(parser.parse_args().mariadb) as place,
        Archive(
            Settings(place.folder / "data", place.database_url or None, fetch_allow=(web.NETWORK,))
        ) as archive,
    ):
        owner = users.get(archive.database, "bench")
        crawl_rate(archive, repos.add(archive.database, owner, "crawl"), hosts)
        filled = []
        for size in SIZES:
            repo = repos.add(archive.database, owner, f"uris-{size}")
            filled.append((repo, fill(archive, repo, size)))
        rounds = [[analyse(archive, *one) for one in filled] for _ in range(5)]
        few, many = map(statistics.median, zip(*rounds, strict=True))
        print(
            f"Analyses: {many / few:.1f} times as long at ten times the size "
            f"({few:.2f} s, then {many:.2f} s)"
        )


if __name__ == "__main__":
    main()
