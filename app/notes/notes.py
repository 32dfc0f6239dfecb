"""The changes between two states, stored in the states' temporary file for listing and counting."""

import pickle
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, field
from typing import NamedTuple

from app.notes.changes import NEWS, Change, Effect, Kind, Section, Severity, Summary
from app.notes.compare import Comparison
from app.notes.dependants import Dependant
from app.notes.descriptions import Pair
from app.notes.policies.policy import NO_POLICY, Policy
from app.notes.relocations import Move
from app.notes.states import States
from app.notes.successors import Past
from app.rdf import nquads, prefixes
from app.rdf.labels import LABELS

_VERSIONS = prefixes.terms("owl:versionInfo owl:versionIRI")
_MAX_NAMES = 20_000
_SORTED_BY = 60  # characters of a label
_SCHEMA = """
    CREATE TABLE change (
        severity INT, kind TEXT, class BLOB, property BLOB, move INT, rank TEXT, term BLOB,
        record BLOB, sides INT, removed INT, added INT, effect TEXT, data BLOB
    )
"""
_SECTIONS = """
    SELECT severity, kind, count(*),
        CASE WHEN min(effect) = max(effect) THEN nullif(effect, 'accepted') END,
        count(class) = count(*)
    FROM change WHERE severity AND {} GROUP BY 1, 2
"""
_ORDER = "class IS NOT NULL, rank, term, property"
_INDEX = f"CREATE INDEX in_order ON change (severity DESC, kind, {_ORDER}, class, move)"


class Name(NamedTuple):
    label: str | None
    key: str | None
    """The key under which the archive stores the term, if either state has it."""
    is_gone: bool = False


class Entry(NamedTuple):
    """A change, with counts of its statements instead of the statements themselves."""

    change: Change
    removed: int
    added: int


@dataclass(frozen=True)
class Selection:
    """Which changes to list. A field that is None matches everything."""

    kind: Kind | None = None
    severity: Severity | None = None
    instance_of: bytes | None = None
    property: bytes | None = None
    move: int | None = None
    only: str = field(default="", repr=False)
    """A further SQL condition, such as the constants below."""
    is_accepted: bool | None = None

    def where(self) -> tuple[str, list[object]]:
        columns = "kind", "severity", "class", "property", "move"
        given = zip(columns, astuple(self), strict=False)
        values = {name: value for name, value in given if value is not None}
        conditions = [f"{name} = ?" for name in values] + [self.only or "1"]
        if self.is_accepted is not None:
            conditions.append(ACCEPTED if self.is_accepted else f"NOT {ACCEPTED}")
        return " AND ".join(conditions), [*values.values()]


OF_VOCABULARY, OF_INSTANCES, APART = "class IS NULL", "class IS NOT NULL", "move IS NULL"
ACCEPTED = "effect IS 'accepted'"


class Group(NamedTuple):
    """The changes of one class and property, counted together."""

    instance_of: bytes | None
    property: bytes
    size: int
    sides: int
    """1 if each only lost values, 2 if each only gained some, and otherwise 3."""


class Notes:
    """The release notes on two states. They can be read for as long as `states` is open."""

    def __init__(
        self,
        states: States,
        languages: Sequence[str] = (),
        policy: Policy = NO_POLICY,
        used: Collection[str] | None = None,
        past: Past | None = None,
    ) -> None:
        """With `used`, only the changes that reach one of those IRIs are kept."""
        self._states, self._run, self._languages = states, states.file.execute, languages
        self._names: dict[bytes, Name] = {}
        self.policy, self.comparison = policy, Comparison(states, policy, past)
        judge, lookups = self.comparison.effects, self.comparison.lookups
        self._dependant = None if used is None else Dependant(used, judge, lookups)
        self.affected: set[bytes] | None = None if used is None else set()
        """The terms in `used` that some change reaches."""
        self.unaffecting = self._accepted = 0
        """How many changes were left out, because they reach none of `used`."""
        self.moves: list[Move] = self.comparison.relocations.moves if used is None else []
        self.reverted = 0 if states.is_first or used is not None else states.reverted
        self.has_records = bool(states.filing.records)
        self._run(_SCHEMA)
        states.file.executemany(f"INSERT INTO change VALUES ({', '.join('?' * 13)})", self._rows())
        self._run(_INDEX)
        self.sections = self._sections("1")
        self.listed_sections = (
            self._sections(f"NOT {ACCEPTED}") if self._accepted else self.sections
        )
        """Without the accepted changes, which pages and Markdown list apart."""
        counts: dict[Kind, int] = {}
        for section in self.sections:
            counts[section.kind] = counts.get(section.kind, 0) + section.size
        worst = self.sections[0].severity if self.sections else Severity.NONE
        breaking = [one for one in self.sections if one.severity is Severity.BREAKING]
        partly_breaking = {one.kind: one.size for one in breaking if one.size < counts[one.kind]}
        self.summary = Summary(worst, counts, partly_breaking, states.is_first, self._accepted)

    @property
    def is_of_instances(self) -> bool:
        return all(one.is_of_instances for one in self.sections)

    def _sections(self, condition: str) -> list[Section]:
        found = (
            Section(Severity(severity), Kind(kind), size, effect and Effect(effect), bool(of))
            for severity, kind, size, effect, of in self._run(_SECTIONS.format(condition))
        )
        return sorted(found, key=lambda one: (-one.severity, NEWS.index(one.kind)))

    def _rows(self) -> Iterator[tuple[object, ...]]:
        for pair, changes in self.comparison.changes():
            changes = [*filter(self._is_kept, changes)]
            label = pair.label(self._languages) if pair and changes else None
            for one in changes:
                # Even a rule, or an axiom about a term that is not described, is simply new then.
                if self._states.is_first and one.kind in NEWS:
                    one.kind, one.predicate = Kind.ADDED, b""
                one.label = label if pair else _own_label(one)
                if one.kind in NEWS and (accepted := self.policy.acceptance(one)):
                    one.accepted, one.severity = accepted.reason, Severity.EDITORIAL
                    self._accepted += 1
                yield self._row(pair, one)

    def _is_kept(self, change: Change) -> bool:
        if self._dependant is None or self.affected is None:
            return True
        change.affects = self._dependant.affected_by(change) if change.kind in NEWS else []
        self.affected.update(change.affects)
        self.unaffecting += change.kind in NEWS and not change.affects
        return bool(change.affects)

    def _row(self, pair: Pair | None, one: Change) -> tuple[object, ...]:
        sizes, is_relocated = (len(one.removed), len(one.added)), one.kind is Kind.RELOCATED
        one.removed, one.added, one.concerns = [], [], set()
        source, move = (pair and pair.before.record) or one.term, None
        if is_relocated and self.moves and not one.accepted:
            move = self.comparison.relocations.move_of(source)
        return (
            *(int(one.severity), str(one.kind), one.instance_of, one.predicate, move),
            (one.label or "\uffff")[:_SORTED_BY].casefold().encode(errors="replace"),
            one.term,
            None if is_relocated else pair and pair.after.record,
            bool(one.old) + 2 * bool(one.new),
            *sizes,
            "accepted" if one.accepted else one.effect and str(one.effect),
            pickle.dumps(one),
        )

    def entries(self, which: Selection, limit: int = -1, offset: int = 0) -> Iterator[Entry]:
        """The selected changes: most severe first, then terms before instances, then by label."""
        where, values = which.where()
        query = f"SELECT data, removed, added FROM change WHERE {where} "
        query += f"ORDER BY severity DESC, kind, {_ORDER} LIMIT ? OFFSET ?"
        for data, removed, added in self._run(query, [*values, limit, offset]):
            yield Entry(pickle.loads(data), removed, added)

    def changes(self, which: Selection, limit: int, offset: int = 0) -> list[Change]:
        return [entry.change for entry in self.entries(which, limit, offset)]

    def count(self, which: Selection) -> int:
        where, values = which.where()
        return int(self._run(f"SELECT count(*) FROM change WHERE {where}", values).fetchone()[0])

    def statements(self, which: Selection) -> tuple[int, int]:
        """How many statements the selected changes removed, and how many they added."""
        where, values = which.where()
        query = f"SELECT total(removed), total(added) FROM change WHERE {where}"
        removed, added = self._run(query, values).fetchone()
        return int(removed), int(added)

    def groups(self, which: Selection, limit: int) -> list[Group]:
        """The selected changes grouped by class and property, the largest group first."""
        where, values = which.where()
        sides = "CASE min(sides) WHEN max(sides) THEN min(sides) ELSE 3 END"
        query = (
            f"SELECT class, property, count(*), {sides} FROM change WHERE {where} GROUP BY 1, 2 "
        )
        query += "ORDER BY class IS NOT NULL, 3 DESC, 1, 2 LIMIT ?"
        return [Group(*row) for row in self._run(query, [*values, limit])]

    def also_changed(self, move: int) -> int:
        """How many of the terms that moved with a namespace have changed otherwise too."""
        query = (
            "SELECT count(DISTINCT term) FROM change "
            "JOIN relocation ON coalesce(record, term) = new "
            "WHERE relocation.move = ? AND severity"
        )
        return int(self._run(query, (move,)).fetchone()[0])

    def earlier_versions(self) -> list[str]:
        """What the old state's ontology headers give as their version."""
        lookups = self.comparison.lookups
        said = (
            lookups.pair(one).before.terms_of([name])
            for name in _VERSIONS
            for one in lookups.headers
        )
        return [
            nquads.iri_of(t) if nquads.is_iri(t) else nquads.literal_of(t)[0]
            for own in said
            for t in own
            if not nquads.is_blank(t)
        ]

    def names(self, terms: Iterable[bytes]) -> dict[bytes, Name]:
        wanted = [one for one in dict.fromkeys(terms) if nquads.is_iri(one)]
        if len(self._names) > _MAX_NAMES:
            self._names.clear()
        for pair in self._states.pairs([one for one in wanted if one not in self._names]):
            is_gone = bool(pair.before.statements and not pair.after.statements)
            self._names[pair.term] = Name(pair.label(self._languages), pair.key, is_gone)
        return {one: self._names[one] for one in wanted}


def _own_label(change: Change) -> str | None:
    """The label of an unattached structure such as a rule, taken from its annotations."""
    said = (edit.either for edit in change.edits if edit.either.on)
    texts = (one.value for one in said if one.predicate in LABELS and isinstance(one.value, bytes))
    return next((nquads.literal_of(text)[0] for text in texts if text.startswith(b'"')), None)
