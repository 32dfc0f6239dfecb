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
    # The flags below are only for statements without a blank node. A statement with one belongs to
    # a single key anyway.
    UNOWNED = 2
    """Neither its subject nor its graph is the key."""
    OWNED_BY_GRAPH = 4
    IN_OTHER_GRAPH = 8
    """Its subject is the key, and it is in a named graph that is not."""


def of(key: str, state: State) -> int:
    own, found = nquads.iri_term(key), 0
    if _is_plain(own, state or b""):
        return 0
    for statement in nquads.lines(state or b""):
        subject, _, _, graph = nquads.terms(statement)
        if subject == own and graph in (b"", own):
            continue
        if subject != own and not nquads.is_blank(subject):
            found |= ShapeFlag.OTHER_SUBJECT.value
        if not nquads.has_blank_node(statement):
            flag = ShapeFlag.OWNED_BY_GRAPH if graph == own else ShapeFlag.UNOWNED
            found |= (ShapeFlag.IN_OTHER_GRAPH if subject == own else flag).value
    return found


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
    return bool(traits & ShapeFlag.UNOWNED) or traits & both == both
