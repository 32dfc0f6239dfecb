"""The lists that pages take from the term index: ways into a dataset, search hits and ancestors."""

import re
from collections import Counter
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
_ROOTS, _CLASSES, _HITS = 12, 20, 25


@dataclass(frozen=True)
class WaysIn:
    roots: dict[str, tuple[list[Node], int]]
    """For each kind of term that the state has, its first roots and how many there are."""
    classes: list[tuple[str, str | None, int]]
    is_vocabulary: bool

    @property
    def namespace(self) -> str:
        """The namespace that most of the first roots share. Empty if there is none."""
        iris = [node.iri for nodes, _ in self.roots.values() for node in nodes]
        counts = Counter(re.sub(r"[^/#]*$", "", iri) for iri in iris)
        return next((name for name, size in counts.items() if size > len(iris) / 2), "")


def ways_in(index: Index) -> WaysIn:
    roots = {}
    for kind in facts.KINDS:
        if found := index.below(kind, "", _ROOTS):
            inviting = [one for one in found if one.label and not one.is_deprecated]
            roots[kind] = inviting or found, index.size(kind)
    classes = index.classes(_CLASSES)
    example = index.below(facts.INSTANCE, classes[0][0], 1) if classes else []
    return WaysIn(roots, classes, bool(roots) and all(one.kind for one in example))


def if_ready(
    history: History, time: datetime, work: Callable[[Index], T], effort: int = index_files.QUICK
) -> T | None:
    """Run `work` on the term index. None if it is being made, or would take more than `effort`."""
    with suppress(Unavailable):
        return index_files.read(context.archive(), history, time, work, effort)
    return None


def search(history: History, time: datetime, text: str) -> list[Node] | None:
    """What has this text in a label. None if the labels cannot be searched."""
    return if_ready(history, time, lambda ix: ix.search(text, _HITS), index_files.MAX_STATEMENTS)


def ancestors(history: History, key: str, state: bytes, time: datetime) -> list[Node]:
    """The path from a root to the resource, itself included. Empty if it has no parent."""
    own = nquads.iri_term(key)
    if not any(b"%s %s <" % (own, predicate) in state for predicate in facts.PARENTS):
        return []

    def path(index: Index) -> list[Node]:
        above = index.ancestors(node) if (node := index.node(key)) else []
        return [*above, node] if above and node else []

    return if_ready(history, time, path) or []
