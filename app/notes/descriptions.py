"""What one state says about a term, in a normalised form. No I/O.

SKOS-XL's labels are read as plain ones, and `skos:narrower` as the `skos:broader` of its object.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache

from app.notes import vocabulary as v
from app.rdf import labels, nquads, prefixes
from app.rdf.display import manchester
from app.rdf.display.assertions import TYPE, Assertion, Assertions, Items, Node, Value, assertions

_NORMALISED_PREDICATES = {*v.XL_LABELS, *v.CHILDREN}
_NUMBER = re.compile(rb'"\s*([+-]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][+-]?\d)?)\s*"')
_BOUND = re.compile(rb"(min|max)(Inclusive|Exclusive|Length)>?$")


class Description:
    record: bytes | None = None
    """If this describes a whole record, its key. `term` is then its main thing."""

    def __init__(self, term: bytes, statements: Sequence[bytes], exists: bool) -> None:
        """A term `exists` if it is the subject of anything. Axioms about it are not enough."""
        self.term, self.statements, self.exists = term, statements, exists

    @cached_property
    def assertions(self) -> Assertions:
        found = assertions(self.statements)
        found.pop(Assertion(self.term, TYPE, v.INDIVIDUAL), None)  # editors add this by themselves
        if any(one.annotated.predicate in _NORMALISED_PREDICATES for one in found):
            return _normalised(self.term, found)
        return found

    @cached_property
    def values(self) -> dict[bytes, list[Value]]:
        """The values of the assertions that have the term as their subject, by predicate."""
        found = defaultdict(list)
        for one in self.assertions:
            if one.subject == self.term:
                found[one.predicate].append(one.value)
        return dict(found)

    def terms_of(self, predicates: Iterable[bytes]) -> list[bytes]:
        found = (one for name in self.values.keys() & predicates for one in self.values[name])
        return sorted({one for one in found if isinstance(one, bytes)})

    @cached_property
    def types(self) -> list[bytes]:
        declaration = b"%s %s %s " % (self.term, TYPE, v.INDIVIDUAL)
        is_declared = any(one.startswith(declaration) for one in self.statements)
        return sorted([*self.terms_of([TYPE]), *[v.INDIVIDUAL] * is_declared])

    @cached_property
    def parents(self) -> list[bytes]:
        return list(filter(nquads.is_iri, self.terms_of(v.PARENTS)))

    @cached_property
    def is_deprecated(self) -> bool:
        return any(
            deprecates(predicate, value)
            for predicate in filter(may_deprecate, self.values)
            for value in self.values[predicate]
        )

    @cached_property
    def is_of_vocabulary(self) -> bool:
        if self.term.startswith(v.VOCABULARIES):
            return True
        if not self.types and any(one.startswith(v.CURATED) for one in self.values):
            return True
        return not v.TERM_TYPES.isdisjoint(self.types) or any(
            one in v.PARENTS or is_constraining(one) for one in self.values
        )

    @cached_property
    def is_shape(self) -> bool:
        own = (one for one in self.values if one.startswith(v.CONSTRAINT_NAMESPACES))
        return not v.SHAPE_TYPES.isdisjoint(self.types) or any(map(is_constraining, own))

    @property
    def is_described(self) -> bool:
        """Whether it has more than a declaration."""
        return any(one != TYPE for one in self.values)

    @property
    def replacements(self) -> list[bytes]:
        return sorted(set(map(replacement, self.terms_of(v.REPLACEMENTS))))

    def label(self, languages: Sequence[str] = ()) -> str | None:
        said = (
            nquads.statement(self.term, predicate, value)
            for predicate in (*v.NAMES, TYPE)
            for value in self.values.get(predicate, ())
            if isinstance(value, bytes)
        )
        return labels.label_of(nquads.iri_of(self.term), nquads.join(sorted(said)), languages)


class RecordDescription(Description):
    def __init__(
        self, record: bytes, main: bytes, parts: Sequence[Description], exists: bool
    ) -> None:
        super().__init__(main, [one for part in parts for one in part.statements], exists)
        self.record, self._parts = record, parts

    @cached_property
    def assertions(self) -> Assertions:
        return {one: made for part in self._parts for one, made in part.assertions.items()}


@dataclass
class Pair:
    """A term's descriptions in the old and the new state."""

    before: Description
    after: Description
    removed: set[bytes]
    added: set[bytes]
    """`removed` and `added` are this term's part of the diff.

    Its descriptions can also have statements that belong to other terms.
    """
    key: str | None = None
    """The key under which the archive stores the term."""
    parts: Sequence[bytes] = ()
    """For a record, the terms in it that changed."""

    @property
    def term(self) -> bytes:
        return self.after.term

    @property
    def latest(self) -> Description:
        return self.before if self.before.exists and not self.after.exists else self.after

    def label(self, languages: Sequence[str] = ()) -> str | None:
        return self.after.label(languages) or self.before.label(languages)


MAY_DEPRECATE = {*v.SUPERSEDED, *v.DEPRECATING_TEXTS, *(pair[0] for pair in v.DEPRECATING_PAIRS)}


@lru_cache(maxsize=1024)
def may_deprecate(predicate: bytes) -> bool:
    return predicate in MAY_DEPRECATE or bool(v.OWN_DEPRECATED.search(predicate))


def deprecates(predicate: bytes, value: Value) -> bool:
    if predicate not in MAY_DEPRECATE:
        return may_deprecate(predicate) and is_true(value)
    if predicate in v.DEPRECATING_TEXTS and isinstance(value, bytes) and value.startswith(b'"'):
        return nquads.literal_of(value)[0].strip().lower() in v.DEPRECATING_TEXTS[predicate]
    return predicate in v.SUPERSEDED or (predicate, value) in v.DEPRECATING_PAIRS


def replacement(value: bytes) -> bytes:
    """The IRI of a replacement term. OBO often gives it as a literal with the identifier."""
    prefix, _, local = (nquads.literal_of(value)[0] if value[:1] == b'"' else "").partition(":")
    return nquads.iri_term(iri) if local and (iri := prefixes.obo_iri(prefix, local)) else value


def is_constraining(predicate: bytes) -> bool:
    in_namespace = predicate.startswith(v.CONSTRAINT_NAMESPACES)
    return predicate in v.CONSTRAINTS or (in_namespace and predicate not in v.REMARKS)


def is_true(value: Value) -> bool:
    return isinstance(value, bytes) and value.lower().startswith((b'"true"', b'"1"'))


def number_of(value: Value) -> Decimal | None:
    """A literal's number, whatever its datatype."""
    found = _NUMBER.match(value) if isinstance(value, bytes) else None
    return Decimal(found[1].decode()) if found else None


def is_within_bound(known: tuple[bytes, Value], wanted: tuple[bytes, Value]) -> bool:
    """Whether one bound, such as `minInclusive` with its value, implies another of XSD or SHACL."""
    given, asked = (_BOUND.search(name) for name, _ in (known, wanted))
    a, b = number_of(known[1]), number_of(wanted[1])
    if not (given and asked) or a is None or b is None:
        return False
    if given[1] != asked[1] or (given[2] == b"Length") != (asked[2] == b"Length"):
        return False
    if a == b:
        return given[2] in (asked[2], b"Exclusive")
    return (a > b) == (given[1] == b"min")


def logic_of(one: Assertion) -> tuple[object, ...]:
    """What an assertion says, without its remarks and without any order that has no meaning."""

    def logic(value: Value, predicate: bytes) -> object:
        if isinstance(value, Items):
            items = [logic(item, b"") for item in value.values]
            return frozenset(items) if predicate in v.UNORDERED else tuple(items)
        if isinstance(value, Node):
            return frozenset((p, logic(o, p)) for p, o in value.pairs if p not in v.REMARKS)
        if isinstance(number := manchester.number(value)[0], str):  # ignore the datatype
            return number
        # Protégé has put the variables of rules in several namespaces over the years.
        return value.rpartition(b"#")[2] if predicate in v.RULE_ARGUMENTS else value

    return (logic(one.subject, b""), one.predicate), logic(one.value, one.predicate)


def _normalised(term: bytes, found: Assertions) -> Assertions:
    about: dict[Value, list[Assertion]] = defaultdict(list)
    for one in found:
        about[one.subject].append(one)
    xl_labels = {one.value for one in about[term] if one.predicate in v.XL_LABELS} - {term}
    result: Assertions = defaultdict(list)
    for one, statements in found.items():
        subject, predicate, value, _ = one
        if (
            predicate in v.CHILDREN
            and subject
            and isinstance(value, bytes)
            and nquads.is_iri(value)
        ):
            if value == term:  # otherwise it is reported under the child
                result[Assertion(term, v.CHILDREN[predicate], subject)] += statements
        elif subject == term and predicate in v.XL_LABELS:
            said = about.get(value, [])
            node = value if isinstance(value, Node) else Node(frozenset(a[1:3] for a in said))
            for plain in _as_plain_label(one, node):
                result[plain] += [*statements, *(s for a in said for s in found[a])]
        elif subject not in xl_labels:
            result[one] += statements
    return dict(result)


def _as_plain_label(link: Assertion, label: Node) -> Iterator[Assertion]:
    """Turn a SKOS-XL label into a plain one. Its other properties become annotations."""
    plain = Assertion(link.subject, v.XL_LABELS[link.predicate], link.value)
    texts = [plain._replace(value=text) for text in label.all(v.XL_TEXT)] or [plain]
    yield from texts
    for pair in label.without([v.XL_TEXT]).pairs - {(TYPE, v.XL_TYPE)}:
        yield from (Assertion(b"", *pair, text) for text in texts)
