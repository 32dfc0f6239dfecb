"""Finding the term that an axiom is about, when RDF writes the axiom as unattached blank nodes.

The result depends only on the set of statements, and never on their order or on blank-node labels.
It decides under which key data is stored, so changing these rules makes unchanged data look
changed. docs/reference/data.md states the rules. The shapes are those of "OWL 2 Mapping to RDF
Graphs", tables 1 and 2.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product

from app.archive.storage import keys
from app.rdf import nquads

_RDF = b"<http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_RDFS = b"<http://www.w3.org/2000/01/rdf-schema#"
_OWL = b"<http://www.w3.org/2002/07/owl#"
_BUILT_IN = (_RDF, _RDFS, _OWL, b"<http://www.w3.org/2001/XMLSchema#")


def _named(namespace: bytes, names: str) -> tuple[bytes, ...]:
    return tuple(b"%s%s>" % (namespace, name.encode()) for name in names.split())


_FIRST, _REST, _REIFIES = _named(_RDF, "first rest reifies")
_REIFICATIONS = (
    _named(_OWL, "annotatedSource annotatedProperty annotatedTarget"),
    _named(_RDF, "subject predicate object"),
)
_NEGATION = _named(_OWL, "sourceIndividual targetIndividual assertionProperty")
_MEMBERS = _named(_OWL, "members distinctMembers")
_RELATIONS = (
    *_named(_RDFS, "subClassOf subPropertyOf"),
    *_named(_OWL, "equivalentClass disjointWith equivalentProperty propertyDisjointWith"),
)
_OPERANDS = (
    *_named(_OWL, "intersectionOf unionOf complementOf oneOf"),
    *_named(_OWL, "someValuesFrom allValuesFrom hasValue onClass"),
)
_PROPERTIES = _named(_OWL, "onProperty onProperties inverseOf")
(_INVERSE_OF,) = _named(_OWL, "inverseOf")


def term_of(structure: Iterable[bytes]) -> bytes | None:
    """The term that a structure is about. All the structure's subjects must be blank nodes.

    Returns None if the structure is not an axiom, or names no term.
    """
    for candidates in _Structure(structure).candidates():
        usable = [t for t in candidates if nquads.is_iri(t) and keys.is_valid(nquads.iri_of(t))]
        if usable:
            return min(usable, key=lambda term: term[:-1])
    return None


class _Structure:
    def __init__(self, statements: Iterable[bytes]) -> None:
        self._values: dict[bytes, dict[bytes, set[bytes]]] = defaultdict(lambda: defaultdict(set))
        """The objects, by predicate and then by subject."""
        self._annotated: set[bytes] = set()
        for statement in statements:
            self._add(*nquads.terms(statement)[:3])
        # An annotation may have its own copy of a blank subject. Treating the annotated triple as
        # if it were asserted assigns the annotation and the axiom to the same term.
        for triple in [one for names in _REIFICATIONS for one in self._reified(*names)]:
            self._add(*triple)
        self._annotated |= self._objects([names[0] for names in _REIFICATIONS])

    def _add(self, subject: bytes, predicate: bytes, value: bytes) -> None:
        while predicate == _REIFIES and nquads.is_triple(value):
            subject, predicate, value = nquads.triple_of(value)
            self._annotated.add(subject)
        self._values[predicate][subject].add(value)

    def _reified(self, *names: bytes) -> Iterator[tuple[bytes, ...]]:
        for node in self._subjects(names[:1]):
            parts = [self._objects([name], [node]) for name in names]
            if all(len(part) == 1 for part in parts):  # otherwise it names no single triple
                yield from product(*parts)

    def candidates(self) -> Iterator[Iterable[bytes]]:
        """Yield groups of candidate terms, the preferred group first."""
        yield self._annotated
        for predicate in _NEGATION:
            yield self._objects([predicate])
        members = self._items(self._objects(_MEMBERS), set())
        left, right = self._subjects(_RELATIONS), self._objects(_RELATIONS)
        for nodes in (members, right):
            yield _without_built_ins(nodes)
        for nodes in (members, left, right):
            yield from self._within(nodes)
        # Any other statement about the inverse of a property, such as its domain or a chain.
        mentioned = self._objects(self._values.keys() - {names[0] for names in _REIFICATIONS})
        inverses = self._subjects([_INVERSE_OF]) - mentioned
        yield _without_built_ins(self._objects([_INVERSE_OF], inverses))

    def _within(self, expressions: set[bytes]) -> Iterator[Iterable[bytes]]:
        """Yield the expressions' classes and individuals, outermost first, then properties."""
        seen: set[bytes] = set()
        cells: set[bytes] = set()
        while level := set(filter(nquads.is_blank, expressions)) - seen:
            seen |= level
            expressions = self._items(self._objects(_OPERANDS, level), cells)
            yield _without_built_ins(expressions)
        properties = self._items(self._objects(_PROPERTIES, seen), set())
        yield _without_built_ins(properties | self._objects([_INVERSE_OF], properties))

    def _items(self, nodes: set[bytes], seen: set[bytes]) -> set[bytes]:
        """The nodes, with each list replaced by its items. Cells that were `seen` are skipped."""
        cells, found = self._values[_FIRST], set()
        while nodes := nodes - seen:
            found |= {node for node in nodes if node not in cells}
            seen |= (nodes := {node for node in nodes if node in cells})
            nodes = self._objects([_FIRST, _REST], nodes)
        return found

    def _subjects(self, predicates: Iterable[bytes]) -> set[bytes]:
        return {subject for one in predicates for subject in self._values.get(one, ())}

    def _objects(
        self, predicates: Iterable[bytes], subjects: Iterable[bytes] | None = None
    ) -> set[bytes]:
        found: set[bytes] = set()
        for values in filter(None, map(self._values.get, predicates)):
            for subject in values if subjects is None else subjects:
                found.update(values.get(subject, ()))
        return found


def _without_built_ins(terms: Iterable[bytes]) -> list[bytes]:
    """Leave out built-in terms: an axiom that ends in `owl:Nothing` is not about that class."""
    return [term for term in terms if not term.startswith(_BUILT_IN)]
