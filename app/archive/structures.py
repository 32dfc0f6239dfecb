"""Gathering the blank-node structures of a dump, whose statements may lie gigabytes apart."""

import sqlite3
from collections.abc import Iterator, Sequence
from functools import cached_property

from app.errors import TooLarge
from app.rdf.blank import blank_nodes


class StructureFinder:
    """Keeps statements in a temporary SQLite file. Memory holds one structure at a time."""

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self._count = 0

    @cached_property
    def _file(self) -> sqlite3.Connection:
        file = sqlite3.connect("")
        file.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000;"
            "CREATE TABLE statement (id INTEGER PRIMARY KEY, text BLOB);"
            "CREATE TABLE mention (node BLOB, id INTEGER);"
        )
        return file

    def close(self) -> None:
        if self._count:
            self._file.close()

    def extend(self, statements: Sequence[bytes]) -> None:
        if not statements:
            return
        numbered = list(enumerate(statements, self._count))
        self._count += len(statements)
        mentions = ((node, number) for number, text in numbered for node in blank_nodes(text))
        self._file.executemany("INSERT INTO statement VALUES (?, ?)", numbered)
        self._file.executemany("INSERT INTO mention VALUES (?, ?)", mentions)

    def __iter__(self) -> Iterator[list[bytes]]:
        if not self._count:
            return
        self._file.execute("CREATE INDEX by_node ON mention (node, id)")
        placed = bytearray(self._count)
        for number, text in self._file.execute("SELECT id, text FROM statement ORDER BY id"):
            if not placed[number]:
                yield self._structure(text, placed)

    def _structure(self, first: bytes, placed: bytearray) -> list[bytes]:
        query = "SELECT id, text FROM mention JOIN statement USING (id) WHERE node = ? ORDER BY id"
        nodes = list(dict.fromkeys(blank_nodes(first)))
        seen = set(nodes)
        statements: dict[bytes, None] = {}
        size = 0
        for node in nodes:  # grows as it goes
            for number, text in self._file.execute(query, (node,)):
                if placed[number]:
                    continue
                placed[number] = True
                statements[text] = None
                if (size := size + len(text)) > self._max_size:
                    raise TooLarge("A structure of connected blank nodes", self._max_size)
                for neighbour in blank_nodes(text):
                    if neighbour not in seen:
                        seen.add(neighbour)
                        nodes.append(neighbour)
        return list(statements)
