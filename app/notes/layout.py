"""Which changes a section lists, and which it only summarises. Pages and Markdown share this."""

from dataclasses import dataclass, field, replace
from itertools import groupby

from app.notes import vocabulary as v
from app.notes.changes import Change, Effect, Kind, Section
from app.notes.notes import APART, OF_INSTANCES, OF_VOCABULARY, Notes, Selection
from app.notes.relocations import Move
from app.rdf.display.assertions import AXIOM, RULE

_FEW = 12  # up to this many changes are listed, even if they could be summarised
_GROUPS = 25
_EXAMPLES = 6
_OF_OTHER_KINDS = {RULE, AXIOM, *v.NAMES, *v.DEFINITIONS, *v.SYNONYMS, *v.CONSTRAINTS, *v.PARENTS}


@dataclass
class Sum:
    """A summarised group: changes of one class and property, or terms of a moved namespace."""

    which: Selection
    size: int
    examples: list[Change]
    move: Move | None = None
    also_changed: int = 0
    verb: str = "changed in"

    @property
    def remark(self) -> str:
        """Explains why a label, a constraint or no property is listed among the other changes."""
        if self.which.kind is Kind.OTHER and not self.which.property and self.examples[0].parts:
            return ", changed in several properties"
        return ", in form or annotations only" * (self.which.property in _OF_OTHER_KINDS)


@dataclass
class Part:
    section: Section
    changes: list[Change] = field(default_factory=list)
    sums: list[Sum] = field(default_factory=list)

    @property
    def by_term(self) -> list[tuple[Change, int]]:
        """The changes merged into one for each term, with the number that were merged."""
        groups = [[*own] for _, own in groupby(self.changes, lambda one: one.term)]
        return [
            (replace(own[0], edits=[edit for one in own for edit in one.edits]), len(own))
            for own in groups
        ]

    @property
    def shared_reason(self) -> Change | None:
        """A change whose reason is that of all, so that it is given only once."""
        listed = [*self.changes, *(one for total in self.sums for one in total.examples)]
        return listed[0] if len({one.explanation for one in listed}) == 1 else None

    @property
    def unlisted(self) -> int:
        return self.section.size - len(self.changes) - sum(one.size for one in self.sums)


def part_of(notes: Notes, section: Section, limit: int) -> Part:
    part, whole = Part(section), Selection(section.kind, section.severity, is_accepted=False)
    if section.kind is Kind.RELOCATED:
        for number, move in enumerate(notes.moves[:_GROUPS]):
            which = replace(whole, move=number)
            if examples := notes.changes(which, _EXAMPLES):
                size, also_changed = notes.count(which), notes.also_changed(number)
                part.sums.append(Sum(which, size, examples, move, also_changed))
        part.changes = notes.changes(replace(whole, only=APART), limit)
        return part
    # What happens to a vocabulary's term is summed up only if it is no more than wording.
    sums_terms = section.kind is Kind.OTHER and section.effect is Effect.WORDED
    summed = whole if sums_terms else replace(whole, only=OF_INSTANCES)
    if notes.count(summed) <= _FEW:
        part.changes = notes.changes(whole, limit)
        return part
    if not sums_terms:
        part.changes = notes.changes(replace(whole, only=OF_VOCABULARY), limit)
    for instance_of, predicate, size, sides in notes.groups(summed, _GROUPS):
        only = OF_VOCABULARY if instance_of is None else ""
        which = replace(whole, instance_of=instance_of, property=predicate, only=only)
        verb = {1: "removed from", 2: "added to"}.get(sides, "changed in")
        part.sums.append(Sum(which, size, notes.changes(which, _EXAMPLES), verb=verb))
    return part


def asides(notes: Notes) -> list[str]:
    """One sentence for each sort of difference that is not listed as a change."""

    def some(count: int, one: str, many: str) -> list[str]:
        return [one if count == 1 else f"{count:,} {many}"] * bool(count)

    restated = sum(notes.statements(Selection(Kind.RESTATED)))
    ignored = sum(notes.count(Selection(Kind.STAMP, property=one)) for one in notes.policy.ignored)
    stamps = notes.count(Selection(Kind.STAMP)) - ignored
    is_relocated = Kind.RELOCATED in notes.summary.counts
    same = "the same in another form" + ", or under the new IRIs" * is_relocated
    reverted, others = "changed, and changed back.", "none of the terms that you use."
    return [
        *some(
            notes.unaffecting, f"1 change that affects {others}", f"changes that affect {others}"
        ),
        *some(ignored, "1 change that the policy ignores.", "changes that the policy ignores."),
        *some(stamps, "A version stamp changed.", "version stamps changed."),
        *some(notes.reverted, f"1 resource {reverted}", f"resources {reverted}"),
        *some(restated, f"1 statement says {same}.", f"statements say {same}."),
    ]
