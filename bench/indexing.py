"""What indexing the large history takes, in time and on disk, and a key with many revisions."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import process_time

from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.write import pushes
from app.discover import index_jobs
from bench.harness import Figure, Scratch, check, scratch
from bench.imports import REPO
from bench.large import parsing_seconds
from config import Settings


def figures(files: list[Path], mariadb: str | None) -> Iterator[Figure]:
    """The targets are for SQLite."""
    with scratch(mariadb) as archive:
        archive.run("repo", "add", REPO)
        archive.run("import", REPO, *files[:5])
        yield Figure("MB of the large history, not indexed", _megabytes(archive))
        unit = parsing_seconds(files[0])
        seconds, peak = archive.cost("index")
        yield Figure("Indexing it, in P", seconds / unit, at_most=None if mariadb else 20)
        yield Figure("Peak MB for that", peak)
        yield Figure("MB once indexed", _megabytes(archive), at_most=None if mariadb else 160)
    few, many = (_seconds_for_revisions(count, mariadb) for count in (1000, 10_000))
    yield Figure("Indexing 10,000 revisions of a key, against 1,000", many / few, at_most=12)


def _megabytes(archive: Scratch) -> float:
    total: int = json.loads(archive.run("stats", "--json"))["disk"]["total"]
    if not archive.database_url:
        files = sum(one.stat().st_size for one in archive.folder.rglob("*") if one.is_file())
        check(abs(files - total) < 1e6, f"{total} bytes counted, and {files} in the folder")
    return total / 1e6


def _seconds_for_revisions(count: int, mariadb: str | None) -> float:
    """Each has another label and another link. This is the CPU time of the index's jobs."""
    with scratch(mariadb) as own:
        own.run("repo", "add", REPO)
        settings = Settings(data_dir=own.folder / "data", database_url=own.database_url or None)
        with Archive(settings) as archive:
            repo = repos.get(archive.database, REPO)
            index_jobs.run_now(archive)
            for n in range(count):
                state = {
                    b'<urn:x:key> <http://www.w3.org/2000/01/rdf-schema#label> "Name %d" .' % n,
                    b"<urn:x:key> <urn:x:next> <urn:x:%d> ." % n,
                }
                time = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(minutes=n)
                pushes.push(archive, repo, "urn:x:key", state, time)
            start = process_time()
            index_jobs.run_now(archive)
            return process_time() - start
