"""The effect of changed OWL and RDFS axioms.

An axiom that was removed is lost only if the new state does not entail it, and one that was added
is gained only if the old state did not. What is lost or gained then decides the effect.
"""

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import chain, islice

from app.notes import vocabulary as v
from app.notes.changes import Change, Effect, Severity
from app.notes.effects import axioms
from app.notes.effects.axioms import (
    NOTHING,
    THING,
    And,
    AtLeast,
    AtMost,
    Axiom,
    Class,
    Disjoint,
    Inverse,
    Not,
    Opaque,
    Or,
    Other,
    Property,
    SubClass,
    SubProperty,
    has_any,
    inverse,
    name_of,
    names_in,
)
from app.notes.effects.ontology import Ontology
from app.notes.effects.ownership import Ownership
from app.notes.effects.reasoner import Reasoner
from app.notes.effects.verdicts import BORROWED, Verdict
from app.notes.lookups import Lookups
from app.notes.successors import Successors

MAX_LOST = 20  # ancestors that are listed, so that a deep hierarchy gives no quadratic output
_MAX_DESCENDANTS = 200  # that are checked for a contradiction after a move

_LOOSENED = Verdict(Effect.LOOSENED, "All valid data stays valid, and less is inferred or checked.")
_MAPPING = Verdict(Effect.DOUBTFUL, "Its equivalence with another vocabulary's term changed.")
_NEW_PARENT = Verdict(Effect.EXTENDED, "It keeps all its ancestors, and has more.")
_INFERS = Verdict(
    Effect.EXTENDED, "More is inferred, and nothing is forbidden.", (), Severity.NOTABLE
)
_EXCHANGED = _INFERS._replace(reason="Other things are inferred now, and nothing is forbidden.")
_OF_NEW_TERMS = Verdict(Effect.EXTENDED, "It constrains only data that uses a new term.")
_FROM_IMPORT = Verdict(
    Effect.DOUBTFUL, "The constraint is new here, but may come from an import that was merged in."
)
_INVALID = "so data that was valid may not be."


class AxiomJudge:
    def __init__(
        self,
        lookups: Lookups,
        old: Ontology,
        new: Ontology,
        ownership: Ownership,
        successors: Successors,
    ) -> None:
        self._successors = successors
        self._lookups, self._old, self._new, self._is_own = lookups, old, new, ownership.is_own
        self.before, self.after = Reasoner(old), Reasoner(new)
        # With this, a domain that becomes a new superclass of the old one is no stricter.
        self._before_with_new_parents = Reasoner(old, new.parents)

    def verdicts(self, change: Change) -> Iterator[Verdict]:
        """One for each axiom that was lost or gained. This also sets `lost` and `concerns`."""
        gone, come = (
            {
                axiom: said.predicate
                for edit in change.edits
                if (said := edit[side.side])
                for axiom in side.axioms_of(said)
            }
            for side in (self._old, self._new)
        )
        lost = {a: by for a, by in gone.items() if a not in come and not self.after.entails(a)}
        gained = {a: by for a, by in come.items() if a not in gone and not self.before.entails(a)}
        infers_more = any(_link(one) or not _why_stricter(one) for one in gained)
        for axiom, predicate in (*lost.items(), *gained.items()):
            change.concerns.update(_subjects(axiom))
            if self._is_mapping(axiom, predicate):
                yield _MAPPING if axiom in lost else _NEW_PARENT._replace(reason=_MAPPED)
            elif not any(map(self._is_own, _subjects(axiom) or [change.term])):
                yield BORROWED
            elif axiom in gained:
                yield from self._of_gain(axiom, lost)
            elif not _link(axiom) and not any(self._retired_terms(a, [axiom]) for a in gained):
                yield _EXCHANGED if infers_more else _LOOSENED
        links = [_link(a) for a, by in lost.items() if not self._is_mapping(a, by)]
        for term in sorted({link[0] for link in links if link}):
            ancestors = self._lost_ancestors(
                term, sorted(b for a, b in filter(None, links) if a == term)
            )
            change.lost = ancestors if term == change.term else change.lost
            change.concerns.update(ancestors)
            if self._is_own(term):
                yield self._of_lost_ancestors(term, ancestors, change.term)

    def of_new_term(self, change: Change) -> Iterator[Verdict]:
        """A new term's description may hold an axiom that makes old classes disjoint."""
        for said in self._new.description(change.term).assertions:
            for axiom in self._new.axioms_of(said) if said.is_axiom else ():
                old = isinstance(axiom, Disjoint) and self._without_new_terms(axiom)
                if old and any(map(self._is_own, names_in(old))) and not self.before.entails(old):
                    change.concerns.update(names_in(old))
                    yield from self._of_gain(old, ())

    def is_new(self, term: bytes) -> bool:
        """Whether old data cannot use the term, as it is the vocabulary's own and just added."""
        if self._old.description(term).statements or not self._new.description(term).exists:
            return False
        return self._is_own(term)

    def _is_mapping(self, axiom: Axiom, predicate: bytes) -> bool:
        link = _link(axiom) if predicate in v.EQUIVALENCES else None
        return link is not None and sum(map(self._is_own, link)) == 1

    def _lost_ancestors(self, term: bytes, parents: list[bytes]) -> list[bytes]:
        """What an ancestor that stays has lost is reported with that ancestor, and not here."""

        def stays(ancestor: bytes) -> bool:
            return ancestor not in parents and self._new.hierarchy.is_below(term, ancestor)

        return [*islice(self._old.hierarchy.upwards(parents, stays), MAX_LOST)]

    def _of_lost_ancestors(self, term: bytes, ancestors: list[bytes], subject: bytes) -> Verdict:
        in_use = [one for one in ancestors if not self._new.description(one).is_deprecated]
        if not in_use:
            reason = "It lost only ancestors that are deprecated, such as {}."
            return Verdict(Effect.ANNOUNCED, reason, (ancestors[0],))
        if not (in_use := [one for one in in_use if not self._is_below_successor(term, one)]):
            reason = "It is now under the term that replaces {}."
            return Verdict(Effect.DOUBTFUL, reason, (ancestors[0],))
        if term == subject:
            reason = "A query for {} no longer finds it."
            return Verdict(Effect.NARROWED, reason, (in_use[0],))
        return Verdict(Effect.NARROWED, "A query for {} no longer finds {}.", (in_use[0], term))

    def _is_below_successor(self, term: bytes, ancestor: bytes) -> bool:
        found = self._successors.of(ancestor)
        return any(
            self._new.hierarchy.is_below(term, one) for one in (found.terms if found else ())
        )

    def _of_gain(self, axiom: Axiom, lost: Collection[Axiom]) -> Iterator[Verdict]:
        if link := _link(axiom):
            yield _NEW_PARENT
            yield from self._contradictions(*link) if isinstance(axiom, SubClass) else ()
            yield from islice(self._inherited(axiom), 1)
        elif not (reason := _why_stricter(axiom)):
            yield _INFERS
            yield from islice(self._inherited(axiom), 1)
        elif not (for_old_data := self._without_new_terms(axiom)):
            yield _OF_NEW_TERMS
        elif self._before_with_new_parents.entails(for_old_data):
            yield _OF_NEW_TERMS if for_old_data != axiom else _NEW_PARENT._replace(reason=_IMPLIED)
        elif retired := self._retired_terms(axiom, lost):
            reason = "Another term takes the place of {}, which is deprecated or was only borrowed."
            yield Verdict(Effect.DOUBTFUL, reason, retired[:1])
        elif self._lookups.has_merged_imports:
            yield _FROM_IMPORT
        elif lost and _is_opaque(axiom):
            unsure = (
                "The rules cannot tell if this is stricter or looser, so it counts as stricter."
            )
            yield Verdict(Effect.TIGHTENED, unsure)
        else:
            yield self._emptied_by(axiom) or Verdict(Effect.TIGHTENED, f"{reason}, {_INVALID}")

    def _inherited(self, gained: Axiom) -> Iterator[Verdict]:
        """A new parent, equivalent or inverse passes its constraints on to an old term."""
        match gained:
            case SubClass(bytes(term), bytes(parent)) if not self.is_new(term):
                found = self._of_new_ancestors(term, parent)
            case SubProperty(term, role) if not self.is_new(term):
                found = self._of_new_roles(term, role)
            case _:
                return
        for source, axiom in found:
            if (old := self._without_new_terms(axiom)) and not self.before.entails(old):
                if isinstance(gained, SubProperty) and self._before_with_new_parents.entails(old):
                    continue
                reason = "{} now inherits a constraint of {}, so check the data that uses it."
                yield Verdict(Effect.DOUBTFUL, reason, (term, source))

    def _gained_ancestors(self, term: bytes, parent: bytes) -> Iterator[bytes]:
        had = partial(self._old.hierarchy.is_below, term)
        return islice(self._new.hierarchy.upwards([parent], had), MAX_LOST)

    def _of_new_ancestors(self, term: bytes, parent: bytes) -> Iterator[tuple[bytes, Axiom]]:
        for source in self._gained_ancestors(term, parent):
            facts = self._new.facts(source)
            yield from ((source, SubClass(term, one)) for one in facts.above if _forbids(one))
            others = {one for group in facts.disjoint for one in group.members} - {source, term}
            for other in sorted(others, key=repr)[:MAX_LOST]:
                yield source, Disjoint(frozenset({term, other}))

    def _of_new_roles(self, term: bytes, role: Property) -> Iterator[tuple[bytes, Axiom]]:
        for above in sorted(self.after.roles_above(role) - self.before.roles_above(term), key=repr):
            facts = self._new.facts(source := name_of(above))
            for theirs, own in ((above, term), (inverse(above), inverse(term))):
                for one in facts.of_use.get(theirs, ()):
                    yield source, SubClass(has_any(own), one)
                for limit in (one for one in facts.limits if one.property == theirs):
                    yield source, SubClass(THING, AtMost(limit.count, own, limit.filler))

    def _retired_terms(self, gained: Axiom, lost: Collection[Axiom]) -> tuple[bytes, ...]:
        """The terms that others replace in a constraint, if that is all and they had to go."""

        def is_retired(term: bytes) -> bool:
            was, now = self._old.description(term), self._new.description(term)
            return now.is_deprecated or (was.exists and not now.exists and not self._is_own(term))

        new = {*names_in(gained)}
        for one in (one for one in lost if _why_stricter(one) == _why_stricter(gained)):
            old = {*names_in(one)}
            if old - new and len(old) == len(new) and all(map(is_retired, old - new)):
                return tuple(sorted(old - new))
        return ()

    def _without_new_terms(self, axiom: Axiom) -> Axiom | None:
        """The part of a constraint that can apply to data in the old terms."""
        match axiom:
            case Disjoint(members):
                old = frozenset(one for one in members if not self._needs_new_term(one))
                return Disjoint(old) if len(old) > 1 else None
            case SubClass(below, above):
                is_vacuous = self._needs_new_term(below) or self._needs_new_term(
                    axioms.negated(above)
                )
                return None if is_vacuous else axiom
            case Other(_, subjects):
                return (
                    axiom
                    if sum(not self.is_new(one) for one in subjects) >= min(2, len(subjects))
                    else None
                )
        return None if any(map(self.is_new, names_in(axiom))) else axiom

    def _needs_new_term(self, one: Class) -> bool:
        """Whether only data that uses a new term can be a member."""
        match one:
            case bytes():
                return self.is_new(one)
            case And(parts):
                return any(map(self._needs_new_term, parts))
            case Or(parts):
                return all(map(self._needs_new_term, parts))
            case AtLeast(_, role, filler):
                return self.is_new(name_of(role)) or self._needs_new_term(filler)
        return False

    def _emptied_by(self, axiom: Axiom) -> Verdict | None:
        members = axiom.members if isinstance(axiom, Disjoint) and len(axiom.members) == 2 else ()
        return next(
            self._emptied(sorted(one for one in members if isinstance(one, bytes))[:1]), None
        )

    def _contradictions(self, term: bytes, parent: bytes) -> Iterator[Verdict]:
        """A new parent leaves a class without members if it is disjoint with another ancestor."""
        if any(self._new.facts(one).disjoint for one in self._gained_ancestors(term, parent)):
            yield from islice(self._emptied([term]), 1)

    def _emptied(self, tops: list[bytes]) -> Iterator[Verdict]:
        """A verdict for each old class at or below `tops` that has become unsatisfiable."""
        for one in islice(self._downwards(tops), _MAX_DESCENDANTS):
            clash = self.after.clash_of(one)
            if clash and not (self.is_new(one) or self.before.clash_of(one)):
                named = tuple(name for part in clash for name in islice(names_in(part), 1))
                reason = "{} can have no members now, since {} and {} are disjoint."
                yield Verdict(Effect.TIGHTENED, reason, (one, *(*named, THING, THING)[:2]))

    def _downwards(self, level: list[bytes]) -> Iterator[bytes]:
        seen = set(level)
        while level:
            yield from level
            level = sorted(self._lookups.subclasses(level[:_MAX_DESCENDANTS]) - seen)
            seen.update(level)


_MAPPED = "It is now equivalent to another vocabulary's term."
_IMPLIED = "It follows from the old axioms and the new parents."


def _link(axiom: Axiom) -> tuple[bytes, bytes] | None:
    """The term and its parent, if that is all that the axiom says."""
    match axiom:
        case SubClass(bytes(below), bytes(above)) | SubProperty(below, bytes(above)):
            return None if below == THING or above == NOTHING else (below, above)
    return None


def _subjects(axiom: Axiom) -> list[bytes]:
    """The terms whose use an axiom affects."""
    match axiom:
        case SubClass(bytes(below), above):
            return [*names_in(above)][:1] if below == THING else [below]
        case SubClass(AtLeast(1, role, axioms.THING), _):
            return [name_of(role)]
        case SubProperty(below, bytes()):
            return [below]
    return [*names_in(axiom)]


def _why_stricter(axiom: Axiom) -> str | None:
    """What kind of constraint an axiom is. None if it only gives more conclusions."""
    match axiom:
        case Disjoint():
            return "Classes are disjoint that were not"
        case SubProperty(below, Inverse(other)) if below == other:
            return "The property has a new characteristic"
        case SubClass(axioms.THING, AtMost()):
            return "The property can have fewer values than before"
        case SubClass(AtLeast(1, role, axioms.THING), _):
            return f"The {'range' if isinstance(role, Inverse) else 'domain'} is new or stricter"
        case SubClass(_, above) if _forbids(above):
            return "A restriction on its members is new or stricter"
        case Other(constrains=True):
            return "A characteristic or other constraint is new"
    return None


def _forbids(one: Class) -> bool:
    match one:
        case And(parts):
            return any(map(_forbids, parts))
        case Or(parts):
            return all(map(_forbids, parts))
        case AtLeast():
            return False
        case bytes():
            return one == NOTHING or one.startswith(v.DATATYPES)
    return True


def _is_opaque(axiom: Axiom) -> bool:
    def parts_of(one: Class) -> Iterable[Class]:
        match one:
            case And(parts) | Or(parts):
                return chain.from_iterable(map(parts_of, parts))
            case Not(inner) | AtLeast(_, _, inner) | AtMost(_, _, inner):
                return parts_of(inner)
        return [one]

    if not isinstance(axiom, SubClass):
        return False
    return any(isinstance(one, Opaque | axioms.Facet) for one in parts_of(axiom.above))
