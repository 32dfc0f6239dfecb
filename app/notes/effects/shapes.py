"""A normal form for SHACL, and deciding whether some constraints imply another. No I/O.

A shape becomes the set of its single constraints, with the shapes that it names filled in. So it
does not matter whether a shape has a name, or how constraints are grouped. Warnings, and shapes
that are deactivated, have none. Like the reasoner for OWL, `implies` is sound and not complete.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from app.notes import vocabulary as v
from app.notes.descriptions import is_true, is_within_bound, number_of
from app.rdf.display.assertions import TYPE, Items, Node, Value
from app.rdf.prefixes import PREFIXES, term, terms

Said = Mapping[bytes, list[Value]]
"""A shape's values, by predicate."""


class Constraint(NamedTuple):
    name: str
    """SHACL's name for it, such as `minCount`. `each` applies a constraint to a path's values."""
    argument: Any
    path: Value | None = None


Shape = frozenset[Constraint]
Target = tuple[bytes, Value]

_SH = len(PREFIXES["sh"]) + 1
_PATH, _SEVERITY, _OFF, _FLAGS, _IGNORED, _PROPERTY, _QUALIFIED, _APART, TARGET_CLASS = terms(
    "sh:path sh:severity sh:deactivated sh:flags sh:ignoredProperties sh:property "
    "sh:qualifiedValueShape sh:qualifiedValueShapesDisjoint sh:targetClass"
)
_MILD = set(terms("sh:Warning sh:Info"))
_NODE_KINDS = {
    term(f"sh:{name}"): frozenset(name.split("Or"))
    for name in (
        *("IRI", "Literal", "BlankNode"),
        *("BlankNodeOrIRI", "BlankNodeOrLiteral", "IRIOrLiteral"),
    )
}
_OF_ALL_VALUES = {
    *("minCount", "maxCount", "hasValue", "uniqueLang", "qualifiedMinCount", "qualifiedMaxCount"),
    *("equals", "disjoint", "lessThan", "lessThanOrEquals", "sparql"),
}
"""These are about a path's values together. Any other is about each value by itself."""
_WITH_RULES = {
    *("or", "in", "languageIn", "nodeKind", "each", "named"),
    *("minCount", "maxCount", "qualifiedMinCount", "qualifiedMaxCount"),
}
_BOUNDS = {"minInclusive", "minExclusive", "maxInclusive", "maxExclusive", "minLength", "maxLength"}
_PARAMETERS = {
    term(f"sh:{name}")
    for name in (
        *_OF_ALL_VALUES,
        *_BOUNDS,
        *("class", "datatype", "nodeKind", "pattern", "languageIn", "in", "closed", "js"),
        *("not", "and", "or", "xone", "node", "property", "expression"),
    )
}
_NIL = term("rdf:nil")
_MAX_DEPTH, _MAX_READ = 12, 5000  # shapes, as one that is named many times is filled in each time


def targets_of(name: bytes, said: Said) -> set[Target]:
    found = {(predicate, one) for predicate in said.keys() & v.TARGETS for one in said[predicate]}
    is_class = not v.DECLARATIONS[0].isdisjoint(said.get(TYPE, ()))
    is_shape = not v.SHAPE_TYPES.isdisjoint(said.get(TYPE, ()))
    return found | ({(TARGET_CLASS, name)} if is_class and is_shape else set())


class Reader:
    def __init__(self, said_of: Callable[[bytes], Said], *, with_warnings: bool = False) -> None:
        self._said_of, self._with_warnings = said_of, with_warnings
        self._open: list[Value] = []
        self._left = _MAX_READ

    def shape(self, shape: Value, *, is_nested: bool = False) -> Shape:
        """A shape's constraints. Within another's `sh:node` or `sh:or`, warnings count too."""
        self._left -= 1
        if shape in self._open or len(self._open) > _MAX_DEPTH or self._left < 0:
            return frozenset({Constraint("named", shape)})
        said = self._said(shape)
        if any(map(is_true, said.get(_OFF, ()))):
            return frozenset()
        self._open.append(shape)
        try:
            return frozenset(self._constraints(said, is_nested))
        finally:
            self._open.pop()

    def _said(self, shape: Value) -> Said:
        if isinstance(shape, bytes):
            return self._said_of(shape)
        said = defaultdict(list)
        for predicate, value in shape.pairs if isinstance(shape, Node) else ():
            said[predicate].append(value)
        return said

    def _constraints(self, said: Said, is_nested: bool) -> Iterator[Constraint]:
        path = next(iter(said.get(_PATH, ())), None)
        is_mild = not _MILD.isdisjoint(said.get(_SEVERITY, ()))
        for predicate, values in said.items():
            if predicate not in _PARAMETERS:  # a validator ignores what it does not know
                continue
            # A property shape has a severity of its own, whatever that of its parent is.
            is_off = is_mild and predicate != _PROPERTY and not (is_nested or self._with_warnings)
            for value in () if is_off else values:
                name = predicate[_SH:-1].decode()
                for one in self._parameter(name, value, said, is_nested):
                    if path is None:
                        yield one
                    elif name in _OF_ALL_VALUES:
                        yield one._replace(path=path)
                    else:
                        yield Constraint("each", one, path)

    def _parameter(
        self, name: str, value: Value, said: Said, is_nested: bool
    ) -> Iterable[Constraint]:
        def nested(shape: Value) -> Shape:
            if isinstance(shape, bytes) and not self._said_of(shape):  # it is defined elsewhere
                return frozenset({Constraint("named", shape)})
            return self.shape(shape, is_nested=True)

        items, number = value.values if isinstance(value, Items) else None, number_of(value)
        items = () if value == _NIL else items
        argument: Any
        match name:
            case "property" if not isinstance(value, bytes) or self._said_of(value):
                return self.shape(value, is_nested=is_nested)
            case "node" | "property":
                return nested(value)
            case "and" if items is not None:
                return [one for item in items for one in nested(item)]
            case "or" if items is not None:
                return _either(frozenset(map(nested, items)))
            case "xone" if items is not None:
                argument = frozenset(map(nested, items)), len(items)
            case "not":
                argument = nested(value)
            case "in" | "languageIn" if items is not None:
                argument = frozenset(items)
            case "minCount" | "maxCount" if number is not None:
                argument = number
            case "qualifiedMinCount" | "qualifiedMaxCount" if number is not None:
                shapes = frozenset(
                    one for shape in said.get(_QUALIFIED, ()) for one in nested(shape)
                )
                argument = number, shapes, any(map(is_true, said.get(_APART, ())))
            case "nodeKind" if value in _NODE_KINDS:
                argument = _NODE_KINDS[value]
            case "pattern":
                argument = value, frozenset(said.get(_FLAGS, ()))
            case "closed" | "uniqueLang" if not is_true(value):
                return ()
            case "closed":
                argument = self._allowed(said)
            case "uniqueLang":
                argument = True
            case _ if name in _WITH_RULES:  # its value is malformed, so it equals only itself
                return [Constraint("malformed", (name, value))]
            case _:
                argument = value.without(v.REMARKS) if isinstance(value, Node) else value
        return () if (name, argument) == ("minCount", 0) else [Constraint(name, argument)]

    def _allowed(self, said: Said) -> frozenset[Value]:
        paths = (p for one in said.get(_PROPERTY, ()) for p in self._said(one).get(_PATH, ()))
        lists = (one for one in said.get(_IGNORED, ()) if isinstance(one, Items))
        return frozenset([*paths, *(item for one in lists for item in one.values)])


def _either(shapes: frozenset[Shape]) -> Iterable[Constraint]:
    if len(shapes) == 1 or frozenset() in shapes:
        return min(shapes, key=len)
    return [Constraint("or", shapes)]


IsSubclass = Callable[[Value, Value], bool]


def implies(known: Shape, wanted: Constraint, is_subclass: IsSubclass) -> bool:
    """Whether every node that satisfies all of `known` satisfies `wanted`."""

    def implies_all(some: Shape, others: Shape) -> bool:
        return all(implies(some, one, is_subclass) for one in others)

    def arguments(name: str) -> list[Any]:
        return [one.argument for one in known if (one.name, one.path) == (name, wanted.path)]

    if wanted in known:
        return True
    name, argument, path = wanted
    same, has_no_values = arguments(name), path is not None and 0 in arguments("maxCount")
    match name:
        case "each":
            found = has_no_values or implies(frozenset(same), argument, is_subclass)
        case "minCount":
            least = [*same, *(one[0] for one in arguments("qualifiedMinCount"))]
            found = max([*least, len(arguments("hasValue"))]) >= argument
        case "maxCount":
            found = any(one <= argument for one in same)
        case "uniqueLang":
            found = any(one <= 1 for one in arguments("maxCount"))
        case "qualifiedMinCount":
            count, shape, is_apart = argument
            found = not count or any(
                n >= count and not (is_apart or a) and implies_all(s, shape) for n, s, a in same
            )
        case "qualifiedMaxCount":
            count, shape, is_apart = argument
            found = any(
                n <= count and not (is_apart or a) and implies_all(shape, s) for n, s, a in same
            )
        case "class":
            found = any(is_subclass(one, argument) for one in same)
        case "nodeKind":
            kinds = [*same, *[{"Literal"}] * bool(arguments("datatype") or arguments("languageIn"))]
            kinds += [{"BlankNode", "IRI"}] * bool(arguments("class"))
            found = {"BlankNode", "IRI", "Literal"}.intersection(*kinds) <= argument
        case "in" | "languageIn" | "closed":
            found = any(one <= argument for one in same)
        case "not":
            found = any(implies_all(argument, one) for one in same)
        case "or":
            found = any(implies_all(known, one) for one in argument)
        case _:
            bounds = ((one.name.encode(), one.argument) for one in known if one.name in _BOUNDS)
            found = name in _BOUNDS and any(
                is_within_bound(b, (name.encode(), argument)) for b in bounds
            )
    rest = frozenset(one for one in known if one.name != "or")
    cases = (one.argument for one in known if one.name == "or")
    return found or any(
        all(implies(rest | one, wanted, is_subclass) for one in shapes) for shapes in cases
    )
