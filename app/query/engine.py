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
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyoxigraph as ox

FRAME = struct.Struct(">BI")  # the kind, and the length of what follows
DATA, DONE, BAD_QUERY, NOT_ACCEPTABLE, FAILED, DAMAGED, BAD_SYNTAX = range(7)
IDLE_SECONDS = 60
PROGRESS = "progress"  # a file beside a store that is being made

_LOADED_AT_ONCE = 32 << 20  # bytes of N-Quads, so that memory does not grow with the store

_REVISED_AT_ONCE = 1 << 20

_POSITION = re.compile(r"error at (\d+):(\d+)")
_WORD_START = re.compile(r"(?<=\s)\S|(?<=[,;(){}])\S|[,;(){}]")
_LOOK_AHEAD = 40  # characters, more than any keyword has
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

    misspelt, count = re.subn("(?i)(serv)i(ce)", r"\1x\2", _ESCAPED_ASCII.sub(letter, query))
    if count:
        try:
            ox.Store().query(misspelt, base_iri=base)
        except SyntaxError as error:
            raise _bad_syntax(misspelt, base, error) from error


def _bad_syntax(query: str, base: str, error: SyntaxError) -> Refused:
    """Gives the offset of the first word that cannot be there, and what the parser said.

    The parser's own position is up to a keyword's length too late. So this looks for the longest
    start of the query after which it still reads on.
    """
    reported = offset = _offset(query, error)
    starts = [word.start() for word in _WORD_START.finditer(query, 0, reported + 1)]
    for start in [reported, *reversed(starts[-_LOOK_AHEAD:]), 0]:
        text = query[:start] + "\n" + " " * _LOOK_AHEAD
        try:
            ox.Store().query(text + "\0", base_iri=base)
        except SyntaxError as found:
            if _offset(text + "\0", found) >= len(text) and start in (*starts, 0, len(query)):
                offset = start
                break
    return Refused(BAD_SYNTAX, f"{offset} {error}")


def _offset(query: str, error: SyntaxError) -> int:
    line, column = map(int, found.groups()) if (found := _POSITION.match(str(error))) else (1, 1)
    return sum(len(one) + 1 for one in query.split("\n")[: line - 1]) + column - 1


@lru_cache(maxsize=4)
def _opened(path: str, identity: int) -> ox.Store:
    return ox.Store.read_only(path)


@lru_cache(maxsize=1)
def _writable(path: str) -> ox.Store:
    return ox.Store(path)


def _store(path: str | None, is_writable: bool = False) -> ox.Store:
    """Without a path, an empty store."""
    try:
        if path is None or is_writable:
            return ox.Store() if path is None else _writable(path)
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
    store = _store(task["store"], task.get("is_writable", False))
    try:
        result = store.query(task["query"], base_iri=task["base"], **graphs)
    except SyntaxError as error:
        raise _bad_syntax(task["query"], task["base"], error) from error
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
    """Update a copied store from stdin."""
    _revise(store := ox.Store(folder), sys.stdin.buffer)
    store.flush()


def _move(task: dict[str, Any]) -> str:
    """Update the store of a series, which stays open."""
    with Path(task["changes"]).open("rb") as changes:
        _revise(_store(task["store"], is_writable=True), changes)
    return ""


def _revise(store: ox.Store, changes: Iterable[bytes]) -> None:
    """Apply changes to a store.

    The input has lines `#S ` and `#S P `. Each is followed by the quads that replace all quads with
    that subject, or with that subject and predicate. Any other quad is added.
    """
    size, head = 0, b"#"
    lines: list[bytes] = []
    for line in changes:
        is_head = line.startswith(b"#")
        if size > _REVISED_AT_ONCE and (is_head or not line.startswith(head)):
            _replace(store, lines)
            lines, size = [], 0
        head = line[1:-1] if is_head else head
        lines.append(line)
        size += len(line)
    _replace(store, lines)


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
            status, message = DONE, _move(task) if "changes" in task else answer(task, output)
        except Refused as error:
            status, message = error.status, str(error)
        except (SyntaxError, ValueError, RuntimeError, OSError) as error:
            status, message = _failure(error)
        signal.alarm(task.get("idle_seconds", IDLE_SECONDS))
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
