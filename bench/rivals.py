"""The same releases in git, as one sorted file, and in the `oxigraph` server, as one graph each."""

import random
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from urllib.parse import quote, unquote

from bench import imports, serving
from bench.harness import OXIGRAPH, Figure, check, in_turns, listening, scratch
from bench.histories import History, canonical


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _date(path: Path) -> str:
    return path.name[:10]


class _Git:
    def __init__(self, folder: Path, history: History) -> None:
        self.folder = folder
        folder.mkdir()
        self.run("init")
        for path in history.files:
            lines = sorted(set(canonical(path).split(b"\n")[:-1]))
            (folder / "data.nt").write_bytes(b"\n".join([*lines, b""]))
            self.run("add", ".")
            self.run("commit", "--allow-empty", "--message", path.name)
            self.run("tag", "--force", _date(path))
        self.run("gc", "--aggressive", "--prune=now")

    def run(self, *arguments: str) -> bytes:
        command = ["git", "-c", "user.name=bench", "-c", "user.email=bench@example.org", *arguments]
        return subprocess.run(command, cwd=self.folder, check=True, capture_output=True).stdout

    def read(self, history: History) -> None:
        key, date, state = random.choice(history.mementos)
        pattern = f"^<{unquote(key)}> ".replace(".", r"\.")
        check(self.run("grep", "-h", pattern, date[:10]) == state, f"git's {key}")


def compare(history: History) -> Iterator[Figure]:
    """Each figure is the rival's time or size over that of Everwas on SQLite."""
    before, last = map(_date, history.files[-2:])
    with scratch() as archive:
        own_time, own_size = imports.load(archive, history), _size(archive.folder / "data")
        store, start = ["--location", str(archive.folder / "oxigraph")], time.perf_counter()
        git = _Git(archive.folder / "git", history)
        yield Figure("git: time to load", (time.perf_counter() - start) / own_time)
        start = time.perf_counter()
        for path in history.files:
            load = [OXIGRAPH, "load", *store, "--file", str(path), "--graph", f"urn:{_date(path)}"]
            subprocess.run(load, check=True, capture_output=True)
        subprocess.run([OXIGRAPH, "optimize", *store], check=True, capture_output=True)
        yield Figure("oxigraph: time to load", (time.perf_counter() - start) / own_time)
        yield Figure("git: size on disk", _size(git.folder / ".git" / "objects") / own_size)
        yield Figure("oxigraph: size on disk", _size(archive.folder / "oxigraph") / own_size)

        serve = [OXIGRAPH, "serve-read-only", *store, "--bind"]
        with archive.serving() as ours, listening(lambda n: [*serve, f"127.0.0.1:{n}"]) as theirs:

            def construct(pattern: str) -> bytes:
                query = quote(f"CONSTRUCT {{ ?s ?p ?o }} {{ {pattern} }}")
                return theirs.get(f"/query?query={query}", Accept="application/n-triples")

            def read() -> None:
                key, date, state = random.choice(history.mementos)
                found = construct(
                    f"VALUES ?s {{ <{unquote(key)}> }} GRAPH <urn:{date[:10]}> {{ ?s ?p ?o }}"
                )
                check(found.count(b"\n") == state.count(b"\n"), f"oxigraph's {key}")

            def diff() -> bytes:
                graphs = [f"GRAPH <urn:{date}> {{ ?s ?p ?o }}" for date in (before, last)]
                return b"".join(
                    construct(f"{a} MINUS {{ {b} }}") for a, b in (graphs, graphs[::-1])
                )

            tasks: dict[str, tuple[Callable[[], bytes | None], ...]] = {
                "one resource": (
                    partial(serving.read, ours, history),
                    partial(git.read, history),
                    read,
                ),
                "a whole release": (
                    partial(ours.get, f"{serving.API}/dump?datetime={before}"),
                    partial(git.run, "show", f"{before}:data.nt"),
                    partial(construct, f"GRAPH <urn:{before}> {{ ?s ?p ?o }}"),
                ),
                "the last diff": (
                    partial(ours.get, f"{serving.API}/diff?from={before}&to={last}"),
                    lambda: b"".join(
                        line[1:] + b"\n"
                        for line in git.run("diff", before, last).split(b"\n")
                        if line[:2] in (b"+<", b"-<")
                    ),
                    diff,
                ),
            }
            for task, actions in tasks.items():
                check(len({(action() or b"").count(b"\n") for action in actions}) == 1, task)
                for name, action in zip(("git", "oxigraph"), actions[1:], strict=True):
                    yield Figure(f"{name}: time for {task}", in_turns(action, actions[0]))
