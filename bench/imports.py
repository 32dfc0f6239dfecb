"""Time and space for importing a folder of dated N-Triples dumps without blank nodes.

python -m bench.imports FOLDER [--database-url URL] [--rounds N]
"""

import argparse
import json
import os
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from collections import defaultdict
from pathlib import Path

import pyoxigraph as ox


def rewrite(path: Path) -> bytes:
    quads = ox.parse(path=path, format=ox.RdfFormat.N_TRIPLES)
    return ox.serialize(quads, format=ox.RdfFormat.N_QUADS) or b""


def tailr_bytes(files: list[Path]) -> int:
    """The size of TailR's encoding: zlib for each blob, under its four snapshot rules."""
    total = 0
    previous: dict[bytes, set[bytes]] = {}
    room: dict[bytes, int] = {}  # how much more the deltas of a key's chain may take
    for path in files:
        release = defaultdict(set)
        for line in rewrite(path).split(b"\n")[:-1]:
            release[line.partition(b" ")[0]].add(line)
        for key, new in release.items():
            old = previous.get(key)
            if new == old:
                continue
            snapshot = delta = len(zlib.compress(b"\n".join(sorted(new))))
            if old:
                rows = [b"D " + s for s in sorted(old - new)] + [
                    b"A " + s for s in sorted(new - old)
                ]
                delta = len(zlib.compress(b"\n".join(rows)))
            is_delta = delta < snapshot and delta < room[key]
            room[key] = room[key] - delta if is_delta else 10 * snapshot
            total += delta if is_delta else snapshot
        previous = release
    return total


def measure(files: list[Path], database_url: str) -> tuple[float, int]:
    """Seconds for the whole command, and bytes stored. The last release is checked."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"EVERWAS_DATA_DIR": folder, "EVERWAS_DATABASE_URL": database_url}

        def everwas(*arguments: str | Path) -> bytes:
            command = [Path(sys.executable).with_name("everwas"), *arguments]
            return subprocess.run(command, env=variables, check=True, capture_output=True).stdout

        user = f"bench-{secrets.token_hex(4)}"
        repo = f"{user}/dumps"
        everwas("user", "add", user)
        everwas("repo", "add", repo)
        start = time.perf_counter()
        everwas("import", repo, *files)
        seconds = time.perf_counter() - start
        if set(everwas("export", repo).split(b"\n")) != set(rewrite(files[-1]).split(b"\n")):
            sys.exit("The export differs from the last dump.")
        stored = json.loads(everwas("stats", repo, "--json"))["blob_bytes"]
        everwas("repo", "delete", repo, "--yes")
    return seconds, stored


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--database-url", default="", help="a scratch database; default: SQLite")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    files = sorted(arguments.folder.glob("*.nt"))
    if not files:
        parser.error(f"{arguments.folder} has no .nt files")

    ratios = []
    for _ in range(arguments.rounds):
        start = time.perf_counter()
        for path in files:
            rewrite(path)
        baseline = time.perf_counter() - start
        seconds, stored = measure(files, arguments.database_url)
        ratios.append(seconds / baseline)
        print(f"import {seconds:.1f} s, pyoxigraph {baseline:.1f} s", file=sys.stderr)
    print(
        f"Import time: {statistics.median(ratios):.1f} times pyoxigraph's "
        f"(median of {len(ratios)}, from {min(ratios):.1f} to {max(ratios):.1f})"
    )
    tailr = tailr_bytes(files)
    print(f"Blob bytes: {stored / tailr:.2f} of TailR's encoding ({stored:,} of {tailr:,})")


if __name__ == "__main__":
    main()
