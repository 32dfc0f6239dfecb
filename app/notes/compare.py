"""Finding all the changes between two states."""

from collections.abc import Iterator
from itertools import tee

from app.batching import batches
from app.notes import vocabulary as v
from app.notes.changes import Change
from app.notes.classify import changes_of, changes_of_unattached
from app.notes.descriptions import Pair
from app.notes.records import Records
from app.notes.relocations import Relocations
from app.notes.states import Fate, States

_MAX_ANCESTORS = 10_000
_MAX_CACHED = 50_000
# An edited structure is matched with its old form only within one batch of this size.
_UNATTACHED_BYTES, _UNATTACHED_AT_ONCE = 4 << 20, 400


class Comparison:
    def __init__(self, states: States) -> None:
        states.seal()
        self._states, self._records = states, Records(states)
        self.relocations = Relocations(states, self._records)
        self.followed = self.relocations.followed
        self._parents: dict[bytes, tuple[list[bytes], list[bytes]]] = {}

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

    def pair_of(self, term: bytes) -> Pair:
        return next(self._states.pairs([term]))

    def lost_ancestors(self, pair: Pair) -> list[bytes]:
        had, has = self._ancestors(pair.before.parents, 0), self._ancestors(pair.after.parents, 1)
        return [
            one
            for one in had
            if one not in v.ROOTS
            and one != pair.before.term
            and one not in has
            and self.relocations.moved(one) not in has
        ]

    def _ancestors(self, parents: list[bytes], side: int) -> dict[bytes, None]:
        """The ancestors in the old state (`side` 0) or the new one (1), the nearest first."""
        found, level = dict.fromkeys(parents), parents
        while level and len(found) < _MAX_ANCESTORS:
            if len(self._parents) > _MAX_CACHED:
                self._parents.clear()
            for one in self._states.pairs([term for term in level if term not in self._parents]):
                self._parents[one.term] = one.before.parents, one.after.parents
            above = (parent for term in level for parent in self._parents[term][side])
            level = [term for term in dict.fromkeys(above) if term not in found]
            found |= dict.fromkeys(level)
        return found


def _size(pair: Pair) -> int:
    return sum(map(len, pair.removed)) + sum(map(len, pair.added))
