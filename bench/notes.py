"""Release notes cost what changed, and stay small when everything did."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from bench.harness import Figure, Scratch, check, in_turns, scratch
from bench.imports import REPO

_CHANGED = 100
_RDFS = "http://www.w3.org/2000/01/rdf-schema#"


def _write(path: Path, size: int, changed: range) -> None:
    """Of the terms that change, half get another label and half another parent."""
    with path.open("w") as file:
        for n in range(1, size + 1):
            term, edit = f"<http://example.org/T{n}>", (n in changed) * (1 + n // changed.step % 2)
            print(term, f'<{_RDFS}label> "term {n}{"!" * (edit == 1)}" .', file=file)
            print(
                term,
                f"<{_RDFS}subClassOf> <http://example.org/T{n // 10 + (edit == 2)}> .",
                file=file,
            )
            for number in range(8):
                print(term, f'<http://example.org/p{number}> "value {n} {number}" .', file=file)


def _load(archive: Scratch, size: int, changed: range) -> None:
    _write(first := archive.folder / "2020-01-01.nt", size, range(0))
    _write(second := archive.folder / "2021-01-01.nt", size, changed)
    archive.run("repo", "add", REPO)
    archive.run("import", REPO, first, second)


def figures(mariadb: str | None) -> Iterator[Figure]:
    with ExitStack() as stack:
        ask = []
        for size in (100_000, 10_000):
            archive = stack.enter_context(scratch(mariadb))
            _load(archive, size, range(0, size + 1, size // _CHANGED))
            ask.append(partial(stack.enter_context(archive.serving()).get, f"/api/{REPO}/notes"))
            check(len(json.loads(ask[-1]())["changes"]) == _CHANGED, "the changes")
        title = f"Notes for {_CHANGED} changed terms among 100,000, against among 10,000"
        yield Figure(title, in_turns(ask[0], ask[1]), at_most=1.5)

    peaks = []
    for size in (100_000, 10_000):
        with scratch(mariadb) as archive:
            _write(old := archive.folder / "old.nt", size // 2, range(0))
            (new := archive.folder / "new.nt").write_text(
                old.read_text().replace("http://example", "https://example")
            )
            cost = archive.cost(
                "notes", "--files", old, new, output=(text := archive.folder / "notes")
            )
            check(f"{size // 2:,} terms moved" in text.read_text(), "the move")
            peaks.append((cost, text.stat().st_size))
    (large, length), (small, _) = peaks
    yield Figure("Peak MB of notes for a million changed statements", large.megabytes)
    yield Figure("The same, against a tenth of them", large.megabytes / small.megabytes)
    yield Figure("Their time, against a tenth of them", large.seconds / small.seconds)
    yield Figure("Their length in bytes", length)
