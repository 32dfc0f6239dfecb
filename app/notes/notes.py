"""The changes between two states, stored in the states' temporary file for listing and counting."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, field
from typing import NamedTuple

from app.notes.changes import NEWS, Change, Kind, Section, Severity, Summary
from app.notes.compare import Comparison
from app.notes.relocations import Move
from app.notes.states import States
from app.rdf import nquads
from app.rdf.labels import LABELS

_MAX_NAMES = 20_000
_SORTED_BY = 60  # characters of a label
_SCHEMA = """
    CREATE TABLE change (
        severity INT, kind TEXT, class BLOB, property BLOB, move INT, rank TEXT, term BLOB,
        record BLOB, sides INT, removed INT, added INT, data BLOB
    )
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

    def where(self) -> tuple[str, list[object]]:
        columns = "kind", "severity", "class", "property", "move"
        given = zip(columns, astuple(self), strict=False)
        values = {name: value for name, value in given if value is not None}
        conditions = [f"{name} = ?" for name in values] + [self.only or "1"]
        return " AND ".join(conditions), [*values.values()]


OF_VOCABULARY, OF_INSTANCES, APART = "class IS NULL", "class IS NOT NULL", "move IS NULL"


class Group(NamedTuple):
    """The changes of one class and property, counted together."""

    instance_of: bytes | None
    property: bytes
    size: int
    sides: int
    """1 if each only lost values, 2 if each only gained some, and otherwise 3."""


class Notes:
    """The release notes on two states. They can be read for as long as `states` is open."""

    def __init__(self, states: States, languages: Sequence[str] = ()) -> None:
        self._states, self._run, self._languages = states, states.file.execute, languages
        self._names: dict[bytes, Name] = {}
        comparison = Comparison(states)
        self.moves: list[Move] = comparison.relocations.moves
        self.reverted, self.has_records = states.reverted, bool(states.filing.records)
        self._run(_SCHEMA)
        insert = "INSERT INTO change VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        states.file.executemany(insert, self._rows(comparison))
        self._run(_INDEX)
        sizes = self._run(
            "SELECT severity, kind, count(*) FROM change WHERE severity GROUP BY 1, 2"
        )
        self.sections = sorted(
            (Section(Severity(severity), Kind(kind), size) for severity, kind, size in sizes),
            key=lambda one: (-one.severity, NEWS.index(one.kind)),
        )
        counts: dict[Kind, int] = {}
        for section in self.sections:
            counts[section.kind] = counts.get(section.kind, 0) + section.size
        worst = self.sections[0].severity if self.sections else Severity.NONE
        breaking = [one for one in self.sections if one.severity is Severity.BREAKING]
        partly_breaking = {one.kind: one.size for one in breaking if one.size < counts[one.kind]}
        self.summary = Summary(worst, counts, partly_breaking, self._states.is_first)

    def _rows(self, comparison: Comparison) -> Iterator[tuple[object, ...]]:
        for pair, changes in comparison.changes():
            label = pair.label(self._languages) if pair and changes else None
            for one in changes:
                if self._states.is_first:  # nobody can have relied on anything
                    one.severity = min(one.severity, Severity.ADDITIVE)
                one.label = label if pair else _own_label(one)
                sizes, one.removed, one.added = (len(one.removed), len(one.added)), [], []
                is_relocated = one.kind is Kind.RELOCATED
                source = (pair and pair.before.record) or one.term
                move = comparison.relocations.move_of(source) if is_relocated else None
                rank = (one.label or "\uffff")[:_SORTED_BY].casefold()
                about = int(one.severity), str(one.kind), one.instance_of, one.predicate, move
                sides = bool(one.old) + 2 * bool(one.new)
                yield (
                    *about,
                    rank.encode(errors="replace"),
                    one.term,
                    None if is_relocated else pair and pair.after.record,
                    sides,
                    *sizes,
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
