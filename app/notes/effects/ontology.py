"""The axioms of the old or the new state, read term by term as they are needed.

The old state is read with the new IRIs of relocated terms, so that the two can be compared.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

from app.notes import vocabulary as v
from app.notes.descriptions import Description
from app.notes.effects import axioms
from app.notes.effects.axioms import AtLeast, AtMost, Axiom, Class, Disjoint, SubClass, SubProperty
from app.notes.effects.hierarchy import Hierarchy
from app.notes.lookups import Lookups
from app.notes.relocations import Relocations
from app.rdf import nquads
from app.rdf.display.assertions import TYPE, Assertion, Node, Value

OLD, NEW = 0, 1
_CACHED = 4096  # terms
_OF_OWL = b"/2002/07/owl#"


@dataclass
class Facts:
    """The axioms that a term takes part in, arranged for reasoning."""

    all: set[Axiom] = field(default_factory=set)
    above: list[Class] = field(default_factory=list)
    below: list[Class] = field(default_factory=list)
    """The expressions that are enough to make something a member."""
    disjoint: list[Disjoint] = field(default_factory=list)
    properties_above: list[axioms.Property] = field(default_factory=list)
    of_use: dict[axioms.Property, list[Class]] = field(default_factory=lambda: defaultdict(list))
    """For the property and for its inverse, the classes of whatever has a value."""
    limits: list[AtMost] = field(default_factory=list)
    """What holds of the property for everything, such as being functional."""

    def add(self, term: bytes, axiom: Axiom) -> None:
        self.all.add(axiom)
        match axiom:
            case SubClass(below, above) if below == term:
                self.above.append(above)
            case SubClass(AtLeast(1, role, axioms.THING), above) if axioms.name_of(role) == term:
                self.of_use[role].append(above)
            case SubClass(axioms.THING, AtMost() as limit):
                self.limits.append(limit)
            case SubClass(below, above) if above == term and not isinstance(below, bytes):
                self.below.append(below)
            case Disjoint(members) if term in members:
                self.disjoint.append(axiom)
            case SubProperty(below, role) if below == term:
                self.properties_above.append(role)

    @property
    def parents(self) -> list[bytes]:
        found = (one for one in (*self.above, *self.properties_above) if isinstance(one, bytes))
        return sorted(set(filter(nquads.is_iri, found)) - v.ROOTS)


class Ontology:
    def __init__(self, lookups: Lookups, relocations: Relocations, side: int) -> None:
        self._lookups, self._relocations, self.side = lookups, relocations, side
        self.facts = lru_cache(_CACHED)(self._facts)
        self.parents = lru_cache(16 * _CACHED)(lambda term: self.facts(term).parents)
        self._stated = lru_cache(_CACHED)(self._stated_by)
        self.hierarchy = Hierarchy(self.parents, self._prefetch)

    def description(self, term: bytes) -> Description:
        """What this state says about a term. `assertions` gives that with the new IRIs."""
        if self.side == NEW:
            return self._lookups.pair(term).after
        return self._lookups.pair(self._relocations.former(term)).before

    def assertions(self, term: bytes) -> list[Assertion]:
        return [*map(self._in_new_terms, self.description(term).assertions)]

    def values(self, term: bytes, predicates: Iterable[bytes]) -> list[Value]:
        said = self.description(term).values
        found = (value for name in said.keys() & predicates for value in said[name])
        return [self._in_new_terms(Assertion(term, TYPE, value)).value for value in found]

    def current(self, term: bytes) -> bytes:
        """The new IRI of a term that this state has."""
        return term if self.side == NEW else self._relocations.renamed(term)

    def stored(self, term: bytes) -> bytes:
        """The IRI that a term has in this state."""
        return term if self.side == NEW else self._relocations.former(term)

    def axioms_of(self, said: Assertion) -> Iterator[Axiom]:
        """The axioms that an assertion of this state makes, if it is a logical one."""
        subject, predicate, value, on = said
        if on or not (said.is_axiom or is_logical(predicate, value)):
            return iter(())
        own = None
        if predicate in axioms.DEFINING and isinstance(subject, bytes):
            same = (one for one in self.assertions(subject) if one.subject == subject)
            own = Node(frozenset(one[1:3] for one in same if one.predicate in axioms.DEFINING))
        return axioms.axioms_of(said, own)

    def _in_new_terms(self, said: Assertion) -> Assertion:
        return said if self.side == NEW else self._relocations.in_new_terms(said)

    def _prefetch(self, terms: Sequence[bytes]) -> None:
        self._lookups.prefetch(map(self.stored, terms))

    def _stated_by(self, term: bytes) -> dict[bytes, list[Axiom]]:
        """The axioms in a term's description, under each name that is in them."""
        found = defaultdict(list)
        for axiom in chain.from_iterable(map(self.axioms_of, self.assertions(term))):
            for name in {term, *axioms.names_in(axiom)}:
                found[name].append(axiom)
        return found

    def _facts(self, term: bytes) -> Facts:
        facts, holders = Facts(), {term}
        statements = self.description(term).statements
        # Only OWL lets one term's description put another term below something.
        if any(_OF_OWL in one for one in statements):
            holders.update(map(self.current, self._lookups.linking_to(self.stored(term))))
        for holder in holders:
            for axiom in self._stated(holder).get(term, ()):
                facts.add(term, axiom)
        return facts


def is_logical(predicate: bytes, value: Value) -> bool:
    """Whether this is for OWL to judge. Shapes, declarations and schema.org's domains are not."""
    if predicate == TYPE:
        return value in v.CHARACTERISTICS - v.SORTS_OF_PROPERTY
    is_constraint = predicate in v.CONSTRAINTS or predicate in axioms.DEFINING
    return predicate in v.PARENTS or (is_constraint and predicate not in v.EXPECTED_CLASSES)
