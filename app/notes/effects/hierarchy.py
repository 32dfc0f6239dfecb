"""Which terms are ancestors of which, remembered so that a deep hierarchy is walked only once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

_MAX_TERMS = 10_000  # that are remembered. Each takes up to a bit for each of the others


class Hierarchy:
    def __init__(
        self,
        parents: Callable[[bytes], Iterable[bytes]],
        prefetch: Callable[[Sequence[bytes]], None],
    ) -> None:
        self.parents, self._prefetch = parents, prefetch
        self._bits: dict[bytes, int] = {}
        self._above: dict[bytes, int] = {}
        """For each term, the bits of itself and its ancestors."""

    def is_below(self, term: bytes, ancestor: bytes) -> bool:
        """A term is below itself."""
        if term not in self._above:
            self._remember(term)
        return ancestor in self._bits and bool(self._above[term] >> self._bits[ancestor] & 1)

    def upwards(
        self, starts: Iterable[bytes], stops_at: Callable[[bytes], object] = lambda _: False
    ) -> Iterator[bytes]:
        """`starts` and their ancestors, the nearest first, without going through `stops_at`."""
        seen, level = set[bytes](), [*dict.fromkeys(starts)]
        while level:
            seen.update(level)
            yield from (level := [one for one in level if not stops_at(one)])
            self._prefetch(level)
            above = dict.fromkeys(chain.from_iterable(map(self.parents, level)))
            level = [one for one in above if one not in seen]

    def _remember(self, term: bytes) -> None:
        if len(self._bits) > _MAX_TERMS:
            self._bits, self._above = {}, {}
        above, bits, whole = self._above, self._bits, 0
        for one in reversed([*self.upwards([term], above.__contains__)]):
            own, parents = 1 << bits.setdefault(one, len(bits)), self.parents(one)
            for parent in parents:
                own |= above.get(parent, 0)
            whole |= own
            # A parent is still missing in a cycle, or where it is also reached by a shorter way.
            if all(parent in above for parent in parents):
                above[one] = own
        above[term] = whole
