"""How the time for each page grows from 10,000 resources to many more.

python -m bench.pages [--resources 1000000] [--database-url URL]
"""

import argparse
import secrets
import statistics
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from app.accounts import users
from app.archive import repos
from app.archive.imports import Import, Options
from app.archive.repos import Repository
from app.archive.store import Archive
from app.rdf.parse import Document
from app.web import create_app
from config import Settings

SMALL = 10_000
BASE = "http://example.org/item/"
# Each page's address, and something that it must show.
PAGES = {
    "Repository": ("", "Item 10<"),
    "Repository at an early date": ("?date=2019-06-01", "Item 7<"),
    "Repository, a late page": (f"?after={BASE}998", "Item 9980<"),
    "Repository, filtered for one key": ("?q=item/x", "Item x<"),
    "Resource": (f"?key={BASE}100&date=2020-06-01", "As it was on"),
    "Changes of a large release": ("/diff?to=2020-01-01", "Item 100<"),
    "Changes of a small release": ("/diff?to=2021-01-01", "Item 0, revised"),
    "History": ("/history", "1 Jan 2020"),
}


def fill(archive: Archive, repo: Repository, size: int) -> None:
    """Ten resources in 2019, all of them in 2020, and a hundred changed in 2021."""
    label = "<http://www.w3.org/2000/01/rdf-schema#label>"
    for year, count, suffix in ((2019, 10, ""), (2020, size, ""), (2021, 100, ", revised")):
        with tempfile.TemporaryFile() as file, Import(archive, repo, Options(partial=True)) as run:
            for n in range(count):
                name = n * 7919 % size if suffix else n
                file.write(f'<{BASE}{name}> {label} "Item {name}{suffix}" .\n'.encode())
                file.write(f"<{BASE}{name}> <{BASE}partOf> <{BASE}{name // 10}> .\n".encode())
            file.write(f'<{BASE}x> {label} "Item x" .\n'.encode())
            file.seek(0)
            run.add(Document(file), datetime(year, 1, 1, tzinfo=UTC))
            run.store()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resources", type=int, default=1_000_000)
    parser.add_argument("--database-url", help="a scratch database; default: SQLite")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        app = create_app(Settings(data_dir=Path(folder), database_url=arguments.database_url))
        archive, client = app.extensions["everwas"], app.test_client()
        owner = users.add(archive.database, f"bench-{secrets.token_hex(4)}")
        small, large = (repos.add(archive.database, owner, name) for name in ("small", "large"))
        fill(archive, small, SMALL)
        fill(archive, large, arguments.resources)

        def seconds(repo: Repository, path: str, expected: str) -> float:
            start = time.perf_counter()
            if expected not in client.get(f"/{repo}{path}").text:
                raise SystemExit(f"/{repo}{path} does not show {expected!r}.")
            return time.perf_counter() - start

        for name, page in PAGES.items():
            rounds = [(seconds(small, *page), seconds(large, *page)) for _ in range(9)]
            few, many = map(statistics.median, zip(*rounds, strict=True))
            print(f"{name:<34}{many / few:5.1f} times ({few:.3f} s, then {many:.3f} s)")


if __name__ == "__main__":
    main()
