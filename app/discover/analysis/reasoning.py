"""The rules with one assertional pattern (SWSE, table B.3), as templates. No I/O.

Binding a rule's terminological patterns to the T-Box leaves a template that looks at one triple. So
an entity's inferences are made when it is read: they need no storage, and cannot go stale. The only
inferences that are stored are those in the search records, such as types, and the T-Box's own
conclusions.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from app.discover.index import ids
from app.discover.index import tbox_rules as t
from app.discover.index.extraction import TYPE
from app.discover.index.tbox_rules import Triple
from app.rdf import nquads

X, Y = b"?x", b"?y"
_TAKE_A_CLASS = (TYPE, t.SUBCLASS, t.EQ_CLASS, t.DOMAIN, t.RANGE)


class Template(NamedTuple):
    """The triple `then` follows from `?x predicate value`. A `value` of `?y` matches any object."""

    predicate: bytes
    value: bytes
    then: Triple
    rule: str
    repo_id: int


def templates(
    tbox: list[Triple], is_authoritative_for: Callable[[bytes], bool], repo_id: int
) -> Iterator[Template]:
    """The templates from one document's T-Box.

    A template is kept only if the document is authoritative for a term of its assertional pattern.
    """
    on_property = defaultdict(list)
    for subject, predicate, value in tbox:
        if predicate == t.ON_PROPERTY:
            on_property[subject].append(value)
    for subject, predicate, value in tbox:
        for rule, (p, o), then in _bindings(subject, predicate, value, on_property[subject]):
            shared = [o] if p == TYPE and o != Y else [p, o] if o != Y else [p]
            if any(t.is_own(one, is_authoritative_for) for one in shared):
                yield Template(p, o, then, rule, repo_id)


def _bindings(
    s: bytes, p: bytes, o: bytes, on: list[bytes]
) -> list[tuple[str, tuple[bytes, bytes], Triple]]:
    match p:
        case t.DOMAIN:
            return [("prp-dom", (s, Y), (X, TYPE, o))]
        case t.RANGE:
            return [("prp-rng", (s, Y), (Y, TYPE, o))]
        case t.SUBPROPERTY:
            return [("prp-spo1", (s, Y), (X, o, Y))]
        case t.EQ_PROPERTY:
            return [("prp-eqp1", (s, Y), (X, o, Y)), ("prp-eqp2", (o, Y), (X, s, Y))]
        case t.INVERSE:
            return [("prp-inv1", (s, Y), (Y, o, X)), ("prp-inv2", (o, Y), (Y, s, X))]
        case t.INTERSECTION:
            return [("cls-int2", (TYPE, s), (X, TYPE, o))]
        case t.UNION:
            return [("cls-uni", (TYPE, o), (X, TYPE, s))]
        case t.SOME if o == t.THING:
            return [("cls-svf2", (one, Y), (X, TYPE, s)) for one in on]
        case t.HAS_VALUE:
            return [("cls-hv1", (TYPE, s), (X, one, o)) for one in on] + [
                ("cls-hv2", (one, o), (X, TYPE, s)) for one in on
            ]
        case t.SUBCLASS:
            return [("cax-sco", (TYPE, s), (X, TYPE, o))]
        case t.EQ_CLASS:
            return [("cax-eqc1", (TYPE, s), (X, TYPE, o)), ("cax-eqc2", (TYPE, o), (X, TYPE, s))]
    return [("prp-symp", (s, Y), (Y, s, X))] if (p, o) == (TYPE, t.SYMMETRIC) else []


class Reasoner:
    def __init__(self, bound: Iterable[Template]) -> None:
        self._index: dict[tuple[bytes, bytes], list[Template]] = defaultdict(list)
        for one in bound:
            self._index[one.predicate, one.value].append(one)
        self.predicates = {ids.tag(predicate): predicate for predicate, _ in self._index}

    def consequences(self, triple: Triple) -> dict[Triple, Template]:
        """Every triple that follows, worth showing or not, with the first template that gave it."""
        found: dict[Triple, Template] = {}
        pending = [triple]
        for subject, predicate, value in pending:  # the list grows during the loop
            for one in (
                *self._index.get((predicate, Y), ()),
                *self._index.get((predicate, value), ()),
            ):
                s, p, o = (
                    subject if part == X else value if part == Y else part for part in one.then
                )
                if (s, p, o) not in found and (s, p, o) != triple:
                    found[s, p, o] = one
                    pending.append((s, p, o))
        return found


def is_worth_showing(subject: bytes, predicate: bytes, value: bytes) -> bool:
    """False for a tautology, a literal or triple term as subject, or an unnamed class as object."""
    unnamed = predicate in _TAKE_A_CLASS and not nquads.is_iri(value)
    well_formed = not subject.startswith((b'"', nquads.OPEN)) and nquads.is_iri(predicate)
    return well_formed and not unnamed and not t.is_tautology(subject, predicate, value)
