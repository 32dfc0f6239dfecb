"""A warm point query against the `oxigraph` server, and the cost of a diff as a repository grows.

python -m bench.queries DUMP.nt [--mariadb URL]
"""

import argparse
import json
import random
import subprocess
from collections import Counter
from pathlib import Path
from urllib.parse import quote

from bench.harness import OXIGRAPH, Client, Scratch, check, in_turns, listening, scratch

RESULTS = "application/sparql-results+json"


def point_queries(archive: Scratch, dump: Path) -> None:
    archive.run("repo", "add", "bench/release")
    archive.run("import", "bench/release", dump)
    exported = archive.run("export", "bench/release").decode()
    sizes = Counter(line.partition(" ")[0] for line in exported.split("\n") if line[:1] == "<")
    subjects, chance = list(sizes), random.Random(1)
    store = ["--location", str(archive.folder / "oxigraph")]
    subprocess.run([OXIGRAPH, "load", *store, "--file", dump], check=True, capture_output=True)
    subprocess.run([OXIGRAPH, "optimize", *store], check=True, capture_output=True)

    def ask(client: Client, path: str) -> None:
        subject = chance.choice(subjects)
        body = client.get(
            f"{path}?query={quote(f'SELECT * {{ {subject} ?p ?o }}')}", Accept=RESULTS
        )
        check(len(json.loads(body)["results"]["bindings"]) == sizes[subject], subject)

    def command(port: int) -> list[str]:
        return [OXIGRAPH, "serve-read-only", *store, "--bind", f"127.0.0.1:{port}"]

    with archive.serving() as ours, listening(command) as theirs:
        ratio = in_turns(
            lambda: ask(ours, "/api/bench/release/sparql"), lambda: ask(theirs, "/query")
        )
    print(f"Point query: {ratio} times as long as on the oxigraph server")


def diffs(archive: Scratch) -> None:
    for size in (10_000, 100_000):
        archive.run("repo", "add", repo := f"bench/r{size}")
        for year, count in ((2019, size), (2020, 100), (2021, 1000)):
            dump = archive.folder / f"{year}-01-01.nt"
            dump.write_text(
                "".join(f'<urn:r:{n * 7 % size}> <urn:p> "{year}" .\n' for n in range(count))
            )
            archive.run("import", repo, dump, "--partial")

    with archive.serving() as client:

        def diff(size: int, year: int, changed: int) -> None:
            rows = client.get(f"/api/bench/r{size}/diff?from={year - 1}-01-01&to={year}-01-01")
            check(rows.count(b"\n") == 2 * changed, "the diff's length")

        larger = in_turns(lambda: diff(100_000, 2020, 100), lambda: diff(10_000, 2020, 100))
        more = in_turns(lambda: diff(100_000, 2021, 1000), lambda: diff(100_000, 2020, 100))
    print(f"Diff of 100 changes, in ten times the resources: {larger} times as long")
    print(f"Diff of ten times the changes: {more} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dump", type=Path)
    parser.add_argument("--mariadb", help="a server on which to create a scratch database")
    arguments = parser.parse_args()
    with scratch(arguments.mariadb) as archive:
        point_queries(archive, arguments.dump)
        diffs(archive)


if __name__ == "__main__":
    main()
