"""The subprocess that loads stores and answers queries, one at a time. `runner` talks to it.

Each line of its input is a task. It answers with frames: chunks of the result, and then a last
frame with the status. It imports nothing from Everwas, so that it holds no connection or secret.
"""

import io
import json
import os
import re
import resource
import signal
import struct
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyoxigraph as ox

FRAME = struct.Struct(">BI")  # the kind, and the length of what follows
DATA, DONE, BAD_QUERY, NOT_ACCEPTABLE, FAILED, DAMAGED = range(6)
IDLE_SECONDS = 60
PROGRESS = "progress"  # a file beside a store that is being made

_LOADED_AT_ONCE = 32 << 20  # bytes of N-Quads, so that memory does not grow with the store

_REVISED_AT_ONCE = 1 << 20

_ESCAPED_ASCII = re.compile(r"\\(?:u|U0000)00([4-7][0-9A-Fa-f])")


class Refused(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class _Frames(io.RawIOBase):
    """Writes frames to stdout. A short result is buffered and sent in one write with its status."""

    def __init__(self) -> None:
        self.pending = b""

    def write(self, data: Any) -> int:
        self.add(DATA, bytes(data))
        return len(data)

    def add(self, kind: int, data: bytes) -> None:
        self.pending += FRAME.pack(kind, len(data)) + data
        while self.pending and (kind != DATA or len(self.pending) > 1 << 15):
            self.pending = self.pending[os.write(1, self.pending) :]


def refuse_service(query: str, base: str) -> None:
    """Refuse a query that uses SERVICE, for which pyoxigraph would make HTTP requests.

    pyoxigraph cannot switch that off, and only its parser can reliably tell the keyword from the
    same letters in a name or a string. So the word is misspelt wherever it occurs. If the query
    then no longer parses, one of the occurrences was the keyword.
    """

    def letter(escape: re.Match[str]) -> str:
        character = chr(int(escape[1], 16))
        return character if character.isalpha() else escape[0]

    misspelt, count = re.subn("(?i)(serv)(ice)", r"\1x\2", _ESCAPED_ASCII.sub(letter, query))
    if count:
        try:
            ox.Store().query(misspelt, base_iri=base)
        except SyntaxError as error:
            message = f"SERVICE is not allowed here, or else the query is malformed: {error}"
            raise Refused(BAD_QUERY, message) from error


@lru_cache(maxsize=4)
def _opened(path: str, identity: int) -> ox.Store:
    return ox.Store.read_only(path)


def _store(path: str) -> ox.Store:
    try:
        return _opened(path, os.stat(path).st_mtime_ns)  # noqa: PTH116
    except (OSError, RuntimeError) as error:
        raise Refused(DAMAGED, str(error)) from error


def _failure(error: Exception) -> tuple[int, str]:
    # RocksDB's words. A query can put its own text in a message, but not at the start.
    if str(error).startswith(("Corruption", "IO error")):
        return DAMAGED, str(error)
    if isinstance(error, OSError):
        return FAILED, str(error)
    return BAD_QUERY, f"The query cannot be run: {error}"


def answer(task: dict[str, Any], output: Any) -> str:
    """Run the query, write its result to `output`, and return the result's media type."""
    refuse_service(task["query"], task["base"])
    graphs: dict[str, Any] = {}
    if task["default_graphs"] or task["named_graphs"]:
        default = [
            ox.NamedNode(iri) if iri else ox.DefaultGraph() for iri in task["default_graphs"]
        ]
        graphs = {"default_graph": default}
        graphs["named_graphs"] = list(map(ox.NamedNode, task["named_graphs"]))
    store = _store(task["store"])
    result = store.query(task["query"], base_iri=task["base"], **graphs)
    is_graph = isinstance(result, ox.QueryTriples)
    media_type: str | None = task["graph_type" if is_graph else "table_type"]
    if media_type is None:
        raise Refused(NOT_ACCEPTABLE, f"This query gives {'RDF' if is_graph else 'a table'}.")
    if isinstance(result, ox.QueryTriples):
        try:
            result.serialize(output, ox.RdfFormat.from_media_type(media_type))
        except OSError as error:
            if "does not support RDF 1.2" not in str(error):
                raise
            raise Refused(NOT_ACCEPTABLE, "JSON-LD cannot express a triple term.") from error
    else:
        result.serialize(output, ox.QueryResultsFormat.from_media_type(media_type))
    return media_type


def load(folder: str, path: str | int = 0, *, reports: bool = False) -> None:
    """Load a store from a file of N-Quads, by default stdin."""
    store = ox.Store(folder)
    with open(path, "rb") as file:  # noqa: PTH123  # a Path cannot be a descriptor
        while text := file.read(_LOADED_AT_ONCE) + file.readline():
            # Unlike `bulk_load`, this keeps the archive's labels of blank nodes.
            store.bulk_extend(_parsed(text))
            if reports:  # writing the file counted as the first half of the progress
                report(Path(folder), 0.5 + 0.45 * file.tell() / os.fstat(file.fileno()).st_size)
    store.optimize()


def report(store: Path, share: float) -> None:
    (store.parent / f"{PROGRESS}.new").write_text(f"{share:.3f}")
    (store.parent / f"{PROGRESS}.new").replace(store.parent / PROGRESS)


def revise(folder: str) -> None:
    """Update a copied store from stdin.

    The input has lines `#S ` and `#S P `. Each is followed by the quads that replace all quads with
    that subject, or with that subject and predicate. Any other quad is added.
    """
    store, size, head = ox.Store(folder), 0, b"#"
    lines: list[bytes] = []
    for line in sys.stdin.buffer:
        is_head = line.startswith(b"#")
        if size > _REVISED_AT_ONCE and (is_head or not line.startswith(head)):
            _replace(store, lines)
            lines, size = [], 0
        head = line[1:-1] if is_head else head
        lines.append(line)
        size += len(line)
    _replace(store, lines)
    store.flush()


def _replace(store: ox.Store, lines: list[bytes]) -> None:
    heads = [line[1:-2].split(b" ") for line in lines if line.startswith(b"#")]
    filled = b"".join(b"%s %s <a:o> .\n" % (*head, b"<a:p>")[:2] for head in heads)
    new = set(_parsed(b"".join(lines)))
    graphs = set()
    for head, one in zip(heads, _parsed(filled), strict=True):
        pattern = one.subject, one.predicate if len(head) > 1 else None, None
        old = list(store.quads_for_pattern(*pattern))
        gone = [quad for quad in old if quad not in new]
        new.difference_update(old)
        for quad in gone:
            store.remove(quad)
            graphs.add(quad.graph_name)
        # The engine returns values in its own spelling. Check that removing them by that spelling
        # has really removed them.
        if any(map(_is_kept_by_value, gone)):
            left = sum(1 for _ in store.quads_for_pattern(*pattern))
            if left != len(old) - len(gone):
                raise RuntimeError("The engine cannot remove a value that it holds.")
    store.extend(new)
    for graph in graphs - {ox.DefaultGraph()}:  # or `GRAPH ?g {}` would still find an empty one
        if next(store.quads_for_pattern(None, None, None, graph), None) is None:
            store.remove_graph(graph)


def _is_kept_by_value(quad: ox.Quad) -> bool:
    if isinstance(term := quad.object, ox.Literal):
        return not term.datatype.value.endswith(("#string", "#langString"))
    return isinstance(term, ox.Triple)


def _parsed(text: bytes) -> ox.QuadParser:
    return ox.parse(text, format=ox.RdfFormat.N_QUADS, lenient=True)


def limit_resources(memory: int) -> None:
    """Limit this process's memory, and lower its priority so that pushes and mementos come first.

    macOS refuses the memory limit, so the parent process watches the memory as well.
    """
    with suppress(OSError):
        os.nice(10)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def serve(memory: int) -> None:
    limit_resources(memory)
    output = _Frames()
    for line in sys.stdin.buffer:
        task = json.loads(line)
        signal.alarm(int(task["seconds"]) + 5)  # in case the parent process has died
        try:
            status, message = DONE, answer(task, output)
        except Refused as error:
            status, message = error.status, str(error)
        except (SyntaxError, ValueError, RuntimeError, OSError) as error:
            status, message = _failure(error)
        signal.alarm(IDLE_SECONDS)
        output.add(status, message[:600].encode(errors="replace"))


if __name__ == "__main__":
    if sys.argv[1] in ("load", "revise"):
        limit_resources(int(sys.argv[2]))
        signal.alarm(int(sys.argv[3]))  # in case the parent process has died
        if sys.argv[1] == "load":
            load(sys.argv[4], reports=True)
        else:
            revise(sys.argv[4])
    else:
        serve(int(sys.argv[2]))
