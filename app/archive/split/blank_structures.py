"""Grouping a dump's statements by connected blank nodes, even if they lie gigabytes apart."""

import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from app.errors import TooLarge
from app.rdf.blank import blank_nodes

_HELD_BYTES = 2 << 20  # With their index, these take about eight times as much memory.

_Mention = tuple[int, bytes, list[bytes]]
"""A statement's number, its text, and its blank nodes."""


class StructureFinder:
    """Collects statements that have blank nodes, and yields each connected structure.

    Beyond `_HELD_BYTES` it keeps the statements in a temporary SQLite file, and only one structure
    in memory. The statements come in the same order either way, because the labels of a very
    symmetric structure depend on that order.
    """

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self._held: list[bytes] = []
        self._file: sqlite3.Connection | None = None
        self._count = self._size = 0

    def close(self) -> None:
        if self._file:
            self._file.close()

    def extend(self, statements: Sequence[bytes]) -> None:
        self._held += statements
        self._count += len(statements)
        self._size += sum(map(len, statements))
        if self._size <= _HELD_BYTES:
            return
        self._file = self._file or _new_file()
        numbered = list(enumerate(self._held, self._count - len(self._held)))
        mentions = ((node, number) for number, text in numbered for node in blank_nodes(text))
        self._file.executemany("INSERT INTO statement VALUES (?, ?)", numbered)
        self._file.executemany("INSERT INTO mention VALUES (?, ?)", mentions)
        self._held = []

    def __iter__(self) -> Iterator[list[bytes]]:
        return self._from_file(self._file) if self._file else self._from_memory()

    def _from_memory(self) -> Iterator[list[bytes]]:
        rows = [(number, text, blank_nodes(text)) for number, text in enumerate(self._held)]
        mentions = defaultdict(list)
        for row in rows:
            for node in row[2]:
                mentions[node].append(row)
        assigned = bytearray(self._count)
        for number, _, nodes in rows:
            if not assigned[number]:
                yield self._structure(nodes, mentions.__getitem__, assigned)

    def _from_file(self, file: sqlite3.Connection) -> Iterator[list[bytes]]:
        file.execute("CREATE INDEX by_node ON mention (node, id)")
        query = "SELECT id, text FROM mention JOIN statement USING (id) WHERE node = ? ORDER BY id"
        assigned = bytearray(self._count)

        def mentions(node: bytes) -> Iterator[_Mention]:
            rows = file.execute(query, (node,))
            return ((n, text, blank_nodes(text)) for n, text in rows if not assigned[n])

        for number, text in file.execute("SELECT id, text FROM statement ORDER BY id"):
            if not assigned[number]:
                yield self._structure(blank_nodes(text), mentions, assigned)

    def _structure(
        self,
        first: list[bytes],
        mentions: Callable[[bytes], Iterable[_Mention]],
        assigned: bytearray,
    ) -> list[bytes]:
        nodes = list(dict.fromkeys(first))
        seen = set(nodes)
        statements: dict[bytes, None] = {}
        size = 0
        for node in nodes:  # the loop appends to this list
            for number, text, neighbours in mentions(node):
                if assigned[number]:
                    continue
                assigned[number] = True
                statements[text] = None
                if (size := size + len(text)) > self._max_size:
                    raise TooLarge("A structure of connected blank nodes", self._max_size)
                for neighbour in neighbours:
                    if neighbour not in seen:
                        seen.add(neighbour)
                        nodes.append(neighbour)
        return list(statements)


def _new_file() -> sqlite3.Connection:
    file = sqlite3.connect("")
    file.executescript(
        "PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000;"
        "CREATE TABLE statement (id INTEGER PRIMARY KEY, text BLOB);"
        "CREATE TABLE mention (node BLOB, id INTEGER);"
    )
    return file
