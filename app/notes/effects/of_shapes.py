"""The effect of changed SHACL shapes.

Data is valid or not for a target, whichever shapes say so. So all the constraints on a target are
compared, before and after. A shape without a target counts for the shapes that use it, or else
stands for itself.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial

from app.notes.changes import Change, Effect, Severity
from app.notes.effects import shapes
from app.notes.effects.axioms import iris_in
from app.notes.effects.of_axioms import AxiomJudge
from app.notes.effects.ontology import NEW, OLD, Ontology
from app.notes.effects.shapes import TARGET_CLASS, Constraint, Reader, Said, Shape, Target
from app.notes.effects.verdicts import Verdict
from app.notes.lookups import Lookups
from app.rdf.display.assertions import Value

_MAX_USERS = 1000  # of one shape
_ITSELF = b""  # in place of the predicate of a target
_UNKNOWN = {"named": "A shape that is defined elsewhere", "malformed": "A malformed constraint"}

_LOOSENED = Verdict(Effect.LOOSENED, "All data that was valid still is.", (), Severity.ADDITIVE)
_WARNS = Verdict(Effect.EXTENDED, "Only warnings changed, and they make no data invalid.")
_OF_NEW_TERMS = Verdict(Effect.EXTENDED, "It constrains only data that uses a new term.")


class ShapeJudge:
    def __init__(self, lookups: Lookups, old: Ontology, new: Ontology, axioms: AxiomJudge) -> None:
        self._lookups, self._sides, self._is_new = lookups, (old, new), axioms.is_new
        self._said = lru_cache(4096)(self._read)
        self._of_target = lru_cache(256)(self._all_for)

    def verdicts(self, change: Change) -> Iterator[Verdict]:
        """Judge a shape that was added, deleted or changed. This also sets `concerns`."""
        term = change.term
        for root, target in self._roots(term):
            found = [*self._for_target(term, root, target)]
            change.concerns.update(iris_in(target[1]) if found else ())
            yield from found

    def of_new_parents(self, term: bytes) -> Iterator[Verdict]:
        """The shapes for a class apply to the members of its subclasses too."""
        old, new = self._sides
        target = TARGET_CLASS, term
        for parent in new.parents(term):
            if old.hierarchy.is_below(term, parent) or self._is_new(term):
                continue
            for one in self._of_target(NEW, (TARGET_CLASS, parent)):
                if not (self._is_vacuous(one) or self._implies(self._of_target(OLD, target), one)):
                    yield _stricter(one, target)

    def has_own_target(self, term: bytes) -> bool:
        return any(shapes.targets_of(term, self._said(side, term)) for side in (OLD, NEW))

    def only_got_a_name(self, term: bytes) -> bool:
        """Whether the shapes that use a new shape constrain nothing that they did not."""
        for root, target in self._roots(term):
            before, after = (self._of_target(side, target) for side in (OLD, NEW))
            if root == term or not all(self._implies(before, one) for one in after):
                return False
        return True

    def _for_target(self, term: bytes, root: bytes, target: Target) -> Iterator[Verdict]:
        """What is gained or lost for a target, as far as it is due to `term` and no other shape."""

        def read(own: int, others: int, *, with_warnings: bool = False) -> Shape:
            """The root's constraints, with `term` and the other shapes each from either state."""

            def said_of(name: bytes) -> Said:
                return self._said(own if name == term else others, name)

            if target[0] and target not in shapes.targets_of(root, said_of(root)):
                return frozenset()
            return Reader(said_of, with_warnings=with_warnings).shape(root)

        was, now, alone, without = read(OLD, OLD), read(NEW, NEW), read(NEW, OLD), read(OLD, NEW)
        before, after = (self._of_target(side, target) for side in (OLD, NEW))
        gained = [
            c for c in (now - was) & (alone | (now - without)) if not self._implies(before, c)
        ]
        is_new_class = target[0] and all(map(self._is_new, iris_in(target[1])))
        for one in gained:
            yield _OF_NEW_TERMS if is_new_class or self._is_vacuous(one) else _stricter(one, target)
        if any(not self._implies(after, c) for c in (was - now) & (without | (was - alone))):
            yield _LOOSENED
        elif read(OLD, OLD, with_warnings=True) - was != read(NEW, NEW, with_warnings=True) - now:
            yield _WARNS

    def _is_vacuous(self, one: Constraint) -> bool:
        """Whether data without a value for a new property satisfies the constraint."""
        needs_values = one.name in ("minCount", "hasValue", "qualifiedMinCount", "equals", "sparql")
        return isinstance(one.path, bytes) and not needs_values and self._is_new(one.path)

    def _implies(self, known: Shape, wanted: Constraint) -> bool:
        def is_subclass(below: Value, above: Value) -> bool:
            if not (isinstance(below, bytes) and isinstance(above, bytes)):
                return below == above
            return self._sides[NEW].hierarchy.is_below(below, above)

        return shapes.implies(known, wanted, is_subclass)

    def _read(self, side: int, name: bytes) -> Said:
        said = defaultdict(list)
        for one in self._sides[side].assertions(name):
            if one.subject == name:
                said[one.predicate].append(one.value)
        return dict(said)

    def _roots(self, term: bytes) -> list[tuple[bytes, Target]]:
        """Each shape with a target that is or uses `term`, with that target."""
        found, seen, waiting = [], {term}, [term]
        while waiting and len(seen) < _MAX_USERS:
            name = waiting.pop()
            targets = {
                t for side in (OLD, NEW) for t in shapes.targets_of(name, self._said(side, name))
            }
            users = {one for side in self._sides for one in self._mentioning(side, name)} - {name}
            if not (targets or users):
                targets = {(_ITSELF, name)}
            found += [(name, target) for target in sorted(targets, key=repr)]
            waiting += sorted(users - seen)
            seen |= users
        return found or [(term, (_ITSELF, term))]

    def _mentioning(self, side: Ontology, name: bytes) -> Iterator[bytes]:
        return map(side.current, self._lookups.shapes_using(side.stored(name)))

    def _all_for(self, side: int, target: Target) -> Shape:
        """All constraints on a target. A class also has those of its superclasses."""
        ontology, (kind, value) = self._sides[side], target
        reader = partial(Reader, partial(self._said, side))
        if kind == _ITSELF:
            return reader().shape(value)
        wanted = {target}
        if kind == TARGET_CLASS and isinstance(value, bytes):
            wanted = {(kind, one) for one in ontology.hierarchy.upwards([value])}
        names = {one for _, one in wanted if isinstance(one, bytes)}
        names |= {
            ontology.current(shape)
            for shape in self._lookups.shapes_with_targets(map(ontology.stored, names))
        }
        roots = (one for one in names if wanted & shapes.targets_of(one, self._said(side, one)))
        return frozenset(one for root in roots for one in reader().shape(root))


def _stricter(one: Constraint, target: Target) -> Verdict:
    path = one.path
    while one.name == "each":
        one = one.argument
    subject = target[1] if isinstance(target[1], bytes) else b""
    what = _UNKNOWN.get(one.name, f"sh:{one.name}")
    if one.name in (*_UNKNOWN, "sparql", "pattern", "xone"):
        end = "changed, and counts as stricter because the rules cannot tell."
    else:
        end = "is new or stricter, so data that was valid may not be."
    if isinstance(path, bytes):
        return Verdict(Effect.TIGHTENED, f"{what} on {{}} {end}", (path,))
    return Verdict(
        Effect.TIGHTENED, f"{what}{' for {}' * bool(subject)} {end}", (subject,) * bool(subject)
    )
