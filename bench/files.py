"""Importing many small files."""

import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.harness import Figure, Ratio, check, scratch
from bench.imports import REPO


def many_files(mariadb: str | None, rounds: int, count: int = 3000) -> Iterator[Figure]:
    """CPU time of the whole command, with the processes that it starts."""
    lines = [f'<http://example.org/{n}> <http://example.org/p> "{n}" .\n' for n in range(count)]

    def seconds(source: Path) -> float:
        with scratch(mariadb) as archive:
            archive.run("repo", "add", REPO)
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            archive.run("import", REPO, source)
            spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
            check(archive.run("export", REPO).count(b"\n") == count, "every line")
        return spent

    with tempfile.TemporaryDirectory() as name:
        (whole := Path(name, "whole.nt")).write_text("".join(lines))
        (folder := Path(name, "parts")).mkdir()
        for number, line in enumerate(lines):
            (folder / f"{number}.nt").write_text(line)
        ratios = [seconds(folder) / seconds(whole) for _ in range(rounds)]
    title = f"CPU to import {count:,} one-line files, against their lines in one file"
    yield Figure(title, Ratio.of(ratios), at_most=1.5)
