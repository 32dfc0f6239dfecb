"""Importing git histories, which the real git makes."""

import csv
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyoxigraph as ox

from app import times
from bench.harness import Figure, Ratio, Scratch, check, scratch
from bench.imports import REPO

_Commit = tuple[int, dict[str, bytes], str | None]
"""Its time, the files that it writes, and its tag."""


def build(folder: Path, commits: Iterable[_Commit]) -> None:
    subprocess.run(["git", "init", "-q", "--bare", "-b", "main", folder], check=True)
    command = ["git", "-C", str(folder), "fast-import", "--quiet"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as git:
        assert git.stdin
        for seconds, files, tag in commits:
            git.stdin.write(
                b"commit refs/heads/main\ncommitter Bench <> %d +0000\ndata 0\n" % seconds
            )
            for name, data in files.items():
                git.stdin.write(
                    b"M 644 inline %s\ndata %d\n%s\n" % (name.encode(), len(data), data)
                )
            if tag:
                git.stdin.write(f"reset refs/tags/{tag}\nfrom refs/heads/main\n".encode())
    check(git.returncode == 0, "git fast-import")
    subprocess.run(["git", "-C", folder, "gc", "-q"], check=True)


def _cpu_seconds(archive: Scratch, *arguments: object) -> float:
    """Of `import-git`, with the processes that it starts."""
    archive.run("repo", "add", REPO)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    archive.run("import-git", REPO, *arguments)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def tagged(folder: Path, mariadb: str | None, rounds: int) -> Iterator[Figure]:
    """`folder` has RDF/XML files, and a `tags.tsv` of each `tag`, `committed` and `file`."""
    with (folder / "tags.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    commits = (
        (
            int(times.parse_time(row["committed"]).timestamp()),
            {"o.owl": (folder / row["file"]).read_bytes()},
            row["tag"],
        )
        for row in rows
    )
    ratios = []
    with tempfile.TemporaryDirectory() as git:
        build(Path(git), commits)
        for _ in range(rounds):
            start = time.process_time()
            for row in rows:
                sum(
                    1
                    for _ in ox.parse(
                        path=folder / row["file"], format=ox.RdfFormat.RDF_XML, lenient=True
                    )
                )
            parsing = time.process_time() - start
            with scratch(mariadb) as archive:
                ratios.append(_cpu_seconds(archive, git, "--tags", "*", "--lenient") / parsing)
    yield Figure(
        "CPU to import git's tags, against parsing their files", Ratio.of(ratios), at_most=12
    )


def growth(mariadb: str | None, size: int = 3000) -> Iterator[Figure]:
    """`size` files in folders of a hundred, and as many commits, which each change one."""

    def file(number: int, edition: int) -> dict[str, bytes]:
        text = f'<http://example.org/{number}> <http://example.org/p> "{edition}" .\n'
        return {f"terms/{number // 100}/{number}.nt": text.encode()}

    def seconds(count: int) -> float:
        first = {name: data for n in range(count) for name, data in file(n, 0).items()}
        later = ((1_500_000_000 + n, file(n * 7 % count, n), None) for n in range(1, count))
        with tempfile.TemporaryDirectory() as git, scratch(mariadb) as archive:
            build(Path(git), [(1_500_000_000, first, None), *later])
            spent = _cpu_seconds(archive, git, "--path", "terms")
            check(archive.run("export", REPO).count(b"\n") == count, "the last commit")
        return spent

    title = f"CPU for {size:,} commits over {size:,} files, against a tenth of each"
    yield Figure(title, seconds(size) / seconds(size // 10))
