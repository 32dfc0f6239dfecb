"""Deciding whether a state entails an axiom, by comparing structures.

This is sound, and not complete. It says yes only where an OWL reasoner would, but follows no
property chain or rule, and gives up after a fixed number of steps. So a doubt leaves a change with
its graver severity.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain, combinations, product

from app.notes import vocabulary as v
from app.notes.descriptions import is_within_bound
from app.notes.effects.axioms import (
    NOTHING,
    THING,
    And,
    AtLeast,
    AtMost,
    Axiom,
    Class,
    Disjoint,
    Facet,
    Inverse,
    Not,
    One,
    Or,
    Property,
    SubClass,
    SubProperty,
    both,
    conjuncts,
    has_any,
    inverse,
    name_of,
    names_in,
    negated,
)
from app.notes.effects.ontology import Ontology
from app.rdf import nquads
from app.rdf.display.assertions import TYPE

_STEPS, _DEPTH = 5000, 12  # for one question
_MAX_FACTS = 1000  # about one class


class Reasoner:
    def __init__(
        self, ontology: Ontology, more_parents: Callable[[bytes], Iterable[bytes]] = lambda _: ()
    ) -> None:
        self._ontology, self._facts, self._more_parents = ontology, ontology.facts, more_parents
        self.roles_above = lru_cache(1024)(self._walk_roles)
        self._known = lru_cache(1024)(self._collect)
        self._steps = 0
        self._open: set[tuple[Class, Class]] = set()

    def entails(self, axiom: Axiom) -> bool:
        match axiom:
            case SubClass(bytes(below), bytes(above)) if self._is_ancestor(below, above):
                return True
            case SubProperty(below, role):
                return role in v.ROOTS or role in self.roles_above(below)
        if any(axiom in self._facts(name).all for name in names_in(axiom)):
            return True
        match axiom:
            case SubClass(lower, upper):
                return self.is_below(lower, upper)
            case Disjoint(members):
                return all(self.is_below(a, negated(b)) for a, b in self._unstated_pairs(members))
        return False

    def is_below(self, below: Class, above: Class) -> bool:
        self._steps = _STEPS
        return self._is_below(below, above)

    def clash_of(self, term: bytes) -> tuple[Class, Class] | None:
        """Two disjoint classes that the term is below, so that it can have no members."""
        known = self._known(term)
        for one in sorted(one for one in known if isinstance(one, bytes)):
            for axiom in self._facts(one).disjoint:
                if others := (axiom.members & known) - {one}:
                    return one, min(others, key=repr)
        return None

    def _is_ancestor(self, term: bytes, ancestor: bytes) -> bool:
        return self._ontology.hierarchy.is_below(term, ancestor)

    def _unstated_pairs(self, members: frozenset[Class]) -> Iterator[tuple[Class, Class]]:
        """The pairs of members, without those in the largest group that the state has of them."""
        named = [one for one in members if isinstance(one, bytes)]
        groups = {one.members for name in named for one in self._facts(name).disjoint}
        stated = max((one & members for one in groups), key=len, default=frozenset[Class]())
        rest = members - stated
        return chain(combinations(rest, 2), product(rest, stated))

    def _is_below(self, below: Class, above: Class) -> bool:
        if above in (THING, below) or below == NOTHING:
            return True
        self._steps -= 1
        if self._steps < 0 or len(self._open) > _DEPTH or (below, above) in self._open:
            return False
        self._open.add((below, above))
        try:
            if isinstance(above, And):
                return all(self._is_below(below, part) for part in above.parts)
            if isinstance(below, Or):
                return all(self._is_below(part, above) for part in below.parts)
            known = self._known(below)
            return self._follows(below, known, above) or self._in_each_case(below, known, above)
        finally:
            self._open.remove((below, above))

    def _follows(self, below: Class, known: frozenset[Class], above: Class) -> bool:
        if above in known or NOTHING in known:
            return True
        match above:
            case Or(parts):
                return not known.isdisjoint(parts) or any(self._is_below(below, p) for p in parts)
            case bytes():
                return any(self._is_below(below, one) for one in self._facts(above).below)
            case Not(inner):
                return self._excludes(known, self._known(inner))
            case AtLeast():
                return any(self._has_at_least(known, one, above) for one in known)
            case AtMost():
                return self._has_at_most(known, above)
            case Facet(name, value):
                bounds = (one for one in known if isinstance(one, Facet))
                return any(is_within_bound((one.name, one.value), (name, value)) for one in bounds)
        return False

    def _in_each_case(self, below: Class, known: frozenset[Class], above: Class) -> bool:
        unions = (one for one in known if isinstance(one, Or) and known.isdisjoint(one.parts))
        return any(
            all(self._is_below(both([below, part]), above) for part in union.parts)
            for union in sorted(unions, key=lambda one: len(one.parts))
        )

    def _excludes(self, some: frozenset[Class], others: frozenset[Class]) -> bool:
        """Whether nothing can be in all of `some` and all of `others`."""
        for own, theirs in ((some, others), (others, some)):
            for one in own:
                if isinstance(one, Not) and one.of in theirs:
                    return True
                for axiom in self._facts(one).disjoint if isinstance(one, bytes) else ():
                    if (axiom.members & theirs) - {one}:
                        return True
        return False

    def _has_at_least(self, known: frozenset[Class], fact: Class, wanted: AtLeast) -> bool:
        if not isinstance(fact, AtLeast) or fact.count < wanted.count:
            return False
        if wanted.property not in self.roles_above(fact.property):
            return False
        return self._is_below(
            both([fact.filler, self._values(known, fact.property)]), wanted.filler
        )

    def _has_at_most(self, known: frozenset[Class], wanted: AtMost) -> bool:
        roles, values = self.roles_above(wanted.property), self._values(known, wanted.property)
        if self._is_below(values, negated(wanted.filler)):
            return True
        general = (one for role in roles for one in self._facts(name_of(role)).limits)
        return self._excludes(known, self._known(has_any(wanted.property))) or any(
            isinstance(one, AtMost)
            and one.count <= wanted.count
            and one.property in roles
            and self._is_below(both([wanted.filler, values]), one.filler)
            for one in (*known, *general)
        )

    def _values(self, known: frozenset[Class], role: Property) -> Class:
        """The class that all values of the property are in, for a member of all of `known`."""
        roles = self.roles_above(role)
        limits = (one for one in known if isinstance(one, AtMost) and one.count == 0)
        only = (negated(one.filler) for one in limits if one.property in roles)
        return both([has_any(inverse(role)), *only])

    def _collect(self, start: Class) -> frozenset[Class]:
        """All that the axioms say directly of a member of `start`."""
        known, waiting = set[Class](), [*conjuncts(start)]
        while waiting and len(known) < _MAX_FACTS:
            if (one := waiting.pop()) not in known:
                known.add(one)
                waiting += (part for above in self._above(one) for part in conjuncts(above))
        return frozenset(known)

    def _above(self, one: Class) -> Iterator[Class]:
        match one:
            case bytes():
                yield from (*self._facts(one).above, *self._more_parents(one))
                yield from v.WIDER_DATATYPES.get(one, ())
            case AtLeast(_, role, _):
                for above in self.roles_above(role):
                    yield from self._facts(name_of(above)).of_use.get(above, ())
            case One(bytes(member)) if nquads.is_iri(member):
                kinds = self._ontology.values(member, [TYPE])
                yield from (kind for kind in kinds if isinstance(kind, bytes))

    def _walk_roles(self, role: Property) -> frozenset[Property]:
        found, waiting = {role}, [role]
        while waiting and len(found) < _MAX_FACTS:
            one = waiting.pop()
            above = self._facts(name_of(one)).properties_above
            new = set(map(inverse, above) if isinstance(one, Inverse) else above) - found
            found |= new
            waiting += new
        return frozenset(found)
