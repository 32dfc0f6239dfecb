"""Flags for the kinds of statement that a repository has ever held. The ledger's `traits` has them.

They tell readers which optimisations are exact. For example, while each statement's subject or
graph is its key, a diff needs to read only the keys that changed.
"""

import re
from enum import IntFlag

from app.archive.storage.chains import State
from app.rdf import nquads

_TRIPLES = re.compile(rb'(?:[^ ]++ [^ ]++ (?:".*"[^ ]*+|[^ ]++) \.\n)*+')


class ShapeFlag(IntFlag):
    """A single statement of the kind is enough to set a flag."""

    OTHER_SUBJECT = 1
    """The statement's subject is an IRI other than the key."""
    # The next four are only for statements without a blank node. A statement with one belongs to
    # a single key anyway.
    UNOWNED = 2
    """Neither its subject nor its named graph is the key. Older data has it for triples too."""
    OWNED_BY_GRAPH = 4
    IN_OTHER_GRAPH = 8
    """Its subject is the key, and it is in a named graph that is not."""
    UNOWNED_TRIPLE = 16
    """It is in the default graph, and its subject is not the key."""
    BLANK_IN_OTHER_GRAPH = 32
    """It has a blank node, and is in one of the description's `other_graphs`.

    Older data lacks this flag, so its absence proves nothing without the next one.
    """
    GRAPHS_CHECKED = 64
    """No kind of statement: it says that `BLANK_IN_OTHER_GRAPH` covers the whole history."""


def of(key: str, state: State) -> int:
    own, found = nquads.iri_term(key), 0
    if _is_plain(own, state or b""):
        return 0
    blank_graphs = set()
    for statement in nquads.lines(state or b""):
        subject, _, _, graph = nquads.terms(statement)
        if has_blank_node := nquads.has_blank_node(statement):
            blank_graphs.add(graph)
        if subject == own and graph in (b"", own):
            continue
        if subject != own and not nquads.is_blank(subject):
            found |= ShapeFlag.OTHER_SUBJECT.value
        if not has_blank_node:
            unowned = ShapeFlag.UNOWNED if graph else ShapeFlag.UNOWNED_TRIPLE
            flag = ShapeFlag.OWNED_BY_GRAPH if graph == own else unowned
            found |= (ShapeFlag.IN_OTHER_GRAPH if subject == own else flag).value
    if other_graphs(own, blank_graphs):
        found |= ShapeFlag.BLANK_IN_OTHER_GRAPH.value
    return found


def other_graphs(own: bytes, names: set[bytes]) -> set[bytes]:
    """Of the graphs that a description has statements in, those that its key does not lead to.

    The default graph counts only beside the key's own graph, as where a structure spans both.
    """
    return {one for one in names - {own} if nquads.is_iri(one) or (not one and own in names)}


def unrecorded(found: int, traits: int) -> int:
    """The flags among `found` that the ledger lacks, although every release would have set them."""
    if traits & ShapeFlag.UNOWNED:
        traits |= ShapeFlag.UNOWNED_TRIPLE.value
    if not traits & ShapeFlag.GRAPHS_CHECKED:
        traits |= ShapeFlag.BLANK_IN_OTHER_GRAPH.value
    return found & ~traits


def _is_plain(own: bytes, state: bytes) -> bool:
    """Whether the state has only triples about the key, which is the usual case.

    The lines are sorted, so all have the key as subject if the first and the last do.
    """
    start = own + b" "
    is_own = state.startswith(start) and state.startswith(start, state.rfind(b"\n", 0, -1) + 1)
    return is_own and _TRIPLES.fullmatch(state) is not None


def may_overlap(traits: int) -> bool:
    """Whether two keys could hold the same statement."""
    both = ShapeFlag.OWNED_BY_GRAPH | ShapeFlag.IN_OTHER_GRAPH
    return bool(traits & (ShapeFlag.UNOWNED | ShapeFlag.UNOWNED_TRIPLE)) or traits & both == both


def may_have_other_graphs(traits: int) -> bool:
    """Whether a key may have statements of a graph with another name. See `GRAPHS_CHECKED`."""
    signs = ShapeFlag.UNOWNED | ShapeFlag.IN_OTHER_GRAPH | ShapeFlag.BLANK_IN_OTHER_GRAPH
    return bool(traits & signs)
