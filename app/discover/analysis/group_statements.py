"""Grouping triples into an entity's statements, its in-links and unaccepted claims. No I/O."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from app.discover.analysis.reasoning import Reasoner, is_worth_showing
from app.discover.index.extraction import SAME_AS, TYPE, quads_of
from app.discover.index.tbox_rules import Triple
from app.rdf import nquads

_Key = tuple[bool, bytes, bytes]
"""Whether the entity is the subject, the predicate, and the other end."""


class Origin(NamedTuple):
    repository: str
    key: str


@dataclass
class Statement:
    predicate: bytes
    other: bytes
    """The object, or for an in-link the subject."""
    sources: dict[Origin, None] = field(default_factory=dict)
    rule: str | None = None


class StatementGrouper:
    def __init__(self, members: Iterable[str], reasoner: Reasoner) -> None:
        self._names, self._reasoner = set(map(nquads.iri_term, members)), reasoner
        self._found: dict[_Key, Statement] = {}
        self._claimed: dict[str, dict[Triple, None]] = defaultdict(dict)
        self.asserted: list[bytes] = []
        self.last_asserted: list[bytes] = []
        """Like `asserted`, but from the last state of a deleted entity."""

    @property
    def others(self) -> Iterator[str]:
        return (nquads.iri_of(other) for _, _, other in self._found if nquads.is_iri(other))

    def add_source(self, origin: Origin, text: bytes, is_accepted: Callable[[bytes], bool]) -> None:
        """Add a source's triples. `is_accepted` says for which of the entity's IRIs to use it."""
        names = self._names
        for subject, predicate, value, _ in quads_of(text):
            triple = subject, predicate, value
            if subject not in names and value not in names:
                continue
            if is_accepted(subject if subject in names else value):
                self.add_with_inferences(triple, origin, None)
            elif subject in names or predicate == SAME_AS:
                self._claimed[origin.repository][triple] = None
            else:  # anyone may link to the entity, but nothing is inferred from such a link
                self._add(triple, origin, None)
        self.asserted += about(text, lambda name: name in names and is_accepted(name))

    def add_deleted(self, origin: Origin, text: bytes, uri: str) -> None:
        name = nquads.iri_term(uri)
        self.last_asserted = about(text, name.__eq__)
        for subject, predicate, value, _ in map(nquads.terms, self.last_asserted):
            if subject == name:
                self.add_with_inferences((subject, predicate, value), origin, None)

    def add_with_inferences(self, triple: Triple, origin: Origin | None, rule: str | None) -> None:
        self._add(triple, origin, rule)
        for inferred, template in self._reasoner.consequences(triple).items():
            self._add(inferred, origin, template.rule)

    def _add(self, triple: Triple, origin: Origin | None, rule: str | None) -> None:
        if (key := self._key(triple)) and not (rule and not is_worth_showing(*triple)):
            sources = dict.fromkeys([origin] if origin else [])
            _merge(self._found, key, Statement(*key[1:], sources, rule))

    def _key(self, triple: Triple) -> _Key | None:
        """None if the triple is not about the entity, or is an owl:sameAs between its aliases."""
        subject, predicate, value = triple
        is_own, is_linked = subject in self._names, value in self._names
        if not (is_own or is_linked) or (predicate == SAME_AS and is_own and is_linked):
            return None
        return is_own, predicate, value if is_own else subject

    def claims(self) -> dict[str, list[bytes]]:
        """By repository, the unaccepted statements that are not already among the results."""
        found = defaultdict(list)
        for name, triples in sorted(self._claimed.items()):
            for triple in sorted(triples):
                if (key := self._key(triple)) and key not in self._found:
                    found[name].append(nquads.statement(*triple))
        return dict(found)

    def finish(self, canonical: dict[str, str]) -> tuple[list[Statement], list[Statement]]:
        """The entity's statements and its in-links, with other entities' IRIs made canonical.

        Predicates and classes keep their IRIs, since owl:sameAs equates individuals and not
        classes.
        """
        merged: dict[_Key, Statement] = {}
        for (is_own, predicate, other), one in sorted(self._found.items()):
            if nquads.is_iri(other) and not (is_own and predicate == TYPE):
                one.other = nquads.iri_term(canonical.get(iri := nquads.iri_of(other), iri))
            _merge(merged, (is_own, predicate, one.other), one)
        ordered = sorted(merged.items())
        return [one for key, one in ordered if key[0]], [one for key, one in ordered if not key[0]]


def about(text: bytes, is_wanted: Callable[[bytes], bool]) -> list[bytes]:
    """The triples about some subjects, and about the blank nodes that these triples lead to."""
    by_subject = defaultdict(list)
    for subject, predicate, value, _ in quads_of(text):
        by_subject[subject].append((subject, predicate, value))
    own = [one for name in [*filter(is_wanted, by_subject)] for one in by_subject.pop(name)]
    for _, _, value in own:  # the list grows during the loop
        for node in filter(nquads.is_blank, nquads.term_tokens(value)):
            own += by_subject.pop(node, [])
    return [nquads.statement(*triple) for triple in own]


def _merge(found: dict[_Key, Statement], key: _Key, new: Statement) -> None:
    """Add a statement to `found`. If it is both asserted and inferred, it is shown as asserted."""
    old = found.get(key)
    if old is None or (old.rule and not new.rule):
        found[key] = new
    elif bool(old.rule) == bool(new.rule):
        old.sources |= new.sources
