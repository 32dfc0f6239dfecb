"""Whether anything grows faster than the data, up to a hundred times the large history.

The larger histories are copies of its first two releases, each copy with IRIs of its own.
"""

import resource
from collections.abc import Iterator
from pathlib import Path

from bench.harness import Cost, Figure, Scratch, check, scratch
from bench.imports import REPO

_KEY = "http://example.org/item/3-1"


def figures(files: list[Path], mariadb: str | None) -> Iterator[Figure]:
    small = dict(_costs(files[:2], 10, mariadb))
    for name, cost in _costs(files[:2], 100, mariadb):
        yield Figure(f"{name}: seconds of processor time", cost.seconds)
        yield Figure(
            "  against a tenth of the size", cost.seconds / small[name].seconds, at_most=15
        )
        yield Figure("  peak MB", cost.megabytes)
        yield Figure("  against a tenth of the size", cost.megabytes / small[name].megabytes)


def _costs(files: list[Path], copies: int, mariadb: str | None) -> Iterator[tuple[str, Cost]]:
    with scratch(mariadb) as archive:
        archive.run("repo", "add", REPO, "--private")
        for name, path in zip(("First import", "Second import"), files, strict=True):
            text, dump = path.read_bytes(), archive.folder / path.name
            with dump.open("wb") as file:
                file.writelines(text.replace(b"/item/", b"/item/%d-" % n) for n in range(copies))
            yield name, _cost(archive, "import", REPO, dump)
            dump.unlink()
        output, first = archive.folder / "output", files[0].name[:10]
        yield "Memento", _cost(archive, "get", REPO, _KEY, "--datetime", first, output=output)
        check(output.read_bytes().count(b"\n") == 10, "the memento")
        yield "Diff", _cost(archive, "diff", REPO, "--from", first, output=output)
        changed = len({*files[0].read_bytes().splitlines()} ^ {*files[1].read_bytes().splitlines()})
        rows = sum(line[:2] in (b"A ", b"D ") for line in output.read_bytes().splitlines())
        check(rows == changed * copies, "the diff")
        yield "Notes", _cost(archive, "notes", REPO)
        yield "Backup", _cost(archive, "backup", archive.folder / "backup.jsonl.gz")


def _cost(archive: Scratch, *arguments: object, output: Path | None = None) -> Cost:
    """Processor time, since a run this long seldom has the machine to itself."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = archive.cost(*arguments, output=output)
    return cost._replace(seconds=sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
