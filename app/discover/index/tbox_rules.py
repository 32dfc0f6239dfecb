"""Extracting the T-Box from documents, and deriving its own conclusions (SWSE, table B.2)."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from itertools import product

from app.discover.index.extraction import SAME_AS, TYPE, Quad
from app.rdf import nquads
from app.rdf.prefixes import term

Triple = tuple[bytes, bytes, bytes]

SUBCLASS, SUBPROPERTY, DOMAIN, RANGE = (
    term(f"rdfs:{n}") for n in ("subClassOf", "subPropertyOf", "domain", "range")
)
EQ_CLASS, EQ_PROPERTY, INVERSE = (
    term(f"owl:{n}") for n in ("equivalentClass", "equivalentProperty", "inverseOf")
)
INTERSECTION, UNION, ONE_OF = (term(f"owl:{n}") for n in ("intersectionOf", "unionOf", "oneOf"))
ON_PROPERTY, HAS_VALUE, SOME, ALL = (
    term(f"owl:{n}") for n in ("onProperty", "hasValue", "someValuesFrom", "allValuesFrom")
)
SYMMETRIC, THING, NOTHING = (term(f"owl:{n}") for n in ("SymmetricProperty", "Thing", "Nothing"))
FIRST, REST = term("rdf:first"), term("rdf:rest")

_LISTS = {INTERSECTION, UNION, ONE_OF}
_HIERARCHIES = {
    SUBCLASS: (EQ_CLASS, "scm-sco", "scm-eqc2"),
    SUBPROPERTY: (EQ_PROPERTY, "scm-spo", "scm-eqp2"),
}
_EQUIVALENCES = {EQ_CLASS: (SUBCLASS, "scm-eqc1"), EQ_PROPERTY: (SUBPROPERTY, "scm-eqp1")}
_SIGNATURES = {DOMAIN: "scm-dom", RANGE: "scm-rng"}
_RESTRICTIONS = {ON_PROPERTY, HAS_VALUE, SOME, ALL}
_PREDICATES = {*_HIERARCHIES, *_EQUIVALENCES, *_SIGNATURES, *_RESTRICTIONS, *_LISTS, INVERSE}
_REFLEXIVE = {*_HIERARCHIES, *_EQUIVALENCES, SAME_AS}
_EVERYTHING = {THING, term("rdfs:Resource")}
_MAX_CONCLUSIONS = 2_000_000


def is_tautology(subject: bytes, predicate: bytes, value: bytes) -> bool:
    if predicate in (TYPE, SUBCLASS, DOMAIN, RANGE) and value in _EVERYTHING:
        return True
    is_reflexive = predicate in _REFLEXIVE and subject == value
    return is_reflexive or (subject, predicate) == (NOTHING, SUBCLASS)


def terminological(quads: Iterable[Quad]) -> list[Triple]:
    """The T-Box triples among `quads`. An RDF list is expanded into one triple for each member."""
    found = []
    cells: dict[bytes, dict[bytes, bytes]] = defaultdict(dict)
    for subject, predicate, value, _ in quads:
        if nquads.is_triple(value):
            continue  # neither a class nor a property
        if predicate in _PREDICATES or (predicate, value) == (TYPE, SYMMETRIC):
            found.append((subject, predicate, value))
        elif predicate in (FIRST, REST):
            cells[subject][predicate] = value

    def members(node: bytes) -> Iterator[bytes]:
        seen = set()
        while node not in seen and len(cell := cells.get(node, {})) == 2:
            seen.add(node)
            yield cell[FIRST]
            node = cell[REST]

    return [(s, p, member) for s, p, o in found for member in (members(o) if p in _LISTS else [o])]


def is_own(value: bytes, is_authoritative_for: Callable[[bytes], bool]) -> bool:
    """A document may define blank nodes, and the IRIs that it is authoritative for."""
    return nquads.is_blank(value) or (nquads.is_iri(value) and is_authoritative_for(value))


def authorised(
    tbox: Iterable[Triple], is_authoritative_for: Callable[[bytes], bool]
) -> Iterator[Triple]:
    """The triples that imply nothing about terms for which their document is not authoritative.

    An equivalence with a foreign term is weakened to a subclass or subproperty triple.
    """
    owns = partial(is_own, is_authoritative_for=is_authoritative_for)
    for subject, predicate, value in tbox:
        if predicate in _EQUIVALENCES and not (owns(subject) and owns(value)):
            below = _EQUIVALENCES[predicate][0]
            yield from ((a, below, b) for a, b in ((subject, value), (value, subject)) if owns(a))
        elif owns(value if predicate in (UNION, ONE_OF) else subject):
            yield subject, predicate, value


def closure(tbox: Iterable[Triple]) -> dict[Triple, str]:
    """Each derived triple, with the name of its rule.

    scm-cls, scm-op and scm-dp are left out, since they would give only tautologies.
    """
    graph = _Graph()
    pending = sorted(set(tbox))
    known = dict.fromkeys(pending, "")
    for triple in pending:  # the list grows during the loop
        graph.add(*triple)
        for s, p, o, rule in list(graph.consequences(*triple)):
            if (fresh := (s, p, o)) not in known and len(known) < _MAX_CONCLUSIONS:
                known[fresh] = rule
                pending.append(fresh)
    return {triple: rule for triple, rule in known.items() if rule}


_Consequence = tuple[bytes, bytes, bytes, str]


class _Graph:
    """Joins each new triple with those added before it, so that each pair is joined once."""

    def __init__(self) -> None:
        self.objects: dict[tuple[bytes, bytes], dict[bytes, None]] = defaultdict(dict)
        self.subjects: dict[tuple[bytes, bytes], dict[bytes, None]] = defaultdict(dict)

    def add(self, subject: bytes, predicate: bytes, value: bytes) -> None:
        self.objects[subject, predicate][value] = self.subjects[predicate, value][subject] = None

    def after(self, subject: bytes, predicate: bytes) -> Collection[bytes]:
        return self.objects.get((subject, predicate), ())

    def before(self, predicate: bytes, value: bytes) -> Collection[bytes]:
        return self.subjects.get((predicate, value), ())

    def consequences(self, s: bytes, p: bytes, o: bytes) -> Iterator[_Consequence]:
        if p in _HIERARCHIES:
            yield from self.of_hierarchy(s, p, o)
        elif p in _EQUIVALENCES:
            below, rule = _EQUIVALENCES[p]
            yield from ((s, below, o, rule), (o, below, s, rule))
        elif p in _SIGNATURES:
            yield from ((s, p, wider, f"{_SIGNATURES[p]}1") for wider in self.after(o, SUBCLASS))
            yield from ((sub, p, o, f"{_SIGNATURES[p]}2") for sub in self.before(SUBPROPERTY, s))
        elif p == INTERSECTION:
            yield s, SUBCLASS, o, "scm-int"
        elif p == UNION:
            yield o, SUBCLASS, s, "scm-uni"
        elif p == ONE_OF:
            yield o, TYPE, s, "cls-oo"
        elif p in _RESTRICTIONS:
            for on in self.after(s, ON_PROPERTY):
                for related in (on, *self.after(on, SUBPROPERTY), *self.before(SUBPROPERTY, on)):
                    for other in self.before(ON_PROPERTY, related):
                        yield from self.of_restrictions(s, other)
                        yield from self.of_restrictions(other, s)

    def of_hierarchy(self, s: bytes, p: bytes, o: bytes) -> Iterator[_Consequence]:
        equivalent, transitive, mutual = _HIERARCHIES[p]
        yield from ((s, p, above, transitive) for above in self.after(o, p))
        yield from ((below, p, o, transitive) for below in self.before(p, s))
        if s in self.after(o, p):
            yield from ((s, equivalent, o, mutual), (o, equivalent, s, mutual))
        for signature, rule in _SIGNATURES.items():
            if p == SUBCLASS:
                yield from ((one, signature, o, f"{rule}1") for one in self.before(signature, s))
            else:
                yield from ((s, signature, c, f"{rule}2") for c in self.after(o, signature))
        for link in (SOME, ALL) if p == SUBCLASS else (ON_PROPERTY,):
            for narrow, wide in product(self.before(link, s), self.before(link, o)):
                yield from self.of_restrictions(narrow, wide)

    def of_restrictions(self, a: bytes, b: bytes) -> Iterator[_Consequence]:
        """Derive subclass triples between two restrictions.

        They follow if `a` restricts a narrower property than `b`, or the same property to a
        narrower class.
        """
        for p1, p2 in product(self.after(a, ON_PROPERTY), self.after(b, ON_PROPERTY)):
            for link, rule in ((HAS_VALUE, "scm-hv"), (SOME, "scm-svf"), (ALL, "scm-avf")):
                for y1, y2 in product(self.after(a, link), self.after(b, link)):
                    is_wider = y2 == THING or y2 in self.after(y1, SUBCLASS)
                    if link != HAS_VALUE and p1 == p2 and is_wider:
                        yield a, SUBCLASS, b, f"{rule}1"
                    if y1 == y2 and (p1 == p2 or p2 in self.after(p1, SUBPROPERTY)):
                        name = rule if link == HAS_VALUE else f"{rule}2"
                        yield (b, SUBCLASS, a, name) if link == ALL else (a, SUBCLASS, b, name)
