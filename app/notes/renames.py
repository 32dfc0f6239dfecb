"""Pairing terms that are gone with new ones, by what they say.

A wrong pairing is worse than a missed one. So two terms are paired only if they share something
that no other term has among those that went and came, and the surer signs are tried first.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from hashlib import sha256

from app.notes import vocabulary as v
from app.notes.changes import Evidence
from app.notes.descriptions import Description
from app.notes.lookups import Lookups, any_of
from app.notes.records import Records
from app.notes.states import Fate, States
from app.rdf import nquads
from app.rdf.display.assertions import TYPE, rewritten

_MIN_DEFINITION = 16  # characters. A shorter one, such as "To be done.", says too little
_PARENT = re.compile(rb"^(<[^ ]+) %s (<[^ ]+)" % any_of(v.PARENTS), re.MULTILINE)
_SCHEMA = """
    CREATE TABLE sign (evidence TEXT, digest BLOB, fate INT, term BLOB);
    CREATE INDEX by_sign ON sign (evidence, digest, fate, term);
"""
_IS_FREE = "term NOT IN (SELECT old FROM relocation) AND term NOT IN (SELECT new FROM relocation)"
# A sign counts only if no other term has it, even one that is paired already. And a term with
# several signs, such as labels in two languages, must get the same partner from each.
_UNIQUE = f"""
    WITH pair AS (
        SELECT DISTINCT max(CASE fate WHEN {Fate.GONE:d} THEN term END) AS old,
               max(CASE fate WHEN {Fate.NEW:d} THEN term END) AS new
        FROM sign WHERE evidence = ?1 GROUP BY digest
        HAVING count(*) = 2 AND count(DISTINCT fate) = 2)
    INSERT OR IGNORE INTO relocation SELECT old, new, NULL, ?1 FROM pair
    WHERE old IN (SELECT old FROM pair GROUP BY old HAVING count(*) = 1)
      AND new IN (SELECT new FROM pair GROUP BY new HAVING count(*) = 1)
"""

_Place = tuple[bytes, frozenset[bytes]]
"""A label, and the parents under which a term has it."""


class Renames:
    def __init__(
        self, states: States, records: Records, lookups: Lookups, renamed: Callable[[bytes], bytes]
    ) -> None:
        self._states, self._records, self._lookups = states, records, lookups
        self._run, self._renamed = states.file.execute, renamed
        self._parents: dict[bytes, list[bytes]] = {}
        self._sorts: dict[bytes, bytes] = {}

    def find(self) -> None:
        """Add the pairs to the table `relocation`."""
        self._states.file.executescript(_SCHEMA)
        for fate in (Fate.GONE, Fate.NEW):
            left = self._run(f"SELECT term FROM changed WHERE fate = ? AND {_IS_FREE}", (fate,))
            for pair in self._records.pairs(term for (term,) in left):
                term = pair.after.record or pair.term
                rows = {
                    (str(how), sign, fate, term) for how, sign in self._signs(pair.latest, fate)
                }
                self._states.file.executemany("INSERT INTO sign VALUES (?, ?, ?, ?)", rows)
            if not (self._sorts or self._run("SELECT 1 FROM sign LIMIT 1").fetchone()):
                return
        for evidence in (Evidence.CONTENT, Evidence.DEFINITION):
            self._run(_UNIQUE, (str(evidence),))
        self._pair_by_parents()
        while self._pair_by_children():
            self._pair_by_parents()
        is_left = f"SELECT 1 FROM sign WHERE evidence = ? AND {_IS_FREE}"
        if self._run(is_left, (str(Evidence.LABEL),)).fetchone() and self._lookups.are_most_gone:
            self._run(_UNIQUE, (str(Evidence.LABEL),))
            self._pair_by_parents()

    def _signs(self, term: Description, fate: Fate) -> Iterator[tuple[Evidence, bytes]]:
        if fate is Fate.GONE and term.is_deprecated and term.replacements:
            return  # it says what replaces it
        if digest := self._fingerprint(term):
            yield Evidence.CONTENT, digest
        if not term.is_of_vocabulary or term.is_deprecated or v.ONTOLOGY in term.types:
            return
        sort = bytes(not one.isdisjoint(term.types) for one in (*v.DECLARATIONS, v.SHAPE_TYPES))
        for text in _texts(term, term.values.keys() & v.DEFINITIONS or v.DESCRIPTIONS):
            if len(text) >= _MIN_DEFINITION:
                yield Evidence.DEFINITION, sha256(sort + text.encode(errors="replace")).digest()
        self._parents[term.record or term.term] = term.parents
        self._sorts[term.record or term.term] = sort
        for text in _texts(term, v.NAMES):
            yield Evidence.LABEL, sort + text.casefold().encode(errors="replace")

    def _fingerprint(self, term: Description) -> bytes | None:
        """A hash of what identifies a term. For an instance that is all it has, as names repeat."""
        if v.NAMES.isdisjoint(term.values):
            return None
        if term.record and not term.is_of_vocabulary:
            relative = partial(within, term.record, b"<>")
            stated = (one for one in term.assertions if one.predicate not in v.STAMPS)
            return b"%d" % hash(frozenset(rewritten(one, relative) for one in stated))
        defining = term.values.keys() & (v.DEFINITIONS | v.DESCRIPTIONS) or v.PARENTS
        compared = {TYPE, *v.NAMES, *defining} if term.is_of_vocabulary else set(term.values)
        said = sorted(
            (self._renamed(predicate), self._renamed(value) if value.startswith(b"<") else value)
            for predicate in compared - v.STAMPS
            for value in term.terms_of([predicate])
        )
        return sha256(repr(said).encode()).digest()

    def _pair_by_parents(self) -> None:
        """Pair terms with the same label and parents. Each pair may then pair its children."""
        labels: dict[Fate, dict[bytes, list[bytes]]] = {Fate.GONE: {}, Fate.NEW: {}}
        free = f"SELECT fate, term, digest FROM sign WHERE evidence = ? AND {_IS_FREE}"
        for fate, term, label in self._run(free, (str(Evidence.LABEL),)):
            if self._parents[term]:
                labels[fate].setdefault(term, []).append(label)
        places: dict[Fate, dict[_Place, set[bytes]]] = {fate: defaultdict(set) for fate in labels}
        children = defaultdict(list)

        def enter(fate: Fate, term: bytes) -> list[_Place]:
            parents = self._parents[term]
            above = frozenset(map(self._renamed, parents) if fate is Fate.GONE else parents)
            own = [(label, above) for label in labels[fate][term]]
            for place in own:
                places[fate][place].add(term)
            return own

        for term in labels[Fate.NEW]:
            enter(Fate.NEW, term)
        for term in labels[Fate.GONE]:
            for parent in self._parents[term]:
                children[parent].append(term)
        waiting = sorted(labels[Fate.GONE])
        while waiting:
            entered, waiting = {term: enter(Fate.GONE, term) for term in waiting}, []
            for old, own in entered.items():
                partners = {new for place in own for new in places[Fate.NEW].get(place, ())}
                if len(partners) == 1 and all(len(places[Fate.GONE][one]) == 1 for one in own):
                    row = old, *partners, str(Evidence.PARENTS)
                    if self._run(
                        "INSERT OR IGNORE INTO relocation VALUES (?, ?, NULL, ?)", row
                    ).rowcount:
                        waiting += children[old]

    def _pair_by_children(self) -> bool:
        """Pair a term with the one that took its place above several others. False if none did."""
        paired = {one for row in self._run("SELECT old, new FROM relocation") for one in row}
        places: dict[object, tuple[list[bytes], list[bytes]]] = defaultdict(lambda: ([], []))
        for side, children_of in enumerate(self._children):
            current = self._renamed if side == 0 else bytes
            for term, children in children_of.items():
                if term not in paired and len(children) > 1:
                    around = (
                        frozenset(map(current, one)) for one in (self._parents[term], children)
                    )
                    places[self._sorts[term], *around][side].append(term)
        rows = [
            (*old, *new, str(Evidence.CHILDREN))
            for old, new in places.values()
            if len(old) == len(new) == 1
        ]
        self._states.file.executemany("INSERT INTO relocation VALUES (?, ?, NULL, ?)", rows)
        return bool(rows)

    @cached_property
    def _children(self) -> tuple[dict[bytes, set[bytes]], dict[bytes, set[bytes]]]:
        """Of the terms that went and of those that came, the children that both states have."""
        found: tuple[dict[bytes, set[bytes]], ...] = (defaultdict(set), defaultdict(set))
        for child in self._states.changed(Fate.KEPT) if self._sorts else ():
            had, has = (set(_PARENT.findall(text)) for text in self._states.texts(child))
            for side, links in zip(found, (had - has, has - had), strict=True):
                for own, parent in links:
                    if own == child and parent in self._sorts:
                        side[parent].add(child)
        fates = "SELECT fate FROM changed WHERE term = ?"
        old, new = (
            {t: own for t, own in side.items() if self._run(fates, (t,)).fetchone() == (fate,)}
            for side, fate in zip(found, (Fate.GONE, Fate.NEW), strict=True)
        )
        return old, new


def _texts(term: Description, predicates: frozenset[bytes] | set[bytes]) -> set[str]:
    literals = (one for one in term.terms_of(predicates) if one.startswith(b'"'))
    return {" ".join(nquads.literal_of(one)[0].split()) for one in literals} - {""}


def within(old: bytes, new: bytes, iri: bytes) -> bytes:
    """The IRI that a part of the record `old` has in the record `new`."""
    if iri == old or iri.startswith((old[:-1] + b"#", old[:-1] + b"/")):
        return new[:-1] + iri[len(old) - 1 :]
    return iri
