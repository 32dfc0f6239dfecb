"""The benchmark of the archive.

docs/operating/performance.md gives its method and the current figures.
"""

import argparse
import random
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path

from bench import (
    chart,
    files,
    git,
    histories,
    imports,
    indexing,
    large,
    load,
    notes,
    patterns,
    rivals,
    serving,
    starting,
    states,
    watch,
)
from bench.harness import Figure, scratch
from bench.histories import History
from bench.scale import batches, crowds, hierarchy, huge, packages, series

PARTS = (
    "import",
    "size",
    "growth",
    "rates",
    "publishers",
    "drivers",
    "long",
    "crowd",
    "rivals",
    "memory",
    "large",
    "index",
    "index-memory",
    "fairness",
    "states",
    "prepared",
    "series",
    "hourly",
    "hierarchy",
    "patterns",
    "load",
    "packages",
    "git",
    "files",
    "batches",
    "notes",
    "watch",
    "start",
)


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="dated .nt dumps; default: generated")
    parser.add_argument("--resources", type=int, default=100_000, help="how many to generate")
    parser.add_argument("--mariadb", metavar="URL", help="a server on which to create databases")
    parser.add_argument("--no-sqlite", action="store_true")
    parser.add_argument("--tailr-dump", type=Path, help="TailR's .sql.xz of the same history")
    parser.add_argument("--tagged", type=Path, help="a folder of RDF/XML files, with a tags.tsv")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "huge"], default=PARTS)
    parser.add_argument("--rounds", type=int, default=3, help="of importing")
    parser.add_argument("--seconds", type=float, default=20, help="that each load lasts")
    parser.add_argument("--chart", type=Path, help="an SVG file to write")
    return parser.parse_args()


class Run:
    def __init__(self, asked: argparse.Namespace, stack: ExitStack) -> None:
        self.asked, self.stack = asked, stack
        self.generated = cache(self._generate)

    @cached_property
    def history(self) -> History:
        asked = self.asked
        return History(asked.folder) if asked.folder else self.generated(asked.resources)

    def _generate(self, size: int) -> History:
        folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        histories.generate(folder, size)
        return History(folder)

    @cached_property
    def large(self) -> list[Path]:
        folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        histories.generate_large(
            folder, self.asked.resources, 10 if "load" in self.asked.only else 5
        )
        return sorted(folder.iterdir())

    def figures(self, mariadb: str | None) -> Iterator[Figure]:
        parts = set(self.asked.only)
        if "import" in parts:
            yield from imports.timing(
                self.history, mariadb, self.asked.rounds, is_real=bool(self.asked.folder)
            )
        if parts & {"size", "growth", "rates", "publishers", "drivers", "long", "crowd"}:
            yield from self._on_one_archive(parts, mariadb)
        if "rivals" in parts and not mariadb:
            yield from rivals.compare(self.history)
        if "memory" in parts:
            yield from imports.memory(mariadb)
        if "large" in parts:
            yield from large.figures(self.large, mariadb, self.asked.rounds)
        if "huge" in parts:
            yield from huge.figures(self.large, mariadb)
        if "index" in parts:
            yield from indexing.figures(self.large, mariadb)
        if "index-memory" in parts and not mariadb:
            yield from crowds.index_memory(mariadb)
        if "fairness" in parts:
            yield from crowds.figures(mariadb)
        if "states" in parts:
            yield from states.figures(self.large, mariadb)
        if "prepared" in parts:
            yield from series.prepared(self.large, mariadb)
        if "series" in parts:
            yield from series.counts(self.history.files, mariadb, self.asked.rounds)
        if "hourly" in parts:
            yield from states.hourly(mariadb)
        if "hierarchy" in parts:
            yield from hierarchy.figures(mariadb)
        if "patterns" in parts:
            yield from patterns.figures(self.large, mariadb)
        if "load" in parts:
            with scratch(mariadb) as archive:
                archive.run("repo", "add", imports.REPO)
                archive.run("import", imports.REPO, *self.large)
                yield from load.figures(archive, self.asked.seconds)
        if "packages" in parts:
            yield from packages.figures(
                self.large, self.asked.resources, mariadb, self.asked.rounds
            )
        if "files" in parts:
            yield from files.many_files(mariadb, self.asked.rounds)
        if "batches" in parts:
            yield from batches.figures(mariadb, self.asked.resources)
        if "notes" in parts:
            yield from notes.figures(mariadb)
        if "start" in parts and not mariadb:
            yield from starting.figures()
        if "watch" in parts:
            yield from watch.figures(mariadb)
        if "git" in parts:
            yield from git.growth(mariadb)
        if "git" in parts and self.asked.tagged:
            yield from git.tagged(self.asked.tagged, mariadb, self.asked.rounds)

    def _on_one_archive(self, parts: set[str], mariadb: str | None) -> Iterator[Figure]:
        """Those that write come last."""
        with scratch(mariadb) as archive:
            imports.load(archive, self.history)
            if "size" in parts and not mariadb:
                yield from imports.blob_bytes(archive, self.history)
            if "size" in parts and mariadb and self.asked.tailr_dump:
                yield from imports.table_bytes(archive, mariadb, self.asked.tailr_dump)
            if "growth" in parts and not self.asked.folder:
                with scratch(mariadb) as small:
                    imports.load(small, tenth := self.generated(self.asked.resources // 10))
                    yield from serving.growth((archive, self.history), (small, tenth))
            if "rates" in parts:
                yield from serving.rates(archive, self.history)
            if "publishers" in parts:
                yield from serving.publishers(archive, self.history)
            if "drivers" in parts and mariadb and find_spec("MySQLdb"):
                yield from serving.drivers(archive, self.history)
            if "long" in parts:
                yield from serving.long_history(archive)
            if "crowd" in parts:
                yield from serving.crowd(archive, self.history)


def main() -> None:
    asked, measured = options(), []
    random.seed(1)
    databases = {} if asked.no_sqlite else {"SQLite": None}
    with ExitStack() as stack:
        run = Run(asked, stack)
        for name, url in (
            databases | ({"MariaDB": asked.mariadb} if asked.mariadb else {})
        ).items():
            for figure in run.figures(url):
                print(f"{name:<8} {figure}", flush=True)
                measured.append((name, figure))
    if asked.chart:
        asked.chart.write_text(chart.draw(measured))


if __name__ == "__main__":
    main()
