"""Finding what stands for a term that is gone or deprecated, through any number of steps."""

import re
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from app.notes import vocabulary as v
from app.notes.changes import Evidence
from app.notes.descriptions import Description, replacement
from app.notes.lookups import Lookups, any_of
from app.notes.relocations import Relocations
from app.notes.states import Fate, States
from app.rdf import nquads

_MAX_STEPS = 50
_CLAIM = re.compile(
    rb'^(<[^ ]+) (%s) (<[^ ]+|".*"\S*)(?: <\S+)? \.$' % any_of(v.REPLACES | v.EXACT_SYNONYMS),
    re.MULTILINE,
)
_SCHEMA = "CREATE TABLE claim (name BLOB, term BLOB, PRIMARY KEY (name, term)) WITHOUT ROWID"


class Successor(NamedTuple):
    terms: list[bytes]
    evidence: Evidence
    """After several steps, that of the least sure one."""


class LastSeen(NamedTuple):
    description: Description
    deprecated_since: str | None


class Past(Protocol):
    """What an archive knows beyond the two states."""

    def last_seen(self, term: bytes, key: str | None) -> LastSeen | None:
        """The term as it was just before it went."""

    def successor(self, term: bytes, key: str | None) -> Successor | None:
        """What took the term's place in the release in which it went."""


class Successors:
    def __init__(
        self, states: States, lookups: Lookups, relocations: Relocations, past: Past | None
    ) -> None:
        self._states, self._pair, self._relocations = states, lookups.pair, relocations
        self._past, self._has_claims = past, False

    def of(self, term: bytes) -> Successor | None:
        """The terms that stand for `term` in the new state. None if a step leads nowhere."""
        if (first := self.direct(term)) is None:
            return None
        found, evidence, seen, waiting = set[bytes](), [first.evidence], {term}, [*first.terms]
        while waiting:
            if (one := waiting.pop()) in seen:
                continue
            seen.add(one)
            if len(seen) < _MAX_STEPS and (further := self.direct(one)):
                waiting += further.terms
                evidence.append(further.evidence)
            elif self._pair(one).after.exists or not self._has_existed(one):
                found.add(one)  # it may be another vocabulary's
        return Successor(sorted(found), max(evidence, key=[*Evidence].index)) if found else None

    def direct(self, term: bytes) -> Successor | None:
        """One step from a term, which may lead to one that is gone or deprecated too."""
        if (renamed := self._relocations.renamed(term)) != term:
            return Successor([renamed], self._relocations.evidence(term))
        pair = self._pair(term)
        if pair.after.exists and not pair.after.is_deprecated:
            return None
        last = pair.after if pair.after.exists else self._last_description(term)
        if last.is_deprecated and (stated := [*filter(nquads.is_iri, last.replacements)]):
            return Successor(stated, Evidence.STATED)
        if merged := self._claimants([term]):
            return Successor(merged, Evidence.MERGED)
        if self._past and not pair.after.exists and (found := self._past.successor(term, pair.key)):
            return found
        if len(named := self._claimants(pair.before.terms_of(v.NAMES), term)) == 1:
            return Successor(named, Evidence.SYNONYM)
        return None

    def deprecated_since(self, term: bytes) -> str | None:
        """For a term that is gone. Empty if it was deprecated at a time that is not known."""
        pair = self._pair(term)
        if self._past and (seen := self._past.last_seen(term, pair.key)):
            return seen.deprecated_since
        return "" if pair.before.is_deprecated else None

    def of_all_gone(self) -> Iterator[tuple[bytes, Successor]]:
        for term in self._states.changed(Fate.GONE):
            if found := self.direct(term):
                yield term, found

    def _last_description(self, term: bytes) -> Description:
        pair = self._pair(term)
        seen = self._past and self._past.last_seen(term, pair.key)
        return seen.description if seen else pair.before

    def _has_existed(self, term: bytes) -> bool:
        return self._last_description(term).exists

    def _claimants(self, names: list[bytes], other_than: bytes = b"") -> list[bytes]:
        """The terms that have begun to give one of these IRIs or labels as one of their own."""
        run = self._states.file.execute
        if not self._has_claims:
            self._has_claims = True
            run(_SCHEMA)
            for term in self._states.changed(Fate.NEW, Fate.KEPT):
                had, has = (
                    set(map(_claim, _CLAIM.findall(text))) for text in self._states.texts(term)
                )
                self._states.file.executemany(
                    "INSERT OR IGNORE INTO claim VALUES (?, ?)", has - had
                )
        query = "SELECT term FROM claim WHERE name = ?"
        return sorted(
            {term for one in names for (term,) in run(query, (_plain(one),))} - {other_than}
        )


def _claim(found: tuple[bytes, bytes, bytes]) -> tuple[bytes, bytes]:
    term, predicate, value = found
    return _plain(replacement(value) if predicate in v.REPLACES else value), term


def _plain(name: bytes) -> bytes:
    """A label without its language and case. An IRI stays as it is."""
    return name[: name.rindex(b'"')].lower() if name.startswith(b'"') else name
