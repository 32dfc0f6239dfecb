"""Classifying the differences between a term's old and new description. No I/O.

Descriptions are compared by what they assert. Each added or removed assertion is reported by one
change. Each statement of the diff belongs to one change too: the most severe one that reports a
part of its structure. A statement whose assertions hold on both sides has only been restated.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Protocol

from app.notes import vocabulary as v
from app.notes.changes import NEWS, Change, Edit, Kind, Severity
from app.notes.descriptions import (
    Description,
    Pair,
    deprecates,
    is_constraining,
    logic_of,
)
from app.notes.pair_edits import language_of, pair_up
from app.rdf import nquads
from app.rdf.display.assertions import (
    RULE,
    TYPE,
    Assertion,
    Assertions,
    Value,
    heading,
)
from app.rdf.prefixes import term

IN_GRAPH = term("sd:namedGraph")
"""The property under which a move between named graphs is reported."""
_DEFAULT_GRAPH = term("sd:defaultGraph")

_Slot = tuple[Kind, bytes]
"""The kind and the property of the change that reports an assertion."""


class Context(Protocol):
    """What a term's changes depend on, beyond its own descriptions."""

    def followed(self, old: Assertion, new: Assertions) -> Assertion:
        """Rewrite an old assertion with the IRIs that its terms have been relocated to."""

    def pair_of(self, term: bytes) -> Pair: ...
    def is_ignored(self, predicate: bytes) -> bool: ...
    def judge(self, pair: Pair, change: Change) -> None:
        """Give a change its effect and its severity."""


def changes_of(pair: Pair, context: Context) -> list[Change]:
    """A term's changes, the most severe first. If it was relocated, the pair has two IRIs."""
    # A variable's changes are reported with its rules.
    if not v.VARIABLE_TYPES.isdisjoint(pair.latest.types):
        changes = [_change(Kind.RESTATED, pair.term)]
        changes[0].removed, changes[0].added = sorted(pair.removed), sorted(pair.added)
    elif pair.before.exists != pair.after.exists and not _is_only_stamps(pair.latest):
        changes = [_added_or_deleted(pair)]
        _judge(pair, changes, context)
    else:
        comparison = _Comparison(pair, context)
        judged = [*comparison.changes()]
        _judge(pair, judged, context)
        changes = comparison.assign_statements(judged)
        _judge(pair, changes[len(judged) :], context)
    if record := pair.after.record:
        changes = _joined(changes, is_term=_class_of(pair) is None)
        for change in changes:
            change.parts = (record, *pair.parts)
    return changes


def _judge(pair: Pair, changes: list[Change], context: Context) -> None:
    for change in changes:
        change.instance_of, change.is_deprecated = _class_of(pair), pair.after.is_deprecated
        context.judge(pair, change)


def _joined(changes: list[Change], *, is_term: bool) -> list[Change]:
    """Make one change of a record's changes. A term of a vocabulary keeps one of each kind."""
    apart = (Kind.STAMP, Kind.RESTATED, Kind.RELOCATED)
    own = [one for one in changes if (one.kind is Kind.OTHER if is_term else one.kind not in apart)]
    if len(own) < 2:
        return changes
    first = max(own, key=lambda one: (one.severity, one.kind is not Kind.OTHER))
    whole = replace(
        first,
        kind=Kind.OTHER if first.kind in _TEXTS else first.kind,
        predicate=b"",
        concerns={name for one in own for name in one.concerns},
        edits=[edit for one in own for edit in one.edits],
        removed=sorted(statement for one in own for statement in one.removed),
        added=sorted(statement for one in own for statement in one.added),
    )
    whole.edits.sort(key=lambda edit: edit.either.annotated.subject != whole.term)
    if whole.kind is Kind.OTHER:
        whole.old = [value for one in own for value in one.old]
        whole.new = [value for one in own for value in one.new]
    rest = [one for one in changes if all(one is not other for other in own)]
    return sorted([whole, *rest], key=lambda one: -one.severity)


def changes_of_unattached(pairs: list[Pair], context: Context) -> list[Change]:
    """The changes of rules and other structures that are attached to no term, one for each edit."""
    before, after = (
        Description(b"", [s for one in side for s in one.statements], exists=False)
        for side in ([one.before for one in pairs], [one.after for one in pairs])
    )
    removed = {statement: one.term for one in pairs for statement in one.removed}
    added = {statement: one.term for one in pairs for statement in one.added}
    comparison = _Comparison(pair := Pair(before, after, set(removed), set(added)), context)
    changes = comparison.assign_statements([*comparison.one_by_one()])
    for change in changes:
        context.judge(pair, change)
        owners = [*(added[one] for one in change.added), *(removed[one] for one in change.removed)]
        change.term = owners[0] if owners else pairs[0].term
    return changes


def _change(kind: Kind, term: bytes) -> Change:
    return Change(kind, Severity.EDITORIAL if kind in NEWS else Severity.NONE, term)


def _is_only_stamps(description: Description) -> bool:
    return description.values.keys() <= v.STAMPS and bool(description.values)


def _class_of(pair: Pair) -> bytes | None:
    if pair.after.is_of_vocabulary or pair.before.is_of_vocabulary or not pair.latest.exists:
        return None
    classes = pair.latest.types
    return next((one for one in classes if one != v.INDIVIDUAL), b"".join(classes[:1]))


def _added_or_deleted(pair: Pair) -> Change:
    """The change for an added or deleted term. Its edits are its parents and definitions."""
    latest, is_new = pair.latest, pair.after.exists
    change = _change(Kind.ADDED if is_new else Kind.DELETED, pair.term)
    defining = [
        Assertion(pair.term, predicate, value)
        for predicates in (v.PARENTS, _definitions(latest, latest))
        for predicate in sorted(latest.values.keys() & predicates)
        for value in latest.terms_of([predicate])
    ]
    change.edits = [Edit(None, one) if is_new else Edit(one, None) for one in defining]
    change.removed, change.added = sorted(pair.removed), sorted(pair.added)
    return change


def _definitions(before: Description, after: Description) -> frozenset[bytes]:
    both_have_one = all(not v.DEFINITIONS.isdisjoint(one.values) for one in (before, after))
    return v.DEFINITIONS if both_have_one else v.DEFINITIONS | v.DESCRIPTIONS


class _Comparison:
    def __init__(self, pair: Pair, context: Context) -> None:
        self._pair, self._context, self._term = pair, context, pair.term
        self._new = pair.after.assertions
        self._old: Assertions = {}
        for one, statements in pair.before.assertions.items():
            one = one if one in self._new else context.followed(one, self._new)
            self._old[one] = self._old[one] + statements if one in self._old else statements
        self._removed = [one for one in self._old if one not in self._new]
        self._added = [one for one in self._new if one not in self._old]
        self._is_header = not v.HEADER_TYPES.isdisjoint(pair.before.types + pair.after.types)
        self._definitions = _definitions(pair.before, pair.after)
        self._deprecation_changed = pair.before.is_deprecated != pair.after.is_deprecated

    def changes(self) -> Iterator[Change]:
        slots: dict[_Slot, tuple[list[Assertion], list[Assertion]]] = defaultdict(lambda: ([], []))
        slot_of = self._slots()
        for side, found in enumerate((self._removed, self._added)):
            for one in found:
                # An annotation is reported with the assertion that it annotates, if that changed
                # too.
                slots[slot_of.get(one.annotated) or self._slot_of_annotation(one)][side].append(one)
        # Report this even if the mark is a parent, which is reported as a move.
        if self._deprecation_changed:
            slots.setdefault((self._deprecation(), b""), ([], []))
        for (kind, predicate), (gone, come) in slots.items():
            change = _change(kind, self._term)
            change.predicate, change.edits = predicate, pair_up(gone, come)
            yield self._completed(change)
        if (old := self._pair.before.term) != self._term:
            yield Change(Kind.RELOCATED, Severity.BREAKING, old, [old], [self._term])

    def one_by_one(self) -> Iterator[Change]:
        annotations = defaultdict(list)
        for side, found in enumerate((self._removed, self._added)):
            for one in found:
                annotations[one.annotated, side].append(one)
        gone, come = ({one.annotated for one in found} for found in (self._removed, self._added))
        edits = pair_up(gone - self._new.keys(), come - self._old.keys(), logic_of)
        edits += [Edit(one, one) for one in (gone | come) & self._old.keys() & self._new.keys()]
        for old, new in edits:
            is_axiom = Edit(old, new).either.is_axiom
            is_same = bool(old and new and logic_of(old) == logic_of(new))
            change = _change(Kind.CONSTRAINED if is_axiom and not is_same else Kind.OTHER, b"")
            by_side = [
                annotations.get((one, n), []) if one else [] for n, one in enumerate((old, new))
            ]
            had, has = ([one._replace(on=None) for one in side if one.on] for side in by_side)
            notes = pair_up(had, has)
            change.edits = [Edit(old, new)] * (old != new) + [
                Edit(was and was._replace(on=old), now and now._replace(on=new))
                for was, now in notes
            ]
            title = heading(Edit(old, new).either)
            change.predicate = title if change.kind is Kind.OTHER else b""
            change.structure = (
                "a rule" if title == RULE else "an axiom" if is_axiom else "an unnamed resource"
            )
            if not is_axiom:
                change.instance_of = b""
            yield self._completed(change)

    def assign_statements(self, changes: list[Change]) -> list[Change]:
        """Assign each changed statement to one change, and add a change for any that are left."""
        changes.sort(key=lambda one: (-one.severity, one.kind, one.predicate))
        removed, added = set(self._pair.removed), set(self._pair.added)
        for change in changes:
            change.removed = _take(removed, self._old, (edit.old for edit in change.edits))
            change.added = _take(added, self._new, (edit.new for edit in change.edits))
        if not removed and not added:
            return changes
        if relocation := next((one for one in changes if one.kind is Kind.RELOCATED), None):
            relocation.removed, relocation.added = sorted(removed), sorted(added)
            return changes
        rest = _change(Kind.RESTATED, self._term)
        rest.removed, rest.added = sorted(removed), sorted(added)
        if edits := self._graph_edits():
            rest.kind, rest.severity = Kind.OTHER, Severity.EDITORIAL
            rest.predicate, rest.edits = IN_GRAPH, edits
        return [*changes, self._completed(rest)]

    def _graph_edits(self) -> list[Edit]:
        """The named graphs that unchanged assertions have left and entered."""
        left, entered = set[bytes](), set[bytes]()
        for one in self._old.keys() & self._new.keys():
            if self._old[one] != self._new[one]:
                old, new = (_graphs(side[one]) for side in (self._old, self._new))
                left, entered = left | (old - new), entered | (new - old)
        gone, come = (
            [Assertion(self._term, IN_GRAPH, g) for g in side] for side in (left, entered)
        )
        return pair_up(gone, come)

    def _slots(self) -> dict[Assertion, _Slot]:
        slot_of = {one: self._slot(one) for one in (*self._removed, *self._added) if one.on is None}
        # An assertion that differs only in its remarks, order or language tag counts as `other`.
        for kind in {Kind.CONSTRAINED, *_TEXTS} & {slot[0] for slot in slot_of.values()}:
            old, new = (
                {
                    g
                    for one in side
                    if not one.on and self._slot(one)[0] is kind
                    for g in _comparison_keys(one, kind)[0]
                }
                for side in (self._old, self._new)
            )
            for one in [one for one, slot in slot_of.items() if slot[0] is kind]:
                is_kept = not _comparison_keys(one, kind)[1].isdisjoint(
                    new if one in self._old else old
                )
                if is_kept or self._is_mirrored(one):
                    slot_of[one] = Kind.OTHER, heading(one)
        return slot_of

    def _slot(self, one: Assertion) -> _Slot:
        subject, predicate, value, _ = one
        if self._context.is_ignored(predicate):
            return Kind.STAMP, predicate
        if one.is_axiom:
            return Kind.CONSTRAINED, b""
        if subject != self._term and self._pair.after.record:
            return Kind.STAMP if predicate in v.STAMPS else Kind.OTHER, predicate
        if subject != self._term:  # it shares a structure with this term
            is_logical = predicate in v.PARENTS or is_constraining(predicate)
            return (Kind.CONSTRAINED, b"") if is_logical else (Kind.OTHER, predicate)
        is_named = isinstance(value, bytes) and nquads.is_iri(value)
        if predicate in v.PARENTS:
            return Kind.MOVED if is_named else Kind.CONSTRAINED, b""
        if self._deprecation_changed and (
            deprecates(predicate, value)
            or predicate in _WITH_DEPRECATION
            or _is_own_flag(predicate)
        ):
            return self._deprecation(), b""
        if is_constraining(predicate) or (predicate == TYPE and self._constrains(value)):
            return Kind.CONSTRAINED, b""
        if predicate in v.STAMPS or (self._is_header and predicate in v.HEADER_STAMPS):
            return Kind.STAMP, predicate
        for kind, predicates in zip(_TEXTS, (v.NAMES, self._definitions, v.SYNONYMS), strict=True):
            if predicate in predicates:
                return kind, b""
        return Kind.OTHER, predicate

    def _constrains(self, kind: Value) -> bool:
        types = self._pair.after.types
        return kind in v.CHARACTERISTICS or any(
            kind in one and one.isdisjoint(types) for one in v.DECLARATIONS
        )

    def _is_mirrored(self, one: Assertion) -> bool:
        """Whether the state that lacks a symmetric assertion has it in the opposite direction."""
        if (
            one.predicate not in v.SYMMETRIC
            or not isinstance(one.value, bytes)
            or not nquads.is_iri(one.value)
        ):
            return False
        other = self._context.pair_of(one.value)
        side = other.after if one in self._old else other.before
        return one._replace(subject=one.value, value=one.subject) in side.assertions

    def _slot_of_annotation(self, one: Assertion) -> _Slot:
        is_stamp = one.predicate in v.STAMPS or any(
            map(self._context.is_ignored, (one.predicate, one.annotated.predicate))
        )
        return Kind.STAMP if is_stamp else Kind.OTHER, one.predicate

    def _deprecation(self) -> Kind:
        return Kind.DEPRECATED if self._pair.after.is_deprecated else Kind.RESTORED

    def _completed(self, change: Change) -> Change:
        before, after = self._pair.before, self._pair.after
        main = [edit for edit in change.edits if edit.either.on is None] or change.edits
        change.old = [edit.old.value for edit in main if edit.old]
        change.new = [edit.new.value for edit in main if edit.new]
        if change.kind in (Kind.DEPRECATED, Kind.RESTORED):
            change.old, change.new = [*before.replacements], [*after.replacements]
        elif change.kind is Kind.MOVED:
            change.old, change.new = [*before.parents], [*after.parents]
        return change


_TEXTS = (Kind.RELABELLED, Kind.REDEFINED, Kind.SYNONYMS)
_WITH_DEPRECATION = {*v.REPLACEMENTS, *v.DEPRECATION_NOTES, *v.DEPRECATING_TEXTS}


def _is_own_flag(predicate: bytes) -> bool:
    return bool(v.OWN_DEPRECATED.search(predicate))


def _take(left: set[bytes], made_of: Assertions, edited: Iterable[Assertion | None]) -> list[bytes]:
    structures = {id(made_of[one]): made_of[one] for one in edited if one in made_of}
    taken = {statement for structure in structures.values() for statement in structure} & left
    left -= taken
    return sorted(taken)


def _graphs(statements: list[bytes]) -> set[bytes]:
    return {nquads.terms(statement)[3] or _DEFAULT_GRAPH for statement in statements}


def _comparison_keys(one: Assertion, kind: Kind) -> tuple[set[object], set[object]]:
    """Two assertions are equivalent if one's first set intersects the other's second set."""
    language = language_of(one.value)
    if kind is Kind.CONSTRAINED or language is None or not isinstance(one.value, bytes):
        return {logic_of(one)}, {logic_of(one)}
    # A synonym's property matters, since it says how exact the synonym is. The property of a label
    # or a definition does not.
    text = one.value[: one.value.rindex(b'"')], kind is Kind.SYNONYMS and one.predicate
    alike = {(text, language), (text, "")} if language else {text}
    return {(text, language), text}, {*alike}
