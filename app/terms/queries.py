"""Reading a term index."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass

from app.terms import facts

_MAX_DEPTH, _MAX_WORDS = 100, 10
_NODE = """n.iri, n.key, n.kind, n.label, n.deprecated,
    coalesce((SELECT size FROM fanout WHERE relation = n.kind AND parent = n.iri), 0)"""

Places = dict[str, tuple[bool, set[str]]]


@dataclass(frozen=True)
class Node:
    iri: str
    key: str
    kind: str | None
    label: str | None
    is_deprecated: bool
    children: int


class Index:
    def __init__(self, file: sqlite3.Connection) -> None:
        self._file = file

    def node(self, iri: str) -> Node | None:
        row = self._file.execute(f"SELECT {_NODE} FROM node n WHERE iri = ?", (iri,)).fetchone()
        return Node(*row) if row else None

    def size(self, relation: str, parent: str = "") -> int:
        query = "SELECT coalesce(max(size), 0) FROM fanout WHERE relation = ? AND parent = ?"
        return int(self._file.execute(query, (relation, parent)).fetchone()[0])

    def below(self, relation: str, parent: str, limit: int, after: str = "") -> list[Node]:
        """The children of a term, the members of a class, or with no parent the roots."""
        place = "SELECT sort, child FROM edge WHERE child = ? AND relation = ? AND +parent = ?"
        start = self._file.execute(place, (after, relation, parent)).fetchone() or ("", "")
        query = f"""SELECT {_NODE} FROM edge CROSS JOIN node n ON n.iri = child
            WHERE relation = ? AND parent = ? AND (sort, child) > (?, ?)
            ORDER BY sort, child LIMIT ?"""
        return [Node(*row) for row in self._file.execute(query, (relation, parent, *start, limit))]

    def parents(self, node: Node) -> list[Node]:
        """Those with a label come first."""
        query = f"""SELECT {_NODE} FROM edge INDEXED BY edge_child CROSS JOIN node n
            ON n.iri = parent WHERE child = ? AND relation = ?
            ORDER BY n.label IS NULL, n.label, n.iri"""
        return [Node(*row) for row in self._file.execute(query, (node.iri, node.kind))]

    def ancestors(self, node: Node) -> list[Node]:
        """One path from a root down to the node's parent. It ends where it would go in a circle."""
        path = [node]
        while len(path) < _MAX_DEPTH and (
            parent := next((one for one in self.parents(path[0]) if one not in path), None)
        ):
            path.insert(0, parent)
        return path[:-1]

    def classes(self, limit: int) -> list[tuple[str, str | None, int]]:
        """The classes with the most members: each one's IRI, label and number of members."""
        query = """SELECT parent, (SELECT label FROM node WHERE iri = parent), size FROM fanout
            WHERE relation = ? ORDER BY size DESC, parent LIMIT ?"""
        return self._file.execute(query, (facts.INSTANCE, limit)).fetchall()

    def search(self, text: str, limit: int) -> list[Node]:
        """The nodes in whose names each word of `text` begins a word. Short names come first."""
        words = sorted(facts.words_of(text)[:_MAX_WORDS], key=len, reverse=True)
        if not words:
            return []
        query = f"""SELECT {_NODE} FROM word CROSS JOIN node n ON n.iri = word.iri
            WHERE text BETWEEN ? AND ? {"AND instr(n.words, ?) " * len(words)}
            ORDER BY text, size"""
        values = (words[0], words[0] + "\U0010ffff", *(f" {one}" for one in words))
        found: dict[Node, None] = {}
        for row in self._file.execute(query, values):
            found[Node(*row)] = None
            if len(found) == limit:
                break
        return list(found)

    def places(self, nodes: Iterable[Node]) -> Places:
        """For those of the nodes that this state has, whether it is deprecated, and its parents.

        These are all the parents that are stated, also those that the state does not describe.
        """
        query = "SELECT parent FROM link INDEXED BY link_child WHERE child = ? AND relation != ?"

        def parents(iri: str) -> set[str]:
            return {parent for (parent,) in self._file.execute(query, (iri, facts.INSTANCE))}

        own = filter(None, (self.node(one.iri) for one in nodes))
        return {one.iri: (one.is_deprecated, parents(one.iri)) for one in own}

    def namesake(self, node: Node) -> Node | None:
        """The only term of this state that has the node's label and kind."""
        if not (node.label and (words := facts.words_of(node.label))):
            return None
        query = f"""SELECT {_NODE} FROM word CROSS JOIN node n ON n.iri = word.iri
            WHERE text = ? AND size = ? AND label = ? AND kind IS ? LIMIT 2"""
        values = max(words, key=len), len(node.label), node.label, node.kind
        rows = self._file.execute(query, values).fetchall()
        return Node(*rows[0]) if len(rows) == 1 else None
