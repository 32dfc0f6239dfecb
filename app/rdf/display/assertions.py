"""Grouping statements into assertions, in which each blank node is replaced by its description.

Two assertions are equal if they say the same, whatever their blank nodes are called and whether two
of them share a node or have a copy each. An annotation of an axiom is an assertion of its own, so
editing it leaves the axiom unchanged. The shapes are those of "OWL 2 Mapping to RDF Graphs".
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from app.rdf import blank, nquads
from app.rdf.prefixes import term, terms

TYPE, _FIRST, _REST, _NIL, _REIFIES = terms("rdf:type rdf:first rdf:rest rdf:nil rdf:reifies")
RULE, AXIOM = terms("swrl:Imp owl:Axiom")
AXIOM_TYPES = {
    RULE,
    *terms("owl:AllDisjointClasses owl:AllDisjointProperties owl:AllDifferent"),
    term("owl:NegativePropertyAssertion"),
}
RELATIONS = {
    *terms("rdfs:subClassOf rdfs:subPropertyOf rdfs:domain rdfs:range owl:propertyChainAxiom"),
    *terms("owl:equivalentClass owl:disjointWith owl:equivalentProperty owl:propertyDisjointWith"),
}
_AXIOM_PARTS = {
    TYPE,
    *terms("swrl:body swrl:head owl:members owl:distinctMembers owl:assertionProperty"),
    *terms("owl:sourceIndividual owl:targetIndividual owl:targetValue"),
}
_REIFICATIONS = (
    terms("owl:annotatedSource owl:annotatedProperty owl:annotatedTarget"),
    terms("rdf:subject rdf:predicate rdf:object"),
)
# These types are implied by a node's other statements.
_IMPLIED_TYPES = {
    *terms("owl:Restriction owl:Class rdfs:Class rdfs:Datatype owl:Axiom owl:Annotation"),
    *terms("rdf:Statement rdf:List swrl:AtomList"),
}
_MAX_DEPTH = 40
_MAX_GROWTH = 8  # node visits for each statement of a structure, as shared nodes are copied


@dataclass(frozen=True, slots=True)
class Node:
    """A blank node."""

    pairs: frozenset[tuple[bytes, "Value"]]

    def all(self, predicate: bytes) -> list["Value"]:
        return [value for one, value in self.pairs if one == predicate]

    def only(self, predicate: bytes) -> "Value | None":
        found = self.all(predicate)
        return found[0] if len(found) == 1 else None

    def without(self, predicates: Iterable[bytes]) -> "Node":
        unwanted = set(predicates)
        return Node(frozenset(pair for pair in self.pairs if pair[0] not in unwanted))


@dataclass(frozen=True, slots=True)
class Items:
    """An RDF list."""

    values: tuple["Value", ...]


Value = bytes | Node | Items


class Assertion(NamedTuple):
    """A statement with its blank nodes nested in it.

    An annotation has no subject. A blank node that nothing refers to has no predicate either.
    """

    subject: Value
    predicate: bytes
    value: Value
    on: "Assertion | None" = None
    """The assertion that this one annotates."""

    @property
    def is_axiom(self) -> bool:
        """Whether it is a rule, or an axiom that has no named subject."""
        if not self.predicate:
            return isinstance(self.value, Node) and _is_axiom(self.value)
        return isinstance(self.subject, Node)

    @property
    def annotated(self) -> "Assertion":
        """The assertion that this one ultimately annotates, or itself if it annotates none."""
        return self.on.annotated if self.on else self


Assertions = dict[Assertion, list[bytes]]
"""Each assertion with the statements that make it. One structure can make several."""


def assertions(statements: Iterable[bytes]) -> Assertions:
    found: Assertions = {}
    blanks = []
    for statement in statements:
        if nquads.has_blank_node(statement):
            blanks.append(statement)
        else:
            found.setdefault(Assertion(*nquads.terms(statement)[:3]), []).append(statement)
    for structure in blank.structures(blanks):
        for one in of_structure(structure) or _one_by_one(structure):
            found[one] = found[one] + structure if one in found else structure
    return found


def of_structure(structure: list[bytes]) -> list[Assertion] | None:
    """A structure's assertions. None if it has a cycle, or is too deep or complex to nest."""
    try:
        return _Reader(structure).read()
    except _TooComplex:
        return None


def heading(assertion: Assertion) -> bytes:
    """The property to list an assertion under: `RULE` or `AXIOM` if it has no named subject."""
    if not assertion.is_axiom:
        return assertion.predicate
    is_rule = isinstance(assertion.value, Node) and RULE in assertion.value.all(TYPE)
    return RULE if is_rule else AXIOM


def rewritten(assertion: Assertion, change: Callable[[bytes], bytes]) -> Assertion:
    """Apply `change` to each IRI of an assertion."""

    def rewrite(value: Value) -> Value:
        if isinstance(value, Items):
            return Items(tuple(map(rewrite, value.values)))
        if isinstance(value, Node):
            return Node(frozenset((change(one), rewrite(inner)) for one, inner in value.pairs))
        return change(value) if nquads.is_iri(value) else value

    subject, predicate, value, on = assertion
    on = on and rewritten(on, change)
    return Assertion(rewrite(subject), predicate and change(predicate), rewrite(value), on)


def _one_by_one(structure: list[bytes]) -> list[Assertion]:
    labelled = blank.label("", [blank.canonical_form(structure)])  # the same under any key
    return [Assertion(*nquads.terms(statement)[:3]) for statement in labelled]


def _is_axiom(node: Node) -> bool:
    return not AXIOM_TYPES.isdisjoint(node.all(TYPE))


class _TooComplex(Exception):
    pass


class _Reader:
    def __init__(self, structure: list[bytes]) -> None:
        self._about: dict[bytes, set[tuple[bytes, bytes]]] = defaultdict(set)
        self._referred: set[bytes] = set()
        self._visited: set[bytes] = set()
        self._budget = _MAX_GROWTH * len(structure)
        sources = [names[0] for names in _REIFICATIONS]
        for statement in structure:
            subject, predicate, value, graph = nquads.terms(statement)
            inner = nquads.term_tokens(value) if nquads.is_triple(value) else ()
            if any(map(nquads.is_blank, (graph, *inner))):
                raise _TooComplex
            self._about[subject].add((predicate, value))
            if predicate not in sources:
                self._referred.add(value)

    def read(self) -> list[Assertion]:
        found: list[Assertion] = []
        for subject in sorted(self._about):
            if not nquads.is_blank(subject):
                self._visited.add(subject)
                found += [Assertion(subject, p, self._value(o, 1)) for p, o in self._about[subject]]
            elif subject not in self._referred:
                found += _of_root(self._value(subject, 0))
        if not self._visited.issuperset(self._about):
            raise _TooComplex
        # The blank subject of an annotation may be a copy, which asserts nothing by itself.
        copies = {one.on.subject for one in found if one.on}
        return [one for one in dict.fromkeys(found) if one.predicate or one.value not in copies]

    def _value(self, node: bytes, depth: int) -> Value:
        if not nquads.is_blank(node):
            return node
        if depth > _MAX_DEPTH:
            raise _TooComplex
        if (items := self._items(node)) is not None:
            return Items(tuple(self._value(item, depth + 1) for item in items))
        return Node(frozenset((p, self._value(o, depth + 1)) for p, o in self._pairs(node)))

    def _pairs(self, node: bytes) -> set[tuple[bytes, bytes]]:
        self._visited.add(node)
        self._budget -= 1
        if self._budget < 0:
            raise _TooComplex
        pairs = self._about.get(node, set())
        return {one for one in pairs if one[0] != TYPE or one[1] not in _IMPLIED_TYPES} or pairs

    def _items(self, cell: bytes) -> list[bytes] | None:
        items = []
        while cell != _NIL:
            pairs = self._pairs(cell) if nquads.is_blank(cell) else set()
            links = dict(pairs)
            if len(pairs) != 2 or links.keys() != {_FIRST, _REST}:
                return None
            items.append(links[_FIRST])
            cell = links[_REST]
        return items


def _of_root(node: Value) -> Iterator[Assertion]:
    if not isinstance(node, Node):
        yield Assertion(b"", b"", node)
    elif (reified := _reified(node)) and reified[1].pairs:
        yield from (Assertion(b"", *pair, reified[0]) for pair in reified[1].pairs)
    elif relations := [pair for pair in node.pairs if pair[0] in RELATIONS]:
        yield from (Assertion(node.without(RELATIONS), *pair) for pair in relations)
    elif _is_axiom(node):
        remarks = node.without(_AXIOM_PARTS).pairs
        yield (axiom := Assertion(b"", b"", Node(node.pairs - remarks)))
        yield from (Assertion(b"", *pair, axiom) for pair in remarks)
    else:
        yield Assertion(b"", b"", node)


def _reified(node: Node) -> tuple[Assertion, Node] | None:
    """The assertion that the node annotates, and the node's remaining properties."""
    if isinstance(triple := node.only(_REIFIES), bytes) and nquads.is_triple(triple):
        return Assertion(*nquads.triple_of(triple)), node.without([_REIFIES])
    for names in _REIFICATIONS:
        subject, predicate, value = map(node.only, names)
        if subject is None or value is None or not isinstance(predicate, bytes):
            continue
        if isinstance(subject, Node):
            if outer := _reified(subject):  # an annotation of an annotation
                return Assertion(b"", predicate, value, outer[0]), node.without(names)
            subject = subject.without(RELATIONS)
        return Assertion(subject, predicate, value), node.without(names)
    return None
