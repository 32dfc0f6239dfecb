"""Combining the pieces that each file has of a key into the key's state in each release.

A file, called a part here, may belong to a whole range of releases, for example if many commits
leave it unchanged. A key's state can only change at a release where one of its parts is added or
removed, so no other release is looked at.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import Enum
from itertools import groupby, pairwise
from operator import itemgetter

from app.archive.dumps.read_files import mark_for
from app.archive.read.takedowns import NO_TAKEDOWNS, Takedowns
from app.archive.split.rules import By
from app.archive.split.splitter import APART, WITH_TERM, Piece, Splitter
from app.errors import TooLarge
from app.external_sort import Block, Record
from app.times import BEGINNING

HELD_BYTES = 8 << 20
"""How much of one key is kept in memory. The rest goes to the scratch file."""


class Spared(Enum):
    """Stands for a state that must stay as it is, because the key's only lines were skipped."""

    SPARED = "as it was"


Stretch = tuple[int, int, bytes | Spared]
"""A range of releases, as its first number and the one after its last, and the state in them."""


@dataclass(frozen=True)
class Composition:
    splitter: Splitter
    spans: Mapping[bytes, list[tuple[int, int]]]
    """For each part, by its mark, the ranges of releases that include it.

    The ends are exclusive.
    """
    withheld: frozenset[bytes] = frozenset()
    """The hashes of the keys to leave out of all releases."""
    takedowns: Takedowns = NO_TAKEDOWNS
    """Blocked keys are left out too."""

    def under(self, rules: Sequence[By]) -> "Composition":
        """Adapt this to releases that are split by these rules."""
        if all(by is self.splitter.by for by in rules):
            return self
        spans: dict[bytes, list[tuple[int, int]]] = defaultdict(list)
        start = 0
        for by, same in groupby(rules):
            stop = start + len(list(same))
            for mark, own in self.spans.items():
                clipped = ((max(first, start), min(end, stop)) for first, end in own)
                if within := [(first, end) for first, end in clipped if first < end]:
                    spans[mark_for(mark, by, self.splitter)] += within
            start = stop
        return replace(self, spans=dict(spans))

    def at(self, times: Sequence[datetime]) -> "Composition":
        """Adapt this to releases at these times. Each follows the axiom setting of its time."""
        since = self.splitter.axioms_since
        if since is None or since == BEGINNING:
            return self
        switch, spans = bisect_left(times, since), dict(self.spans)
        for mark, own in self.spans.items():
            if earlier := [(first, min(end, switch)) for first, end in own if first < switch]:
                spans[mark + APART] = earlier
            if later := [(max(first, switch), end) for first, end in own if end > switch]:
                spans[mark + WITH_TERM] = later
        return replace(self, spans=spans)

    def keys(
        self, records: Iterable[Record], blocked: set[bytes] | None = None
    ) -> Iterator[tuple[bytes, str, Iterator[Stretch]]]:
        """Yield each hash and key with its stretches, in order. Other releases lack the key.

        The hashes of the keys that are left out for being blocked are added to `blocked`.
        """
        spans = self.spans
        included = (record for record in records if record[2] in spans)
        for (key_hash, name), own in groupby(included, itemgetter(0, 1)):
            if self.takedowns.blocks(key := name.decode()):
                if blocked is not None:
                    blocked.add(key_hash)
            elif key_hash not in self.withheld:
                yield key_hash, key, self._stretches(key, own)

    def _stretches(self, key: str, records: Iterable[Record]) -> Iterator[Stretch]:
        parts = self._by_part(key, records)
        if len(parts) == 1:
            ((mark, pieces),) = parts.items()
            state = self._state(key, [pieces])
            for first, end in self.spans[mark]:
                yield first, end, state
            return
        starting, ending = defaultdict(list), defaultdict(list)
        for mark in parts:
            for first, end in self.spans[mark]:
                starting[first].append(mark)
                ending[end].append(mark)
        present: dict[bytes, list[Piece] | Block] = {}
        last: list[list[Piece] | Block] = []
        for first, end in pairwise(sorted({*starting, *ending})):
            for mark in ending.get(first, ()):
                del present[mark]
            present |= {mark: parts[mark] for mark in starting.get(first, ())}
            if present:
                if (now := list(present.values())) != last:
                    state, last = self._state(key, now), now
                yield first, end, state

    def _by_part(self, key: str, records: Iterable[Record]) -> dict[bytes, list[Piece] | Block]:
        parts: dict[bytes, list[Piece] | Block] = {}
        limit, held = self.splitter.max_description, 0
        for mark, own in groupby(records, itemgetter(2)):
            pieces, size = [], 0
            for _, _, _, sort, text in own:
                pieces.append((sort, text))
                if (size := size + len(text)) > limit:
                    raise TooLarge(f"The description of {key}", limit)
            is_held = (held := held + size) < HELD_BYTES or not parts
            parts[mark] = pieces if is_held else self.splitter.scratch.put(pieces)
        return parts

    def _state(self, key: str, parts: list[list[Piece] | Block]) -> bytes | Spared:
        scratch = self.splitter.scratch
        loaded = (scratch.get(one) if isinstance(one, tuple) else one for one in parts)
        state = self.splitter.assemble(key, (piece for pieces in loaded for piece in pieces))
        return Spared.SPARED if state is None else state
