"""Joining the changed terms of a record, under the rules `document` and `file`.

Terms are compared first, in the union of all keys. So what several records repeat changes once, and
what only went to another key does not change. Each changed term is then assigned to one record,
which takes its place among the changed terms. The terms of a vocabulary stay by themselves.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from app.archive.split.rules import DEFAULT_GRAPH_KEY, UNATTACHED_KEY_PREFIX, By, document_of
from app.notes import vocabulary as v
from app.notes.descriptions import Pair, RecordDescription
from app.notes.states import Fate, States
from app.rdf import labels, nquads

_SCHEMA = """
    CREATE TABLE record (term BLOB PRIMARY KEY, fate INT) WITHOUT ROWID;
    CREATE TABLE part (term BLOB PRIMARY KEY, record BLOB) WITHOUT ROWID;
    CREATE INDEX part_of_record ON part (record);
"""
_REPLACE_PARTS = """
    DELETE FROM changed WHERE term IN (SELECT term FROM part);
    INSERT OR REPLACE INTO changed (term, fate) SELECT term, fate FROM record;
"""
# The keys that say something else about a term than they did.
_CHANGED_IN = """
    SELECT DISTINCT key FROM piece one WHERE term = ? AND side < 2 AND NOT EXISTS (
        SELECT 1 FROM piece twin INDEXED BY piece_of_key
        WHERE (twin.key, twin.side, twin.term, twin.text)
            = (one.key, 1 - one.side, one.term, one.text))
    ORDER BY key
"""
_ONE_SIDED_KEYS = (
    "SELECT key FROM piece GROUP BY key HAVING min(side) = max(side) AND max(side) < 2"
)
_OF_DOCUMENT = "(term = ? OR term > ? AND term < ?) AND is_subject"
_NO_RECORDS = (UNATTACHED_KEY_PREFIX, DEFAULT_GRAPH_KEY)


class Records:
    def __init__(self, states: States) -> None:
        """`states` must be sealed. Without one of the two rules, there are no records."""
        self._states, self._run, self._by = states, states.file.execute, states.filing.records
        self._is_record = lru_cache(1 << 12)(self._is_no_vocabulary)
        if self._by:
            states.file.executescript(_SCHEMA)
            self._assign_parts()
            states.file.executescript(_REPLACE_PARTS)

    def __contains__(self, term: bytes) -> bool:
        query = "SELECT 1 FROM record WHERE term = ?"
        return bool(self._by and self._run(query, (term,)).fetchone())

    def pairs(self, terms: Iterable[bytes]) -> Iterator[Pair]:
        """Like `States.pairs`, but a record's pair is about its main thing, and has its parts."""
        if not self._by:
            return self._states.pairs(terms)
        return (self._pair(one) if one in self else self._plain(one) for one in terms)

    def _plain(self, term: bytes) -> Pair:
        return next(self._states.pairs([term]))

    def _assign_parts(self) -> None:
        states = self._states
        for pair in states.pairs(states.changed(*Fate)):
            if not (pair.removed or pair.added) and pair.before.exists == pair.after.exists:
                # Its statements only went to other keys, so it is part of no change.
                self._run("INSERT INTO part VALUES (?, NULL)", (pair.term,))
            elif key := self._record_of(pair):
                self._run("INSERT INTO part VALUES (?, ?)", (pair.term, nquads.iri_term(key)))
                self._add(key)
        if all(states.filing.by_file) and not states.filing.is_refiled:
            # A record comes or goes even if its stubs in other files say all that it says.
            for (key,) in self._run(_ONE_SIDED_KEYS):
                if self._is_record(key):
                    self._add(key)

    def _add(self, key: str) -> None:
        if (record := nquads.iri_term(key)) not in self:
            before, after = self._exists(key)
            self._run("INSERT INTO record VALUES (?, ?)", (record, before + 2 * after))

    def _exists(self, key: str) -> list[bool]:
        """Whether the record exists in each state. Under `file`, its stubs are not enough."""
        query = f"SELECT 1 FROM piece WHERE {_OF_DOCUMENT} AND side != ? LIMIT 1"
        sides = zip(self._states.has_key(key), self._states.filing.by_file, (1, 0), strict=True)
        return [
            is_key or not (by_file or self._run(query, (*_range(key), other)).fetchone() is None)
            for is_key, by_file, other in sides
        ]

    def _record_of(self, pair: Pair) -> str | None:
        """The key of the record that reports a term's changes. None if the term does so itself."""
        iri, has_key = nquads.iri_of(pair.term), self._states.has_key
        if self._by is By.DOCUMENT:
            return document_of(iri) if self._is_record(document_of(iri)) else None
        home = next((key for key in (iri, document_of(iri)) if any(has_key(key))), None)
        if (home and not self._is_record(home)) or (not home and _is_declared(pair)):
            return None
        holders: list[str] = [key for (key,) in self._run(_CHANGED_IN, (pair.term,))]
        is_repeated = (
            pair.before.exists
            and pair.after.exists
            and sum(all(has_key(key)) for key in holders) > 1
        )
        if home in holders or is_repeated or not holders or not all(map(self._is_record, holders)):
            return home
        return holders[0]

    def _is_no_vocabulary(self, key: str) -> bool:
        """Whether the key is a record. One term of a vocabulary may be its main thing."""
        if key.startswith(_NO_RECORDS):
            return False
        terms = others = 0
        for pair in self._states.pairs(self._own_subjects(key)):
            sides = pair.before, pair.after
            is_term = any(one.is_of_vocabulary for one in sides)
            terms, others = terms + is_term, others + (not is_term)
            if terms > 1 or any(not labels.HEADERS.isdisjoint(one.types) for one in sides):
                return False
        if self._by is By.DOCUMENT:
            return bool(others) or not terms
        rest = [one for one in self._subjects(key) if document_of(nquads.iri_of(one)) != key]
        if not terms + others:  # the key names none of its subjects
            return not any(one.latest.is_of_vocabulary for one in self._states.pairs(rest))
        query = "SELECT 1 FROM piece WHERE key = ? AND instr(text, ?) LIMIT 1"
        is_ontology = self._run(query, (key, v.IS_AN_ONTOLOGY)).fetchone()
        return not is_ontology and bool(others or rest or self._has_stubs(key))

    def _has_stubs(self, key: str) -> bool:
        query = "SELECT 1 FROM piece WHERE term = ? AND key != ? AND is_subject LIMIT 1"
        return any(self._run(query, (one, key)).fetchone() for one in self._own_subjects(key))

    def _own_subjects(self, key: str) -> list[bytes]:
        query = f"SELECT DISTINCT term FROM piece WHERE {_OF_DOCUMENT}"
        found = [term for (term,) in self._run(query, _range(key))]
        if self._by is By.DOCUMENT:
            return found
        has_key = self._states.has_key  # under `file`, a fragment may be a key of its own
        return [one for one in found if (iri := nquads.iri_of(one)) == key or not any(has_key(iri))]

    def _subjects(self, key: str) -> list[bytes]:
        query = "SELECT DISTINCT term FROM piece WHERE key = ? AND is_subject"
        return [term for (term,) in self._run(query, (key,))]

    def _pair(self, record: bytes) -> Pair:
        key = nquads.iri_of(record)
        own = self._own_subjects(key) or self._subjects(key)
        changed = {t for (t,) in self._run("SELECT term FROM part WHERE record = ?", (record,))}
        pairs = {one.term: one for one in self._states.pairs(sorted({*own, *changed}))}
        terms = [one for one in own if pairs[one].latest.is_of_vocabulary]
        said = (statement for one in own for statement in pairs[one].latest.statements)
        main = terms[0] if terms else labels.main_thing(record, said)
        parts = [one for one in pairs.values() if one.term in changed]
        kept = [one.latest for one in pairs.values() if one.term not in changed]
        existed, exists = self._exists(key)
        return Pair(
            RecordDescription(record, main, [*(one.before for one in parts), *kept], existed),
            RecordDescription(record, main, [*(one.after for one in parts), *kept], exists),
            {statement for one in parts for statement in one.removed},
            {statement for one in parts for statement in one.added},
            key,
            sorted(changed),
        )


def _range(key: str) -> tuple[bytes, bytes, bytes]:
    """The values for `_OF_DOCUMENT`."""
    own = nquads.iri_term(key)
    return own, own[:-1] + b"#", own[:-1] + b"$"


def _is_declared(pair: Pair) -> bool:
    """Whether it is a class, a property or a shape. Records often have stubs of concepts."""
    return not v.SCHEMA_TYPES.isdisjoint(pair.before.types + pair.after.types)
