"""Two states, regrouped by term in a temporary SQLite file, so that neither is held in memory."""

import re
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from hashlib import sha256
from typing import NamedTuple, Protocol, Self

from app import cancellation
from app.archive.split import axiom_owner
from app.archive.split.rules import UNATTACHED_KEY_PREFIX, By, document_of
from app.archive.storage import keys
from app.archive.storage.chains import State
from app.batching import batched
from app.notes import vocabulary as v
from app.notes.descriptions import Description, Pair
from app.rdf import blank, nquads
from app.rdf.display.assertions import TYPE

Row = tuple[str, State, State]
"""A key, with its description before and after."""

_BEFORE, _AFTER, _BOTH = range(3)
_AT_ONCE = 250
_UNATTACHED = b"<" + UNATTACHED_KEY_PREFIX.encode()
_CHILD = re.compile(b"|".join(map(re.escape, v.CHILDREN)))
_XL_LINK = re.compile(
    rb"^(<[^ ]+) (?:%s) (<[^ <]+)" % b"|".join(map(re.escape, v.XL_LABELS)), re.MULTILINE
)

_SCHEMA = """
    PRAGMA journal_mode = OFF; PRAGMA cache_size = -16000;
    CREATE TABLE piece (term BLOB, side INT, hash INT, is_subject INT, key TEXT, text BLOB);
    CREATE INDEX piece_of_term ON piece (term, side, hash, is_subject);
    CREATE TABLE loaded (key TEXT PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE xl (label BLOB, concept BLOB, PRIMARY KEY (label, concept)) WITHOUT ROWID;
    CREATE TABLE changed (term BLOB PRIMARY KEY, fate INT, rank BLOB) WITHOUT ROWID;
"""
_FIND_CHANGED = """
    INSERT OR IGNORE INTO changed (term) SELECT term FROM piece one WHERE side < 2 AND NOT EXISTS (
        SELECT 1 FROM piece twin WHERE (twin.term, twin.side, twin.hash, twin.text)
                                     = (one.term, 1 - one.side, one.hash, one.text))
"""
_LABELS_TO_CONCEPTS = """
    INSERT OR IGNORE INTO changed (term) SELECT concept FROM xl JOIN changed ON term = label;
    DELETE FROM changed WHERE term IN (SELECT label FROM xl EXCEPT SELECT concept FROM xl);
"""
_EXISTS = "EXISTS (SELECT 1 FROM piece WHERE term = changed.term AND side != {} AND is_subject)"
_FIND_FATES = f"UPDATE changed SET fate = {_EXISTS.format(_AFTER)} + 2 * {_EXISTS.format(_BEFORE)}"
_IN_KEY = "EXISTS (SELECT 1 FROM piece WHERE key = ?1 AND side IN ({}, 2))"
_HAS_KEY = f"SELECT {_IN_KEY.format(_BEFORE)}, {_IN_KEY.format(_AFTER)}"
_DISREGARD = """
    UPDATE changed SET fate = 0 WHERE fate IN (1, 2) AND EXISTS (
        SELECT 1 FROM piece WHERE term = changed.term AND instr(text, CAST(term || ? AS BLOB)))
"""


class Fate(IntEnum):
    UNDESCRIBED = 0
    GONE = 1
    NEW = 2
    KEPT = 3
    UNATTACHED = 4


class Filing(NamedTuple):
    """What the repository's rules say about the keys of two states."""

    records: By | None = None
    """The rule of the later state, if it is `document` or `file`."""
    by_file: tuple[bool, bool] = (False, False)
    """Whether the rule is `file`, in the old state and in the new one."""
    is_refiled: bool = False
    """Whether statements went to other keys in between, because the rule changed."""


NO_RULE = Filing()


class Rest(Protocol):
    """Access to the unchanged keys, where a term is described only by its own key or document."""

    def named(self, wanted: Iterable[str], at_once: int = ...) -> Iterable[Row]: ...
    def first_and_last(self) -> Sequence[str]:
        """Of all keys, in their order."""

    def has_key_in(self, start: str) -> bool: ...
    def by_hash(self) -> Iterable[str]:
        """All keys, in the order of their hashes."""

    def having(self, patterns: Sequence[tuple[bytes, bytes]]) -> Iterable[str]:
        """At least the keys that have one of these predicates, with its object if that is given."""

    def matching(self, is_wanted: Callable[[bytes], object]) -> Iterable[str]:
        """The keys whose description passes the test. This reads all descriptions."""


class States:
    """The old and the new state, by term.

    First `add` all keys that may differ, and all other keys too unless there is a `rest`. Then call
    `seal`.
    """

    def __init__(self, rest: Rest | None = None, filing: Filing = NO_RULE) -> None:
        self.filing = filing
        self.file = sqlite3.connect("")
        self.file.executescript(_SCHEMA)
        if filing.records:
            self.file.execute("CREATE INDEX piece_of_key ON piece (key, side, term)")
        self.rest, self._has_children, self._has_xl = rest, False, False
        self.reverted = 0
        """How many keys changed, and changed back."""
        self.is_first = False
        """Whether the old state is the empty one, from before the repository's first write."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def add(self, rows: Iterable[Row]) -> None:
        """Add descriptions. A key may be added twice, once for each state."""
        for key, before, after in rows:
            cancellation.check()
            sides = [(_BOTH, after)] if before == after else [(_BEFORE, before), (_AFTER, after)]
            pieces = [
                (term, side, hash(text), is_subject, key, text)
                for side, state in sides
                for term, is_subject, text in self._by_term(key, state or b"")
            ]
            self.file.executemany("INSERT INTO piece VALUES (?, ?, ?, ?, ?, ?)", pieces)
            if self.rest:
                self.file.execute("INSERT OR IGNORE INTO loaded VALUES (?)", (key,))

    def seal(self) -> None:
        run = self.file.execute
        run(_FIND_CHANGED)
        if self.rest:
            self.load(self._terms("SELECT term FROM changed"))
            self._load_referrers(self.rest)
        if self._has_xl:
            self.file.executescript(_LABELS_TO_CONCEPTS)
        run(_FIND_FATES)
        for kind in v.VARIABLE_TYPES:  # variables are not terms, so are never deleted or relocated
            run(_DISREGARD, (b" %s %s " % (TYPE, kind),))
        # Sort structures with the same terms together, so that an edited one is in the same batch
        # as its old form.
        self.file.create_function("rank_of", 1, _rank)
        run(
            "UPDATE changed SET fate = ?, rank = (SELECT rank_of(text) FROM piece WHERE term = "
            "changed.term) WHERE term BETWEEN ? AND ? AND fate = 0",
            (Fate.UNATTACHED, _UNATTACHED, _UNATTACHED + b"~"),
        )

    def changed(self, *fates: Fate) -> Iterator[bytes]:
        wanted = ", ".join(str(int(fate)) for fate in fates)
        return self._terms(f"SELECT term FROM changed WHERE fate IN ({wanted}) ORDER BY rank, term")

    def pairs(self, terms: Iterable[bytes]) -> Iterator[Pair]:
        for batch in batched(terms, _AT_ONCE):
            self.load(batch)
            for term in batch:
                cancellation.check()
                yield self._with_labels(self._pair(term))

    def texts(self, term: bytes) -> tuple[bytes, bytes]:
        """A loaded term's statements in the old and the new state, for a quick search."""
        rows = self.file.execute("SELECT side, text FROM piece WHERE term = ?", (term,)).fetchall()
        old, new = (b"".join(t for side, t in rows if side != other) for other in (_AFTER, _BEFORE))
        return old, new

    def has_key(self, key: str) -> tuple[bool, bool]:
        """Whether the key has statements, in the old state and in the new one. Only for records."""
        before, after = self.file.execute(_HAS_KEY, (key,)).fetchone()
        return bool(before), bool(after)

    def _terms(self, query: str) -> Iterator[bytes]:
        return (row[0] for row in self.file.execute(query))

    def _by_term(self, key: str, state: bytes) -> Iterator[tuple[bytes, bool, bytes]]:
        """Each term, whether it is a subject here, and its statements."""
        if links := b"skos-xl#" in state and _XL_LINK.findall(state):
            self._has_xl = True
            self.file.executemany("INSERT OR IGNORE INTO xl (concept, label) VALUES (?, ?)", links)
        own, statements = nquads.iri_term(key), nquads.lines(state)
        has_children = _CHILD.search(state) is not None
        self._has_children |= has_children
        # A key may keep its unattached structures, unless the other state may file them elsewhere.
        is_own = not (self.filing.records or self.filing.is_refiled) and all(
            one.startswith((own + b" ", b"_:")) for one in statements
        )
        if is_own and not has_children and not own.startswith(_UNATTACHED):
            yield from [(own, state.startswith(own), state)] * bool(state)
            return
        for term, found in _regrouped(statements, own if is_own else None).items():
            found = _labelled_by_content(found) if self.filing.is_refiled else found
            yield term, any(one.startswith(term + b" ") for one in found), nquads.join(found)

    def load(self, terms: Iterable[bytes]) -> None:
        iris: Iterable[str] = map(nquads.iri_of, terms)
        if self.filing.records:
            iris = (name for iri in iris for name in {iri, document_of(iri)})
        self.load_keys(iris)

    def load_keys(self, names: Iterable[str]) -> None:
        if self.rest:
            is_loaded = "SELECT 1 FROM loaded WHERE key = ?"
            usable = (one for one in names if keys.is_valid(one))
            missing = (one for one in usable if not self.file.execute(is_loaded, (one,)).fetchone())
            for batch in batched(missing, _AT_ONCE):
                self.add(self.rest.named([*dict.fromkeys(batch)]))

    def _load_referrers(self, rest: Rest) -> None:
        """Load unchanged keys that refer to changed terms, if needed. This reads all keys.

        There is no other way to find a label's concept, or a parent that its child does not name.
        """
        unowned = (
            "SELECT DISTINCT term FROM changed JOIN piece USING (term) WHERE instr(text, ?) "
            "AND term NOT IN (SELECT label FROM xl)"
        )
        if self.file.execute(f"{unowned} LIMIT 1", (v.XL_TEXT,)).fetchall():

            def has_label(state: bytes) -> bool:
                is_changed = "SELECT 1 FROM changed WHERE term = ?"
                labels = ((label,) for _, label in _XL_LINK.findall(state))
                return any(self.file.execute(is_changed, one).fetchone() for one in labels)

            self.load_keys(rest.matching(has_label))
        changed = self._terms("SELECT term FROM changed")
        if self._has_children and any(map(_is_moved_from_above, map(self._pair, changed))):
            self.load_keys(rest.matching(_CHILD.search))

    def _pair(self, term: bytes) -> Pair:
        query = "SELECT side, is_subject, key, text FROM piece WHERE term = ?"
        statements, exists, key_candidates = (set[bytes](), set[bytes]()), [False, False], []
        iri = nquads.iri_of(term)
        for side, is_subject, key, text in self.file.execute(query, (term,)):
            is_stub = bool(self.filing.records) and key not in (iri, document_of(iri))
            key_candidates.append((is_stub, not is_subject, side == _BEFORE, key != iri, key))
            for one in (_BEFORE, _AFTER) if side == _BOTH else (side,):
                statements[one].update(nquads.lines(text))
                exists[one] |= bool(is_subject)
        old, new = statements
        removed, added = old - new, new - old
        if self._has_children:
            removed, added = (
                {s for s in side if _child(s) in (None, term)} for side in (removed, added)
            )
        before, after = (Description(term, sorted(statements[n]), exists[n]) for n in (0, 1))
        if key_candidates:
            return Pair(before, after, removed, added, min(key_candidates)[-1])
        is_record = self.filing.records and any(self.has_key(iri))
        return Pair(before, after, removed, added, iri if is_record else None)

    def _with_labels(self, pair: Pair) -> Pair:
        if not self._has_xl:
            return pair
        sides = pair.before, pair.after
        linked = [
            {
                label
                for own, label in _XL_LINK.findall(nquads.join(one.statements))
                if own == one.term
            }
            for one in sides
        ]
        self.load(labels := sorted((linked[0] | linked[1]) - {pair.term}))
        owner = (
            "SELECT min(concept) FROM xl WHERE label = ?1 AND ?1 NOT IN (SELECT concept FROM xl)"
        )
        for label in map(self._pair, labels):
            is_owned = self.file.execute(owner, (label.term,)).fetchone()[0] == pair.term
            for side, said, named in zip(sides, (label.before, label.after), linked, strict=True):
                if label.term in named:
                    side.statements = [*side.statements, *said.statements]
            pair.removed |= label.removed if is_owned else set()
            pair.added |= label.added if is_owned else set()
        return pair


def _regrouped(statements: list[bytes], own: bytes | None) -> dict[bytes, list[bytes]]:
    """Group statements by term, as a dump is split. One that names a child goes to both terms."""
    found: dict[bytes, list[bytes]] = defaultdict(list)
    blanks = []
    for statement in statements:
        if nquads.has_blank_node(statement):
            blanks.append(statement)
            continue
        found[subject := statement.partition(b" ")[0]].append(statement)
        if (child := _child(statement)) and child != subject:
            found[child].append(statement)
    for structure in blank.structures(blanks):
        subjects = [one.partition(b" ")[0] for one in structure if not nquads.is_blank(one)]
        owner = min(subjects, key=lambda one: one[:-1], default=None)
        if owner is None and own and not own.startswith(_UNATTACHED):
            owner = own
        found[owner or axiom_owner.term_of(structure) or _unattached(structure)] += structure
    return found


def _labelled_by_content(statements: list[bytes]) -> list[bytes]:
    """The statements with blank-node labels that do not depend on their key, or on copies."""
    blanks = [*filter(nquads.has_blank_node, statements)]
    forms = {
        blank.labelled_form(one) or blank.canonical_form(one) for one in blank.structures(blanks)
    }
    return sorted({*statements}.difference(blanks).union(blank.label("", forms)))


def _unattached(structure: list[bytes]) -> bytes:
    digest = sha256(blank.canonical_form(structure)).hexdigest()[:24]
    return b"%s%s>" % (_UNATTACHED, digest.encode())


def _child(statement: bytes) -> bytes | None:
    subject, predicate, value, graph = nquads.terms(statement)
    is_named = nquads.is_iri(subject) and nquads.is_iri(value) and not nquads.is_blank(graph)
    return value if predicate in v.CHILDREN and is_named else None


def _is_moved_from_above(pair: Pair) -> bool:
    """Whether a parent has added or dropped the term as a child, without the term saying so."""
    for changed, side in ((pair.removed, pair.before), (pair.added, pair.after)):
        said = {nquads.terms(one)[:3] for one in side.statements}
        for statement in changed if pair.before.exists and pair.after.exists else ():
            parent, predicate, *_ = nquads.terms(statement)
            if _child(statement) and (pair.term, v.CHILDREN[predicate], parent) not in said:
                return True
    return False


def _rank(text: bytes) -> bytes:
    return sha256(b"".join(sorted(set(re.findall(rb"<[^ ]+>", text))))).digest()[:8]
