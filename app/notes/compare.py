"""Finding all the changes between two states."""

from collections.abc import Iterator
from itertools import tee

from app.batching import batches
from app.notes.changes import Change, Evidence, Kind
from app.notes.classify import changes_of, changes_of_unattached
from app.notes.descriptions import Pair
from app.notes.effects.judge import Judge
from app.notes.lookups import Lookups
from app.notes.policies.policy import NO_POLICY, Policy
from app.notes.records import Records
from app.notes.relocations import Relocations
from app.notes.states import Fate, States
from app.notes.successors import Past, Successors

# An edited structure is matched with its old form only within one batch of this size.
_UNATTACHED_BYTES, _UNATTACHED_AT_ONCE = 4 << 20, 400


class Comparison:
    def __init__(
        self, states: States, policy: Policy = NO_POLICY, past: Past | None = None
    ) -> None:
        states.seal()
        self._states, self._records, self._policy = states, Records(states), policy
        self.lookups = lookups = Lookups(states)
        self.relocations = Relocations(states, self._records, lookups)
        self.successors = Successors(states, lookups, self.relocations, past)
        self.effects = Judge(lookups, self.relocations, self.successors, policy)
        self.followed, self.pair_of = self.relocations.followed, lookups.pair

    def changes(self) -> Iterator[tuple[Pair | None, list[Change]]]:
        """Each changed term's pair with its changes. For unattached structures the pair is None."""
        states, relocations, pairs = self._states, self.relocations, self._records.pairs
        named = states.changed(Fate.UNDESCRIBED, Fate.GONE, Fate.NEW, Fate.KEPT)
        for pair in pairs(term for term in named if not relocations.has(term)):
            yield pair, changes_of(pair, self)
        sources, targets = tee(relocations)
        olds, news = pairs(old for old, _ in sources), pairs(new for _, new in targets)
        for old, new in zip(olds, news, strict=True):
            removed, added = old.removed | new.removed, old.added | new.added
            pair = Pair(old.before, new.after, removed, added, new.key, [*old.parts, *new.parts])
            yield pair, changes_of(pair, self)
        unattached = states.pairs(states.changed(Fate.UNATTACHED))
        for batch in batches(unattached, _size, _UNATTACHED_BYTES, _UNATTACHED_AT_ONCE):
            yield None, changes_of_unattached(batch, self)

    def is_ignored(self, predicate: bytes) -> bool:
        return predicate in self._policy.ignored

    def judge(self, pair: Pair, change: Change) -> None:
        if change.kind is Kind.RELOCATED:
            change.evidence = self.relocations.evidence(pair.before.record or change.term)
        elif change.kind is Kind.DEPRECATED and change.new:
            change.evidence = Evidence.STATED
        elif change.kind in (Kind.DELETED, Kind.DEPRECATED) and change.instance_of is None:
            if found := self.successors.of(change.term):
                change.new, change.evidence = [*found.terms], found.evidence
            if change.kind is Kind.DELETED:
                change.deprecated_since = self.successors.deprecated_since(change.term)
        self.effects.judge(pair, change)


def _size(pair: Pair) -> int:
    return sum(map(len, pair.removed)) + sum(map(len, pair.added))
