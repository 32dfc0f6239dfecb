"""Questions about the two states that reach beyond the terms that changed.

Each is answered when it is first asked, and reads only the keys that the pattern index names for
it. So notes that need none of them read only what changed.
"""

import re
from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import islice
from typing import NamedTuple

from app.archive.storage import keys
from app.notes import vocabulary as v
from app.notes.descriptions import Pair
from app.notes.states import Fate, States
from app.rdf import nquads
from app.rdf.display.assertions import TYPE
from app.rdf.prefixes import terms

_SAMPLE = 100  # terms of each state
_SCHEMA = """
    CREATE TABLE link (kind TEXT, value BLOB, term BLOB, PRIMARY KEY (kind, value, term))
        WITHOUT ROWID;
    CREATE TABLE lost_label (label BLOB, term BLOB, PRIMARY KEY (label, term)) WITHOUT ROWID;
"""


def any_of(names: Iterable[bytes]) -> bytes:
    return b"(?:%s)" % b"|".join(map(re.escape, sorted(names)))


class _Links(NamedTuple):
    """A way in which descriptions refer to other terms."""

    kind: str
    predicates: list[bytes]
    """Only descriptions with one of these are looked at."""
    through_lists: list[bytes]
    """If a description has one of these, the members of its lists count too."""


_FIRST, _SUBCLASS = terms("rdf:first rdfs:subClassOf")
_OF_OWL = _Links(
    "owl",
    terms("owl:equivalentClass owl:equivalentProperty owl:inverseOf owl:propertyDisjointWith")
    + terms("owl:disjointWith owl:members owl:disjointUnionOf"),
    terms("owl:members owl:disjointUnionOf owl:unionOf"),
)
_SHAPE_LISTS = terms("sh:or sh:and sh:xone")
_OF_SHAPES = _Links(
    "shape", terms("sh:property sh:node sh:not sh:qualifiedValueShape") + _SHAPE_LISTS, _SHAPE_LISTS
)
_TARGETS = _Links("target", sorted(v.TARGETS), [])
_CHILDREN = _Links("child", [_SUBCLASS], [])
_LABEL = re.compile(rb'^(<[^ ]+) %s (".*"\S*)(?: <\S+)? \.$' % any_of(v.NAMES), re.MULTILINE)

Sample = list[tuple[bytes, bytes]]
"""Terms, each with its statements."""


class Lookups:
    def __init__(self, states: States) -> None:
        """`states` must be sealed."""
        self._states, self._run, self.is_first = states, states.file.execute, states.is_first
        self.pair = lru_cache(2048)(self._pair)
        self._scanned: dict[str, int] = {}
        """For each kind of link, the last piece that was searched for it."""
        states.file.executescript(_SCHEMA)

    def _pair(self, term: bytes) -> Pair:
        return next(self._states.pairs([term]))

    def is_known(self, term: bytes) -> bool:
        """Whether either state has anything on a term that was prefetched."""
        return bool(self._run("SELECT 1 FROM piece WHERE term = ?", (term,)).fetchone())

    def has_term_in(self, namespace: bytes) -> bool:
        """`namespace` is the start of a term."""
        query = "SELECT 1 FROM piece WHERE term >= ? AND term < ? AND is_subject LIMIT 1"
        if self._run(query, (namespace, namespace + b"\xff")).fetchone():
            return True
        rest = self._states.rest
        return bool(rest and rest.has_key_in(nquads.iri_of(namespace + b">").removesuffix("#")))

    def prefetch(self, names: Iterable[bytes]) -> None:
        self._states.load(names)

    @cached_property
    def first_and_last(self) -> list[bytes]:
        """The repository's first and last key. Empty where the states are not read by key."""
        return [*map(nquads.iri_term, rest.first_and_last())] if (rest := self._states.rest) else []

    @cached_property
    def sample(self) -> tuple[Sample, Sample]:
        """The terms of the old and the new state with the lowest hashes, so a fixed random set."""
        if rest := self._states.rest:
            found: tuple[Sample, Sample] = ([], [])
            for key, *both in rest.named(islice(rest.by_hash(), 20 * _SAMPLE), _SAMPLE):
                for sample, text in zip(found, both, strict=True):
                    if (
                        text
                        and (term := nquads.iri_term(key))[:-1] in text
                        and len(sample) < _SAMPLE
                    ):
                        sample.append((term, text))
                if min(map(len, found)) == _SAMPLE:
                    break
            return found
        self._states.file.create_function("hashed", 1, lambda one: keys.hashed(nquads.iri_of(one)))
        query = "SELECT term, text FROM piece WHERE side != ? AND is_subject ORDER BY hashed(term)"
        old, new = (self._run(f"{query} LIMIT {_SAMPLE}", (other,)).fetchall() for other in (1, 0))
        return old, new

    @property
    def are_most_gone(self) -> bool:
        is_gone = "SELECT 1 FROM changed WHERE term = ? AND fate = ?"
        gone = sum(bool(self._run(is_gone, (t, Fate.GONE)).fetchone()) for t, _ in self.sample[0])
        return 2 * gone > len(self.sample[0])

    @cached_property
    def headers(self) -> list[bytes]:
        """The ontologies that either state declares."""
        self._load([(TYPE, v.ONTOLOGY)])
        query = "SELECT DISTINCT term FROM piece WHERE instr(text, CAST(term || ? AS BLOB))"
        return sorted(term for (term,) in self._run(query, (v.IS_AN_ONTOLOGY,)))

    @cached_property
    def has_merged_imports(self) -> bool:
        """Whether modules that the old state only imported seem to be a part of the new one.

        The sign is that an import went, and terms that the old state did not declare now are.
        """
        for header in map(self.pair, self.headers):
            gone = {*header.before.terms_of([v.IMPORTS])} - {*header.after.terms_of([v.IMPORTS])}
            if any(not self.pair(one).before.exists for one in gone):
                return any(
                    [b"%s %s " % (term, TYPE) in text for text in self._states.texts(term)]
                    == [False, True]
                    for term in self._states.changed(Fate.KEPT)
                )
        return False

    @cached_property
    def has_shapes(self) -> bool:
        self._load([(TYPE, one) for one in v.SHAPE_TYPES] + [(one, b"") for one in v.TARGETS])
        query = "SELECT 1 FROM piece WHERE instr(text, ?) LIMIT 1"
        return bool(self._run(query, (b"<http://www.w3.org/ns/shacl#",)).fetchone())

    def linking_to(self, term: bytes) -> set[bytes]:
        """The terms whose descriptions make this one equivalent, inverse or disjoint."""
        return self._linked(_OF_OWL, [term])

    def shapes_using(self, shape: bytes) -> set[bytes]:
        return self._linked(_OF_SHAPES, [shape])

    def shapes_with_targets(self, names: Iterable[bytes]) -> set[bytes]:
        return self._linked(_TARGETS, names)

    def subclasses(self, classes: list[bytes]) -> set[bytes]:
        self._load([(_SUBCLASS, one) for one in classes])
        self._scan(_CHILDREN)
        return self._linked(_CHILDREN, classes)

    def that_lost_label(self, label: bytes) -> set[bytes]:
        """The terms that are still there, and no longer have this label."""
        if "label" not in self._scanned:
            self._scanned["label"] = 0
            insert = "INSERT OR IGNORE INTO lost_label (term, label) VALUES (?, ?)"
            for term in self._states.changed(Fate.KEPT):
                had, has = (set(_LABEL.findall(text)) for text in self._states.texts(term))
                self._states.file.executemany(insert, had - has)
        query = "SELECT term FROM lost_label WHERE label = ?"
        return {term for (term,) in self._run(query, (label,))}

    def _linked(self, links: _Links, values: Iterable[bytes]) -> set[bytes]:
        if links.kind not in self._scanned:
            self._load([(predicate, b"") for predicate in links.predicates])
            self._scan(links)
        query = "SELECT term FROM link WHERE kind = ? AND value = ?"
        return {term for one in values for (term,) in self._run(query, (links.kind, one))}

    def _load(self, patterns: list[tuple[bytes, bytes]]) -> None:
        if rest := self._states.rest:
            self._states.load_keys(rest.having(patterns))

    def _scan(self, links: _Links) -> None:
        """Note the links in the pieces that were loaded since the last time."""
        plain, listed = (
            re.compile(rb" %s (<[^ <]+)" % any_of(predicates))
            for predicates in (links.predicates, [*links.predicates, _FIRST])
        )
        has_any = " OR ".join(["instr(text, ?)"] * len(links.predicates))
        query = f"SELECT term, text FROM piece WHERE rowid > ? AND ({has_any})"
        pieces = self._run(query, (self._scanned.get(links.kind, 0), *links.predicates))
        rows = (
            (links.kind, value, term)
            for term, text in pieces
            for value in (
                listed if any(map(text.__contains__, links.through_lists)) else plain
            ).findall(text)
        )
        self._states.file.executemany("INSERT OR IGNORE INTO link VALUES (?, ?, ?)", rows)
        (self._scanned[links.kind],) = self._run(
            "SELECT coalesce(max(rowid), 0) FROM piece"
        ).fetchone()
