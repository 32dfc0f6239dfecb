"""Sorting more records than fit in memory: sorted runs in a temporary file, merged on reading."""

import fcntl
import heapq
import marshal
import os
import tempfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any, TypeVar

from app.batching import batched, batches

T = TypeVar("T")
Record = tuple[bytes, ...]
Block = tuple[int, int]
"""A block's size and offset in the scratch file."""
Run = list[tuple[bytes, Block]]
"""A sorted run: each of its blocks, with the first bytes of that block's first record."""

_RUN_SIZE = 16 << 20
_BLOCK_SIZE = 64 << 10
_MAX_RUNS = 512  # merging keeps one block of each run in memory
_START = 16  # bytes
_OVERHEAD = 250  # about what Python and the short fields in the middle add to a record

_first = itemgetter(0)


@dataclass(frozen=True)
class Scratch:
    """One temporary file, which any number of sorters share, also in forked processes."""

    descriptor: int

    def put(self, records: Any) -> Block:
        data = marshal.dumps(records, 2)  # version 2 skips the search for shared objects
        fcntl.lockf(self.descriptor, fcntl.LOCK_EX)
        try:
            with os.fdopen(self.descriptor, "ab", closefd=False) as file:
                offset = file.tell()
                return file.write(data), offset
        finally:
            fcntl.lockf(self.descriptor, fcntl.LOCK_UN)

    def get(self, block: Block) -> Any:
        return marshal.loads(os.pread(self.descriptor, *block))

    def merge(self, runs: Iterable[Run], *more: list[Record]) -> Iterator[Record]:
        return iter(heapq.merge(*map(self._read, runs), *more))

    def between(self, runs: Iterable[Run], low: bytes, high: bytes) -> Iterator[Record]:
        """The records with `low` <= first field < `high`. That field may have at most 16 bytes."""

        def read(run: Run) -> Iterator[list[Record]]:
            for _, block in run[_first_block(run, low) : bisect_left(run, high, key=_first)]:
                records = self.get(block)
                yield records[bisect_left(records, (low,)) : bisect_left(records, (high,))]

        return iter(heapq.merge(*(chain.from_iterable(read(run)) for run in runs)))

    def among(self, runs: Iterable[Run], wanted: Sequence[bytes]) -> Iterator[Record]:
        """The records whose first field is in `wanted`. Only the blocks that hold them are read."""
        fields = set(wanted)

        def read(run: Run) -> Iterator[Record]:
            spans = (range(_first_block(run, x), bisect_right(run, x, key=_first)) for x in wanted)
            for number in sorted(set(chain.from_iterable(spans))):
                yield from [one for one in self.get(run[number][1]) if one[0] in fields]

        return iter(heapq.merge(*map(read, runs)))

    def fewer(self, runs: list[Run]) -> list[Run]:
        """Merge runs until there are few enough to merge them all in bounded memory."""
        while len(runs) > _MAX_RUNS:
            runs = sorted(runs, key=len)
            count = min(_MAX_RUNS, len(runs) - _MAX_RUNS + 1)
            blocks = batches(self.merge(runs[:count]), _weight, _BLOCK_SIZE)
            runs[:count] = [[(block[0][0][:_START], self.put(block)) for block in blocks]]
        return runs

    def _read(self, run: Run) -> Iterator[Record]:
        for _, block in run:
            yield from self.get(block)


def _first_block(run: Run, field: bytes) -> int:
    """The index of the first block that may hold a record with this first field."""
    return max(0, bisect_left(run, field, key=_first) - 1)


def _weight(record: Record) -> int:
    return len(record[0]) + len(record[-1]) + _OVERHEAD


@contextmanager
def scratch_space() -> Iterator[Scratch]:
    with tempfile.TemporaryFile() as file:
        yield Scratch(file.fileno())


class Sorter:
    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self.runs: list[Run] = []
        self._pending: list[Record] = []
        self._weight = 0
        self.count = 0

    def extend(self, records: Iterable[Record]) -> None:
        for record in records:
            self._pending.append(record)
            self.count += 1
            self._weight += _weight(record)
            if self._weight >= _RUN_SIZE:
                self.spill()

    def spill(self) -> list[Run]:
        """Move what is in memory to the file. Returns all runs so far."""
        if self._pending:
            self._pending.sort()
            step = max(1, len(self._pending) * _BLOCK_SIZE // self._weight)
            blocks = batched(self._pending, step)
            self.runs.append([(one[0][0][:_START], self._scratch.put(one)) for one in blocks])
            self._pending, self._weight = [], 0
        return self.runs

    def __iter__(self) -> Iterator[Record]:
        self._pending.sort()
        return self._scratch.merge(self.runs, self._pending)
