"""A normal form for OWL, in which the ways of writing one axiom come out the same. No I/O.

Nearly every axiom becomes "this class expression is below that one". Negation is pushed inwards,
and all restrictions are written as `AtLeast` and `AtMost`, so `p only C` is `AtMost(0, p, not C)`.
Data ranges are treated like classes. The constructs are those of "OWL 2 Mapping to RDF Graphs".
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

from app.notes import vocabulary as v
from app.notes.descriptions import logic_of, number_of
from app.rdf import nquads
from app.rdf.display.assertions import TYPE, Assertion, Items, Node, Value
from app.rdf.prefixes import term, terms

THING, NOTHING = terms("owl:Thing owl:Nothing")
_EVERYTHING = {THING, *terms("rdfs:Resource rdfs:Literal")}


@dataclass(frozen=True, slots=True)
class Inverse:
    of: bytes


@dataclass(frozen=True, slots=True)
class And:
    parts: frozenset["Class"]


@dataclass(frozen=True, slots=True)
class Or:
    parts: frozenset["Class"]


@dataclass(frozen=True, slots=True)
class Not:
    of: "bytes | One | Facet | Opaque"


@dataclass(frozen=True, slots=True)
class AtLeast:
    count: int
    property: "Property"
    filler: "Class"


@dataclass(frozen=True, slots=True)
class AtMost:
    count: int
    property: "Property"
    filler: "Class"


@dataclass(frozen=True, slots=True)
class One:
    """The class that has just this individual or value."""

    member: Value


@dataclass(frozen=True, slots=True)
class Facet:
    name: bytes
    value: Value


@dataclass(frozen=True, slots=True)
class Opaque:
    """An expression that is not understood. It is equal only to itself."""

    value: Value


Property = bytes | Inverse
Class = bytes | And | Or | Not | AtLeast | AtMost | One | Facet | Opaque


@dataclass(frozen=True, slots=True)
class SubClass:
    below: Class
    above: Class


@dataclass(frozen=True, slots=True)
class SubProperty:
    below: bytes
    above: Property


@dataclass(frozen=True, slots=True)
class Disjoint:
    members: frozenset[Class]


@dataclass(frozen=True, slots=True)
class Other:
    """An axiom that is only ever compared whole, such as a rule or a property chain."""

    form: object
    subjects: frozenset[bytes]
    constrains: bool
    """Whether it can make data invalid, as opposed to only giving more conclusions."""


Axiom = SubClass | SubProperty | Disjoint | Other

(
    _SUBCLASS, _SUBPROPERTY, _BROADER, _DOMAIN, _RANGE, _EQUIVALENT, _SAME_PROPERTY, _DISJOINT,
    _DISJOINT_PROPERTY, _DISJOINT_UNION, _INVERSE, _MEMBERS, _ON_PROPERTY, _HAS_KEY,
) = terms(
    "rdfs:subClassOf rdfs:subPropertyOf skos:broader rdfs:domain rdfs:range owl:equivalentClass "
    "owl:equivalentProperty owl:disjointWith owl:propertyDisjointWith owl:disjointUnionOf "
    "owl:inverseOf owl:members owl:onProperty owl:hasKey"
)  # fmt: skip
_AND, _OR, _NOT, _ONE_OF, _SOME, _ONLY, _VALUE, _ON_CLASS, _ON_RANGE, _DATATYPE, _FACETS = terms(
    "owl:intersectionOf owl:unionOf owl:complementOf owl:oneOf owl:someValuesFrom "
    "owl:allValuesFrom owl:hasValue owl:onClass owl:onDataRange owl:onDatatype owl:withRestrictions"
)
_NOT_DATA = term("owl:datatypeComplementOf")
_COUNTS = {
    term(f"owl:{name}"): ("max" not in name, "min" not in name)
    for name in (
        *("cardinality", "minCardinality", "maxCardinality", "qualifiedCardinality"),
        *("minQualifiedCardinality", "maxQualifiedCardinality"),
    )
}
"""Whether each gives a least and a greatest number."""
DEFINING = frozenset(
    {_AND, _OR, _NOT, _ONE_OF, _ON_PROPERTY, _SOME, _ONLY, _VALUE, _ON_CLASS, _ON_RANGE}
    | {_DATATYPE, _FACETS, *_COUNTS}
)
"""With these, OWL 1 defines a named class without `owl:equivalentClass`."""
_FUNCTIONAL, _INVERSE_FUNCTIONAL, _SYMMETRIC, _ALL_DISJOINT, _ALL_DISJOINT_PROPERTIES = terms(
    "owl:FunctionalProperty owl:InverseFunctionalProperty owl:SymmetricProperty "
    "owl:AllDisjointClasses owl:AllDisjointProperties"
)
_FORBIDDING = set(terms("owl:AllDifferent owl:NegativePropertyAssertion"))


def both(parts: Iterable[Class]) -> Class:
    flat = frozenset(one for part in parts for one in conjuncts(part))
    if NOTHING in flat:
        return NOTHING
    return And(flat) if len(flat) > 1 else next(iter(flat), THING)


def either(parts: Iterable[Class]) -> Class:
    flat = frozenset(one for part in parts for one in _disjuncts(part))
    if THING in flat:
        return THING
    return Or(flat) if len(flat) > 1 else next(iter(flat), NOTHING)


def conjuncts(one: Class) -> Iterable[Class]:
    return one.parts if isinstance(one, And) else () if one == THING else (one,)


def _disjuncts(one: Class) -> Iterable[Class]:
    return one.parts if isinstance(one, Or) else () if one == NOTHING else (one,)


def negated(one: Class) -> Class:
    match one:
        case And(parts):
            return either(map(negated, parts))
        case Or(parts):
            return both(map(negated, parts))
        case Not(inner):
            return inner
        case AtLeast(count, role, filler):
            return AtMost(count - 1, role, filler)
        case AtMost(count, role, filler):
            return AtLeast(count + 1, role, filler)
    return NOTHING if one == THING else THING if one == NOTHING else Not(one)


def inverse(role: Property) -> Property:
    return role.of if isinstance(role, Inverse) else Inverse(role)


def name_of(role: Property) -> bytes:
    return role.of if isinstance(role, Inverse) else role


def has_any(role: Property) -> Class:
    """What has a value of the property. A domain is a class above this."""
    return AtLeast(1, role, THING)


def names_in(one: Class | Axiom) -> Iterator[bytes]:
    match one:
        case bytes():
            yield from [one] * (one not in (THING, NOTHING))
        case And(parts) | Or(parts) | Disjoint(parts):
            for part in parts:
                yield from names_in(part)
        case Not(inner):
            yield from names_in(inner)
        case AtLeast(_, role, filler) | AtMost(_, role, filler):
            yield name_of(role)
            yield from names_in(filler)
        case One(member) | Opaque(member):
            yield from iris_in(member)
        case SubClass(below, above):
            yield from names_in(below)
            yield from names_in(above)
        case SubProperty(below, role):
            yield from (below, name_of(role))
        case Other(_, subjects):
            yield from subjects


def iris_in(value: Value) -> Iterator[bytes]:
    """The IRIs that are values in a structure, apart from the classes of its blank nodes."""
    if isinstance(value, Items):
        for item in value.values:
            yield from iris_in(item)
    elif isinstance(value, Node):
        for predicate, inner in value.pairs:
            yield from () if predicate == TYPE else iris_in(inner)
    elif nquads.is_iri(value):
        yield value


def axioms_of(said: Assertion, own: Node | None = None) -> Iterator[Axiom]:
    """The axioms that an assertion makes. `own` is what else its subject says with `DEFINING`."""
    subject, predicate, value, _ = said
    if not predicate:
        yield from _unattached(said)
    elif predicate in (_SUBCLASS, _BROADER):
        yield from _below(_class(subject), _class(value))
    elif predicate == _EQUIVALENT:
        yield from _same(_class(subject), _class(value))
    elif predicate in DEFINING and own:
        yield from _same(_class(subject), _class(own))
    elif predicate == _DISJOINT:
        yield from _disjoint([_class(subject), _class(value)])
    elif predicate == _DISJOINT_UNION and isinstance(value, Items):
        members = [*map(_class, value.values)]
        yield from (*_same(_class(subject), either(members)), *_disjoint(members))
    elif role := _property(subject):
        yield from _of_property(role, said)
    else:
        yield _other(said, constrains=True)


def _of_property(role: Property, said: Assertion) -> Iterator[Axiom]:
    _, predicate, value, _ = said
    other = _property(value)
    if predicate in (_DOMAIN, _RANGE):
        yield from _below(has_any(role if predicate == _DOMAIN else inverse(role)), _class(value))
    elif other and predicate in (_SUBPROPERTY, _SAME_PROPERTY, _INVERSE):
        other = inverse(other) if predicate == _INVERSE else other
        yield _sub_property(role, other)
        yield from [_sub_property(other, role)] * (predicate != _SUBPROPERTY)
    elif other and predicate == _DISJOINT_PROPERTY:
        yield _disjoint_properties(role, other)
    elif predicate == TYPE and value in (_FUNCTIONAL, _INVERSE_FUNCTIONAL):
        yield SubClass(THING, AtMost(1, role if value == _FUNCTIONAL else inverse(role), THING))
    elif predicate == TYPE and value == _SYMMETRIC:
        yield _sub_property(role, inverse(role))
    else:
        yield _other(said, constrains=predicate not in v.INFERRING)


def _unattached(said: Assertion) -> Iterator[Axiom]:
    node = said.value
    kinds, members = (node.all(TYPE), node.only(_MEMBERS)) if isinstance(node, Node) else ([], None)
    if _ALL_DISJOINT in kinds and isinstance(members, Items):
        yield from _disjoint([*map(_class, members.values)])
    elif _ALL_DISJOINT_PROPERTIES in kinds and isinstance(members, Items):
        roles = filter(None, map(_property, members.values))
        yield from (_disjoint_properties(*pair) for pair in combinations(roles, 2))
    else:
        yield _other(said, constrains=not _FORBIDDING.isdisjoint(kinds))


def _other(said: Assertion, *, constrains: bool) -> Other:
    subject, predicate, value, _ = said
    if predicate in v.SYMMETRIC:
        ends = frozenset({subject, value})
        return Other((predicate, ends), frozenset(iris_in(Items((*ends,)))), constrains)
    return Other(logic_of(said), frozenset(iris_in(subject if predicate else value)), constrains)


def _disjoint_properties(*roles: Property) -> Other:
    return Other((_DISJOINT_PROPERTY, frozenset(roles)), frozenset(map(name_of, roles)), True)


def _sub_property(below: Property, above: Property) -> SubProperty:
    return SubProperty(name_of(below), inverse(above) if isinstance(below, Inverse) else above)


def _same(one: Class, other: Class) -> Iterator[Axiom]:
    yield from (*_below(one, other), *_below(other, one))


def _below(below: Class, above: Class) -> Iterator[Axiom]:
    for lower in _disjuncts(below):
        for upper in conjuncts(above):
            if lower == THING and isinstance(upper, AtMost) and upper.count == 0:  # a range
                yield from _below(has_any(inverse(upper.property)), negated(upper.filler))
            elif isinstance(upper, Not) and isinstance(upper.of, bytes):
                yield from _disjoint([lower, upper.of])
            elif upper == NOTHING and isinstance(lower, And) and len(lower.parts) == 2:
                yield Disjoint(lower.parts)
            else:
                yield SubClass(lower, upper)


def _disjoint(members: list[Class]) -> Iterator[Axiom]:
    if len(members) == 2:  # being disjoint with a union is being so with each of its parts
        for one in _disjuncts(members[0]):
            for other in _disjuncts(members[1]):
                yield SubClass(one, NOTHING) if one == other else Disjoint(frozenset({one, other}))
    elif len(members) > 2:
        yield Disjoint(frozenset(members))


def _property(value: Value) -> Property | None:
    if isinstance(value, Node):
        inner = value.only(_INVERSE)
        return Inverse(inner) if isinstance(inner, bytes) else None
    return value if isinstance(value, bytes) else None


def _class(value: Value) -> Class:
    if isinstance(value, bytes):
        return THING if value in _EVERYTHING else value
    parts = [*_constructs(value)] if isinstance(value, Node) else []
    return both(parts) if parts else Opaque(value)


def _constructs(node: Node) -> Iterator[Class]:
    role = _property(node.only(_ON_PROPERTY) or Items(()))
    for predicate, value in node.pairs:
        items = value.values if isinstance(value, Items) else None
        if items is not None and predicate in (_AND, _OR):
            yield (both if predicate == _AND else either)(map(_class, items))
        elif items is not None and predicate == _ONE_OF:
            yield either(map(One, items))
        elif items is not None and predicate == _FACETS:
            yield from (Facet(*p) for one in items if isinstance(one, Node) for p in one.pairs)
        elif predicate in (_NOT, _NOT_DATA, _DATATYPE):
            yield _class(value) if predicate == _DATATYPE else negated(_class(value))
        elif role and predicate in (_SOME, _VALUE):
            yield AtLeast(1, role, _class(value) if predicate == _SOME else One(value))
        elif role and predicate == _ONLY:
            yield THING if _class(value) == THING else AtMost(0, role, negated(_class(value)))
        elif role and predicate in _COUNTS and (number := number_of(value)) is not None:
            filler = _class(node.only(_ON_CLASS) or node.only(_ON_RANGE) or THING)
            (is_least, is_most), count = _COUNTS[predicate], int(number)
            yield AtLeast(count, role, filler) if is_least and count else THING
            yield AtMost(count, role, filler) if is_most else THING
        elif predicate in DEFINING - {_ON_PROPERTY, _ON_CLASS, _ON_RANGE} or predicate in _SELF:
            yield Opaque(node.without(v.REMARKS))


_SELF = set(terms("owl:hasSelf owl:onProperties"))
