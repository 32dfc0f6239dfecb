"""The lists that pages take from the term index: ways into a dataset, search hits and ancestors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import TypeVar

from app.archive.read.history import History
from app.errors import Unavailable
from app.rdf import nquads
from app.terms import facts, index_files
from app.terms.queries import Index, Node
from app.web import context

T = TypeVar("T")

TITLES = {"class": "Classes", "property": "Properties", "concept": "Concepts"}
_ROOTS, _CLASSES = 12, 20


@dataclass(frozen=True)
class WaysIn:
    roots: dict[str, tuple[list[Node], int]]
    """For each kind of term that the state has, its first roots and how many there are."""
    classes: list[tuple[str, str | None, int]]
    is_vocabulary: bool


def ways_in(index: Index) -> WaysIn:
    roots = {}
    for kind in facts.KINDS:
        if found := index.below(kind, "", _ROOTS):
            roots[kind] = [one for one in found if one.label] or found, index.size(kind)
    classes = index.classes(_CLASSES)
    example = index.below(facts.INSTANCE, classes[0][0], 1) if classes else []
    return WaysIn(roots, classes, bool(roots) and all(one.kind for one in example))


def if_quick(history: History, time: datetime, work: Callable[[Index], T]) -> T | None:
    """Run `work` on the term index, unless the page would have to wait for that."""
    with suppress(Unavailable):
        return index_files.read(context.archive(), history, time, work, index_files.QUICK)
    return None


def ancestors(history: History, key: str, state: bytes, time: datetime) -> list[Node]:
    """The path from a root to the resource, itself included. Empty if it has no parent."""
    own = nquads.iri_term(key)
    if not any(b"%s %s <" % (own, predicate) in state for predicate in facts.PARENTS):
        return []

    def path(index: Index) -> list[Node]:
        above = index.ancestors(node) if (node := index.node(key)) else []
        return [*above, node] if above and node else []

    return if_quick(history, time, path) or []
