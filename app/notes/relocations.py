"""Detecting relocations: deleted terms that are the same as new terms under another IRI.

If terms keep the end of their IRI and are mostly alike, their namespace has moved. The terms that
are then left are paired by what they say, in `renames.py`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

from app import cancellation
from app.notes import vocabulary as v
from app.notes.changes import Evidence
from app.notes.lookups import Lookups
from app.notes.pair_edits import shared_start
from app.notes.records import Records
from app.notes.renames import Renames, within
from app.notes.states import Fate, States
from app.rdf.display.assertions import TYPE, Assertion, Assertions, rewritten

_SAMPLE = 20  # terms that are compared to decide whether a namespace has moved
_MAX_MOVES = 100
_BOUNDARY = re.compile(rb"(?<=[/#:])(?!>)|(?<=_)(?=\d+>)")
_AUTHORITY = re.compile(rb"<[^/]*//[^/#]*[/#]")
_WORD = re.compile(rb"[/#:][^\d/#:]{3,}\d?>$")

_SCHEMA = """
    CREATE TABLE arrival (backwards BLOB PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE candidate (source BLOB, target BLOB, tail BLOB, PRIMARY KEY (source, target, tail))
        WITHOUT ROWID;
    CREATE TABLE relocation (old BLOB PRIMARY KEY, new BLOB UNIQUE, move INT, evidence TEXT)
        WITHOUT ROWID;
"""


@dataclass(frozen=True)
class Move:
    """Several terms have moved from one namespace to another. Both namespaces begin with `<`."""

    source: bytes
    target: bytes
    size: int


class Relocations:
    def __init__(self, states: States, records: Records, lookups: Lookups) -> None:
        self._states, self._records, self._run = states, records, states.file.execute
        self.moves: list[Move] = []
        self.renamed = lru_cache(1 << 14)(self._renamed)
        self.former = lru_cache(1 << 14)(self._former)
        states.file.executescript(_SCHEMA)
        if all(next(states.changed(fate), None) for fate in (Fate.GONE, Fate.NEW)):
            self._find_moves()
            Renames(states, records, lookups, self._renamed).find()
        self._is_empty = self._run("SELECT 1 FROM relocation LIMIT 1").fetchone() is None

    def __iter__(self) -> Iterator[tuple[bytes, bytes]]:
        return iter(self._run("SELECT old, new FROM relocation"))

    def has(self, term: bytes) -> bool:
        query = "SELECT 1 FROM relocation WHERE old = ?1 OR new = ?1"
        return not self._is_empty and self._run(query, (term,)).fetchone() is not None

    def move_of(self, old: bytes) -> int | None:
        """The position in `moves` of the move that a term was part of, if any."""
        found = self._run("SELECT move FROM relocation WHERE old = ?", (old,)).fetchone()
        return found[0] if found else None

    def evidence(self, old: bytes) -> Evidence:
        found = self._run("SELECT evidence FROM relocation WHERE old = ?", (old,)).fetchone()
        return Evidence(found[0]) if found and found[0] else Evidence.NAMESPACE

    def in_new_terms(self, old: Assertion) -> Assertion:
        return old if self._is_empty else rewritten(old, self.renamed)

    def followed(self, old: Assertion, new: Assertions) -> Assertion:
        """Rewrite an old assertion with the IRIs that its terms have been relocated to.

        An IRI that nothing describes may or may not have moved with its namespace, so both are
        tried.
        """
        if self._is_empty:
            return old
        if (found := rewritten(old, self.renamed)) in new:
            return found
        whole = rewritten(old, self.moved)
        return whole if whole in new else found

    def moved(self, iri: bytes) -> bytes:
        if (found := self.renamed(iri)) != iri:
            return found
        move = next((one for one in self.moves if iri.startswith(one.source)), None)
        return _swapped(move.source, move.target, iri) if move else iri

    def _former(self, iri: bytes) -> bytes:
        query = "SELECT old FROM relocation WHERE new = ?"
        found = not self._is_empty and self._run(query, (iri,)).fetchone()
        return found[0] if found else iri

    def _renamed(self, iri: bytes) -> bytes:
        found = self._run("SELECT new FROM relocation WHERE old = ?", (iri,)).fetchone()
        if not found and self._states.filing.records:  # a part goes with its record
            query = "SELECT old, new FROM part JOIN relocation ON old = record WHERE term = ?"
            for old, new in self._run(query, (iri,)):
                return within(old, new, iri)
        return found[0] if found else iri

    def _find_moves(self) -> None:
        file, states = self._states.file, self._states
        file.executemany(
            "INSERT INTO arrival VALUES (?)", ((t[::-1],) for t in states.changed(Fate.NEW))
        )
        found = filter(None, map(self._candidate, states.changed(Fate.GONE)))
        file.executemany("INSERT INTO candidate VALUES (?, ?, ?)", found)
        votes = "SELECT source, target FROM candidate GROUP BY 1, 2 ORDER BY count(*) DESC, 1, 2"
        for source, target in self._run(votes):
            query = "SELECT tail FROM candidate WHERE source = ? AND target = ?"
            tails = [tail for (tail,) in self._run(f"{query} LIMIT {_SAMPLE}", (source, target))]
            if not self._are_alike(source, target, tails):
                continue
            if len(tails) > 1 and len(self.moves) < _MAX_MOVES:
                self._move_all(source, target)
            else:
                pairs = ((source + t, target + t) for (t,) in self._run(query, (source, target)))
                file.executemany(
                    "INSERT OR IGNORE INTO relocation VALUES (?, ?, NULL, NULL)", pairs
                )

    def _candidate(self, old: bytes) -> tuple[bytes, bytes, bytes] | None:
        """Find the new term that shares the longest ending with `old`.

        Returns the old beginning, the new beginning and the shared ending.
        """
        cancellation.check()
        nearest = (
            "SELECT max(backwards) FROM arrival WHERE backwards < ?1 UNION ALL "
            "SELECT min(backwards) FROM arrival WHERE backwards > ?1"
        )
        found = [one for (one,) in self._run(nearest, (old[::-1],)) if one]
        shared, new = max((shared_start(old[::-1], one), one[::-1]) for one in found)
        host = _AUTHORITY.match(old)
        for boundary in _BOUNDARY.finditer(old, max(len(old) - shared, host.end() if host else 0)):
            tail = old[boundary.start() :]
            if _BOUNDARY.match(new, len(new) - len(tail)):
                return old.removesuffix(tail), new.removesuffix(tail), tail
        return None

    def _are_alike(self, source: bytes, target: bytes, tails: list[bytes]) -> bool:
        if source.partition(b":")[2] == target.partition(b":")[2]:  # http and https
            return True
        olds, news = (self._records.pairs([start + t for t in tails]) for start in (source, target))
        swap = partial(_swapped, source, target)
        alike = 0
        for old, new in zip(olds, news, strict=True):
            was, now = (
                {one for one in side.assertions if one.predicate not in (TYPE, *v.STAMPS)}
                for side in (old.before, new.after)
            )
            kept = sum(one in now or rewritten(one, swap) in now for one in was)
            # In a vocabulary, a local name that is a word identifies a term. A number does not.
            has_same_name = new.after.is_of_vocabulary and bool(_WORD.search(new.term) or not was)
            has_same_name &= old.before.is_of_vocabulary
            alike += has_same_name or kept > len(was) / 2
        return alike >= len(tails) / 2

    def _move_all(self, source: bytes, target: bytes) -> None:
        number = len(self.moves)
        self._run(
            "INSERT OR IGNORE INTO relocation SELECT old.term, new.term, :number, NULL "
            "FROM changed old "
            "JOIN changed new ON new.term = CAST(:target || substr(old.term, :start) AS BLOB) "
            "WHERE old.term > :source AND old.term < :end AND old.fate = :gone AND new.fate = :new",
            {"number": number, "source": source, "target": target, "start": len(source) + 1}
            | {"end": source + b"\xff", "gone": Fate.GONE, "new": Fate.NEW},
        )
        query = "SELECT min(old), max(old), count(*) FROM relocation WHERE move = ?"
        first, last, count = self._run(query, (number,)).fetchone()
        if count < 2:
            self._run("UPDATE relocation SET move = NULL WHERE move = ?", (number,))
            return
        common = first[: shared_start(first, last)]
        namespace = common[: max(len(source), common.rfind(b"/") + 1, common.rfind(b"#") + 1)]
        self.moves.append(Move(namespace, _swapped(source, target, namespace), count))


def _swapped(source: bytes, target: bytes, iri: bytes) -> bytes:
    return target + iri[len(source) :] if iri.startswith(source) else iri
