"""Giving each change its effect, severity and reason.

docs/reference/verdicts.md states the rules.
"""

import re
from collections.abc import Iterator

from app.notes import vocabulary as v
from app.notes.changes import NEWS, Change, Effect, Kind, Severity
from app.notes.descriptions import Description, Pair, is_constraining
from app.notes.effects.axioms import SubClass, iris_in
from app.notes.effects.of_axioms import AxiomJudge
from app.notes.effects.of_shapes import ShapeJudge
from app.notes.effects.ontology import NEW, OLD, Ontology, is_logical
from app.notes.effects.ownership import Ownership
from app.notes.effects.verdicts import BORROWED, RESTATED, Verdict, gravest
from app.notes.lookups import Lookups
from app.notes.policies.policy import Policy
from app.notes.relocations import Relocations
from app.notes.successors import Successors
from app.rdf import labels, nquads, prefixes
from app.rdf.display.assertions import TYPE, Assertion, Value

_NEW = Verdict(Effect.EXTENDED, "It is new.")
_WORDED = Verdict(Effect.WORDED, "Only its wording or annotations changed.")
_OF_INSTANCE = Verdict(Effect.DOUBTFUL, "Data changed that others may rely on.")
_DECLARED = Verdict(Effect.WORDED, "It belongs to another vocabulary, and is only declared here.")
_OF_MODULE = Verdict(Effect.DOUBTFUL, "An ontology's header went. Its terms are listed apart.")
_OF_DEPRECATION = Verdict(Effect.ANNOUNCED, "It is deprecated, and this is part of that.")
_SUBCLASS = prefixes.term("rdfs:subClassOf")
_VERSION = re.compile(rb"\d+|releases?/|https?|[-_.v/#]|owl>|ttl>|rdf>|>")


class Judge:
    def __init__(
        self, lookups: Lookups, relocations: Relocations, successors: Successors, policy: Policy
    ) -> None:
        self._lookups, self._policy = lookups, policy
        self.old, self.new = (Ontology(lookups, relocations, side) for side in (OLD, NEW))
        self._ownership = Ownership(lookups, policy.namespaces)
        self.is_own, self.warnings = self._ownership.is_own, self._ownership.warnings
        self._axioms = AxiomJudge(lookups, self.old, self.new, self._ownership, successors)
        self._shapes = ShapeJudge(lookups, self.old, self.new, self._axioms)

    def judge(self, pair: Pair, change: Change) -> None:
        if change.kind not in NEWS:
            return
        change.concerns.update(filter(None, (change.term, pair.before.term)))
        verdict = _NEW if self._lookups.is_first else gravest(self._verdicts(pair, change))
        is_own_news = change.kind in (Kind.DELETED, Kind.RELOCATED, Kind.ADDED, Kind.DEPRECATED)
        is_loss = verdict.effect not in (Effect.WORDED, Effect.TIGHTENED)
        if pair.after.is_deprecated and is_loss and not is_own_news:
            verdict = _OF_DEPRECATION
        change.effect, change.reason, change.reason_terms = verdict[:3]
        change.severity = verdict.severity
        if not self._lookups.is_first:  # nobody can have relied on anything
            change.severity = self._policy.severities.get(verdict.effect, verdict.severity)

    def _verdicts(self, pair: Pair, change: Change) -> Iterator[Verdict]:
        match change.kind:
            case Kind.ADDED:
                yield from self._of_added(pair, change)
            case Kind.DELETED | Kind.RELOCATED:
                yield from self._of_gone(pair, change)
            case Kind.DEPRECATED:
                yield Verdict(Effect.ANNOUNCED, "It still works, but should no longer be used.")
            case Kind.RESTORED:
                yield Verdict(Effect.ANNOUNCED, "Its deprecation was taken back.")
            case Kind.MOVED | Kind.CONSTRAINED:
                yield from self._of_logic(pair, change)
            case Kind.RELABELLED if change.instance_of is None:
                yield self._of_labels(change)
            case Kind.OTHER if change.instance_of is not None:
                yield _OF_INSTANCE
                yield from (
                    self._of_classes(pair, change) if v.INDIVIDUAL in pair.before.types else ()
                )
            case Kind.OTHER if not change.structure and _edited(change):
                found = gravest([_WORDED, *self._of_other(pair, change)])
                yield found if found.effect is Effect.WORDED or self._is_own(pair) else BORROWED
            case _:
                yield _WORDED

    def _is_own(self, pair: Pair) -> bool:
        return self._ownership.is_own(pair.before.term)

    def _of_added(self, pair: Pair, change: Change) -> Iterator[Verdict]:
        after = pair.after
        if change.instance_of is not None:
            yield _NEW
        elif after.is_shape:
            if self._shapes.has_own_target(pair.term):
                yield from (_NEW, *self._shapes.verdicts(change))
            else:  # what it adds is reported with the shapes that use it
                yield RESTATED if self._shapes.only_got_a_name(pair.term) else _NEW
        elif not after.is_described and not self._is_own(pair):
            yield _DECLARED
        else:
            yield from (_NEW, *self._dangling(pair, [*after.assertions]))
            yield from self._axioms.of_new_term(change)

    def _of_gone(self, pair: Pair, change: Change) -> Iterator[Verdict]:
        before, is_moved = pair.before, change.kind is Kind.RELOCATED
        is_term = not (v.DECLARATIONS[0] | v.DECLARATIONS[1]).isdisjoint(before.types)
        if self._is_header(before) and not is_term:
            yield (
                _OF_MODULE._replace(reason="The ontology has another IRI.")
                if is_moved
                else _OF_MODULE
            )
        elif before.is_shape and not is_term:
            if is_moved:
                yield Verdict(
                    Effect.DOUBTFUL,
                    "A shape has another IRI, which matters only to shapes that name it.",
                )
            elif found := [*self._shapes.verdicts(change)]:
                yield from (one for one in found if one.effect is not Effect.TIGHTENED)
            elif self._shapes.has_own_target(before.term):
                yield Verdict(Effect.DOUBTFUL, "A shape went, but others have all its constraints.")
        elif change.is_merged:
            yield Verdict(Effect.REMOVED, "It was merged into {}.", (_first(change.new),))
        elif change.instance_of is not None and self._is_part_of_record(before):
            yield Verdict(Effect.DOUBTFUL, "It was a part of a record that is still there.")
        elif self._is_own(pair) or (
            change.instance_of is not None and not self._ownership.is_ontology
        ):
            yield Verdict(
                Effect.REMOVED, "Data and queries that use its IRI no longer match anything here."
            )
        else:
            yield (
                BORROWED
                if is_moved or any(_has_logic(one) for one in before.assertions)
                else _DECLARED
            )

    def _is_header(self, term: Description) -> bool:
        """A vocabulary may describe its own file without giving it a class."""
        is_like_one = not term.types and not term.is_of_vocabulary and v.TITLE in term.values
        return v.ONTOLOGY in term.types or (is_like_one and self._ownership.is_mostly_terms)

    def _is_part_of_record(self, part: Description) -> bool:
        document, has_fragment, _ = part.term.partition(b"#")
        if not has_fragment or part.record:
            return False
        for end in (b"", *(b"#" + one for one in labels.USUAL_FRAGMENTS)):
            main = self._lookups.pair(document + end + b">")
            is_record = main.after.exists and v.HEADER_TYPES.isdisjoint(main.after.types)
            if is_record and any(part.term in one for one in main.before.statements):
                return True
        return False

    def _of_logic(self, pair: Pair, change: Change) -> Iterator[Verdict]:
        said = [one for edit in change.edits for one in edit if one and not one.on]
        yield from self._axioms.verdicts(change)
        is_retyped = pair.after.is_shape and any(one.predicate == TYPE for one in said)
        if is_retyped or any(one.predicate.startswith(v.CONSTRAINT_NAMESPACES) for one in said):
            yield from self._shapes.verdicts(change)
        has_new_parent = any(e.new and e.new.predicate == _SUBCLASS for e in change.edits)
        if has_new_parent and not change.lost and self._lookups.has_shapes:
            yield from self._shapes.of_new_parents(pair.term)
        found = [*self._of_declarations(pair, said), *self._of_expected_classes(pair, said)]
        yield from [BORROWED] if found and not self._is_own(pair) else found
        yield from self._dangling(pair, [edit.new for edit in change.edits if edit.new])

    def _of_declarations(self, pair: Pair, said: list[Assertion]) -> Iterator[Verdict]:
        if not any(one.predicate == TYPE and not is_logical(TYPE, one.value) for one in said):
            return
        had, has = set(pair.before.types), set(pair.after.types)
        if any(had & sort and not has & sort for sort in v.DECLARATIONS):
            yield Verdict(Effect.REMOVED, "It is no longer the same sort of term.")
        elif had & v.DECLARATIONS[1] and (has - had) & v.VALUE_SORTS and had & v.SORTS_OF_PROPERTY:
            reason = "It takes another sort of value, so data that was valid may not be."
            yield Verdict(Effect.TIGHTENED, reason)
        elif (had - has) & v.VALUE_SORTS:
            yield Verdict(Effect.LOOSENED, "It can now have both things and literals as values.")
        else:
            yield Verdict(Effect.EXTENDED, "It is declared more exactly.", (), Severity.NOTABLE)

    def _of_expected_classes(self, pair: Pair, said: list[Assertion]) -> Iterator[Verdict]:
        """schema.org lists the classes that a property is used with. Any one of them will do."""
        for predicate in {one.predicate for one in said} & v.EXPECTED_CLASSES:
            had, has = ({*side.values(pair.term, [predicate])} for side in (self.old, self.new))
            what = "used on" if b"domain" in predicate else "given a value of"
            for one in _uncovered(had, has, self.new):
                if not has:
                    yield Verdict(Effect.LOOSENED, "It no longer says where it is expected.")
                elif self.new.description(one).is_deprecated:
                    yield Verdict(
                        Effect.ANNOUNCED,
                        f"It is no longer {what} {{}}, which is deprecated.",
                        (one,),
                    )
                else:
                    reason = f"It may no longer be {what} {{}}, so data that was valid may not be."
                    yield Verdict(Effect.TIGHTENED, reason, (one,))
            for one in _uncovered(has, had, self.old):
                yield Verdict(Effect.LOOSENED, f"It may now also be {what} {{}}.", (one,))

    def _dangling(self, pair: Pair, new: list[Assertion]) -> Iterator[Verdict]:
        """A reference to a term of the same namespace that is not defined is probably a slip."""
        namespace = pair.term[: max(map(pair.term.rfind, b"#/_")) + 1]
        for one in (one for one in new if _has_logic(one) and not pair.after.is_shape):
            for name in sorted(set(iris_in(one.value))):
                is_near = name.startswith(namespace) and not re.search(
                    rb"[#/]", name[len(namespace) :]
                )
                if is_near and self._is_newly_undefined(name, pair) and self._is_whole(name):
                    reason = "It refers to {}, which is in its namespace but is not defined."
                    yield Verdict(Effect.DOUBTFUL, reason, (name,))

    def _is_newly_undefined(self, term: bytes, user: Pair) -> bool:
        if self.new.description(term).exists:
            return False
        return self.old.description(term).exists or not any(
            term in s for s in user.before.statements
        )

    def _is_whole(self, term: bytes) -> bool:
        """Whether this is an ontology that would have to define the term itself."""
        headers = [self._lookups.pair(one).after for one in self._lookups.headers]
        imported = {name for one in headers for name in one.terms_of([v.IMPORTS])}
        is_complete = bool(headers) and imported <= {one.term for one in headers}
        return is_complete and self._ownership.is_own(term)

    def _of_labels(self, change: Change) -> Verdict:
        for old, new in change.edits:
            if old and new and isinstance(new.value, bytes) and not new.on:
                for other in sorted(self._lookups.that_lost_label(new.value) - {change.term}):
                    whose = nquads.iri_of(other)  # its labels would only confuse here
                    reason = f"It took the label of {whose}, so its meaning may have changed."
                    return Verdict(Effect.DOUBTFUL, reason)
        return _WORDED

    def _of_other(self, pair: Pair, change: Change) -> Iterator[Verdict]:
        predicate, (lost, gained) = change.predicate, _edited(change) or ([], [])
        if predicate == TYPE:
            yield from self._of_classes(pair, change)
            # A shape that is also a class has itself as its target.
            yield from self._shapes.verdicts(change) if pair.after.is_shape else ()
        elif predicate == v.IMPORTS:
            yield from self._of_imports(lost, gained)
        elif predicate in v.CODES and {*map(_text, lost)} - {
            *map(_text, self.new.values(pair.term, v.CODES))
        }:
            yield Verdict(
                Effect.REMOVED, "Data and queries that use its old code no longer find it."
            )
        elif predicate in v.IN_SCHEME:
            for scheme in set(lost) - set(self.new.values(pair.term, v.IN_SCHEME)):
                if self._is_in_use(scheme):
                    reason = "A query for the concepts of {} no longer finds it."
                    yield Verdict(Effect.NARROWED, reason, (_first([scheme]),))
        elif predicate in v.MAPPINGS:
            yield (
                Verdict(Effect.DOUBTFUL, "A mapping changed.")
                if lost
                else _NEW._replace(reason="A mapping is new.")
            )
        elif predicate in v.REPLACEMENTS and pair.after.is_deprecated:
            yield _OF_DEPRECATION

    def _is_in_use(self, term: Value) -> bool:
        return isinstance(term, bytes) and not self.new.description(term).is_deprecated

    def _of_classes(self, pair: Pair, change: Change) -> Iterator[Verdict]:
        """An individual that loses a class, such as a member of an enumeration."""
        lost = (_edited(change) or ([], []))[0] if change.predicate == TYPE else []
        for kind in lost:
            if (
                not isinstance(kind, bytes)
                or kind.startswith(v.BUILT_IN)
                or not self._is_in_use(kind)
            ):
                continue
            if not any(self._axioms.after.entails(SubClass(one, kind)) for one in pair.after.types):
                change.concerns.add(kind)
                yield (
                    Verdict(Effect.NARROWED, "A query for {} no longer finds it.", (kind,))
                    if self._is_own(pair)
                    else BORROWED
                )

    def _of_imports(self, lost: list[Value], gained: list[Value]) -> Iterator[Verdict]:
        new = {_VERSION.sub(b"", one) for one in gained if isinstance(one, bytes)}
        yield from [_NEW._replace(reason="An import is new.")] * bool(gained)
        for one in (one for one in lost if isinstance(one, bytes)):
            if _VERSION.sub(b"", one) in new:
                yield Verdict(Effect.DOUBTFUL, "Another version of {} is imported.", (one,))
            elif self.old.description(one).exists or self._lookups.has_merged_imports:
                yield Verdict(
                    Effect.DOUBTFUL,
                    "The module {} is no longer imported. Its terms are listed apart.",
                    (one,),
                )
            else:
                yield Verdict(Effect.REMOVED, "What {} defines no longer comes with it.", (one,))


def _edited(change: Change) -> tuple[list[Value], list[Value]] | None:
    """The term's own values that went and came. None if only annotations of them changed."""
    gone, come = (
        [one.value for edit in change.edits if (one := edit[side]) and one.subject == change.term]
        for side in (OLD, NEW)
    )
    return (gone, come) if gone or come else None


def _has_logic(said: Assertion) -> bool:
    return not said.on and (
        said.is_axiom or said.predicate in v.PARENTS or is_constraining(said.predicate)
    )


def _uncovered(some: set[Value], others: set[Value], ontology: Ontology) -> list[bytes]:
    """Those of `some` that are not at or below any of `others`."""
    named = [one for one in others if isinstance(one, bytes)]
    return sorted(
        one
        for one in some - others
        if isinstance(one, bytes) and not any(ontology.hierarchy.is_below(one, a) for a in named)
    )


def _first(values: list[Value]) -> bytes:
    return values[0] if isinstance(values[0], bytes) else b""


def _text(value: Value) -> object:
    return nquads.literal_of(value)[0] if isinstance(value, bytes) and value[:1] == b'"' else value
