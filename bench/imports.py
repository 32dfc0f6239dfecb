"""Importing: time, space and memory."""

import json
import lzma
import subprocess
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

from app.archive.storage.tables import HISTORY
from app.upkeep import backup_format
from bench import histories
from bench.harness import Figure, Ratio, Scratch, check, mariadb_bytes, mariadb_database, scratch
from bench.histories import History, canonical

REPO = "bench/history"


def load(archive: Scratch, history: History) -> float:
    archive.run("repo", "add", REPO)
    return archive.cost("import", REPO, *history.files).seconds


def timing(
    history: History, mariadb: str | None, rounds: int, *, is_real: bool
) -> Iterator[Figure]:
    """The target is for real dumps, in which far less changes than in the generated ones."""
    ratios, target = [], 8 if mariadb else 5
    for _ in range(rounds):
        start = time.perf_counter()
        for path in history.files:
            last = canonical(path)
        baseline = time.perf_counter() - start
        with scratch(mariadb) as archive:
            ratios.append(load(archive, history) / baseline)
            exported = archive.run("export", REPO)
            check(set(exported.split(b"\n")) == set(last.split(b"\n")), "the last export")
    yield Figure(
        "Import, against pyoxigraph's time", Ratio.of(ratios), at_most=target if is_real else None
    )


def blob_bytes(archive: Scratch, history: History) -> Iterator[Figure]:
    ours = json.loads(archive.run("stats", REPO, "--json"))["blob_bytes"]
    theirs = _tailr_bytes(history.files)
    yield Figure(
        f"Blob bytes ({ours:,}), against TailR's ({theirs:,})", ours / theirs, at_most=0.45
    )


def _tailr_bytes(files: list[Path]) -> int:
    """The size of TailR's encoding: zlib for each blob, under its four snapshot rules."""
    total = 0
    previous: dict[bytes, set[bytes]] = {}
    room: dict[bytes, int] = {}  # how much more the deltas of a key's chain may take
    for path in files:
        release = defaultdict(set)
        for line in canonical(path).split(b"\n")[:-1]:
            release[line.partition(b" ")[0]].add(line)
        for key, new in release.items():
            old = previous.get(key)
            if new == old:
                continue
            snapshot = delta = len(zlib.compress(b"\n".join(sorted(new))))
            if old:
                rows = [b"D " + s for s in sorted(old - new)]
                rows += [b"A " + s for s in sorted(new - old)]
                delta = len(zlib.compress(b"\n".join(rows)))
            is_delta = delta < snapshot and delta < room[key]
            room[key] = room[key] - delta if is_delta else 10 * snapshot
            total += delta if is_delta else snapshot
        previous = release
    return total


def table_bytes(archive: Scratch, mariadb: str, tailr_dump: Path) -> Iterator[Figure]:
    """`tailr_dump` is TailR's database with the same history, from mariadb-dump and xz."""
    with mariadb_database(mariadb) as address:
        url = sa.make_url(address).set(drivername="mysql+pymysql")
        login = [f"-h{url.host}", f"-P{url.port or 3306}", f"-u{url.username}"]
        command = ["mariadb", *login, f"--password={url.password or ''}", str(url.database)]
        subprocess.run(command, input=lzma.decompress(tailr_dump.read_bytes()), check=True)
        with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
            theirs = mariadb_bytes(connection, sa.inspect(connection).get_table_names())
    history = {"user", "token", "repo", *(table.name for table in HISTORY)}
    for name, tables in (
        ("Tables of history and accounts", history),
        ("The same without the change log", history - {"change"}),
        (
            "With the empty tables of other features",
            history | {t.name for t in backup_format.TABLES},
        ),
    ):
        ours = archive.table_bytes(*tables)
        yield Figure(f"{name} ({ours:,} bytes), against TailR's ({theirs:,})", ours / theirs)


def memory(mariadb: str | None) -> Iterator[Figure]:
    peaks = []
    for triples in (1_000_000, 10_000_000):
        with scratch(mariadb) as archive:
            histories.generate(archive.folder, round(triples / 4.16303), releases=1)
            (dump,), copy = archive.folder.glob("*.nt"), archive.folder / "export"
            archive.run("repo", "add", REPO)
            costs = archive.cost("import", REPO, dump), archive.cost("export", REPO, output=copy)
            check(_digest(copy) == _digest(dump), "the export")
            peaks.append(max(cost.megabytes for cost in costs))
    yield Figure("Peak MB to import and export 10 million triples", peaks[1], at_most=500)
    yield Figure("The same, against 1 million", peaks[1] / peaks[0], at_most=1.5)


def _digest(path: Path) -> int:
    """Of its lines, in any order."""
    with path.open("rb") as file:
        return sum(map(hash, file))
