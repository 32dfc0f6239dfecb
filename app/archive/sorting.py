"""Sorting more records than fit in memory: sorted runs in a temporary file, merged on reading."""

import fcntl
import heapq
import marshal
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
Record = tuple[bytes, ...]
Run = list[tuple[int, int]]  # the size and offset of each block

_RUN_SIZE = 16 << 20
_BLOCK_SIZE = 64 << 10
_OVERHEAD = 250  # about what Python and the short fields in the middle add to a record


def batches(
    items: Iterable[T], size: Callable[[T], int], max_size: int, max_count: int = 1 << 30
) -> Iterator[list[T]]:
    batch: list[T] = []
    total = 0
    for item in items:
        batch.append(item)
        total += size(item)
        if total >= max_size or len(batch) >= max_count:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


@dataclass(frozen=True)
class Scratch:
    """One temporary file, which any number of sorters share, also in forked processes."""

    descriptor: int

    def put(self, records: list[Record]) -> tuple[int, int]:
        data = marshal.dumps(records, 2)  # version 2 looks for no shared objects
        fcntl.lockf(self.descriptor, fcntl.LOCK_EX)
        try:
            with os.fdopen(self.descriptor, "ab", closefd=False) as file:
                offset = file.tell()
                return file.write(data), offset
        finally:
            fcntl.lockf(self.descriptor, fcntl.LOCK_UN)

    def merge(self, runs: Iterable[Run], *more: list[Record]) -> Iterator[Record]:
        return iter(heapq.merge(*map(self._read, runs), *more))

    def _read(self, run: Run) -> Iterator[Record]:
        for size, offset in run:
            yield from marshal.loads(os.pread(self.descriptor, size, offset))


@contextmanager
def scratch_space() -> Iterator[Scratch]:
    with tempfile.TemporaryFile() as file:
        yield Scratch(file.fileno())


class Sorter:
    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._runs: list[Run] = []
        self._pending: list[Record] = []
        self._weight = 0

    def extend(self, records: Iterable[Record]) -> None:
        for record in records:
            self._pending.append(record)
            self._weight += len(record[0]) + len(record[-1]) + _OVERHEAD
            if self._weight >= _RUN_SIZE:
                self.spill()

    def spill(self) -> list[Run]:
        """Move what is in memory to the file. Returns all runs so far."""
        if self._pending:
            self._pending.sort()
            step = max(1, len(self._pending) * _BLOCK_SIZE // self._weight)
            starts = range(0, len(self._pending), step)
            self._runs.append([self._scratch.put(self._pending[i : i + step]) for i in starts])
            self._pending, self._weight = [], 0
        return self._runs

    def __iter__(self) -> Iterator[Record]:
        self._pending.sort()
        return self._scratch.merge(self._runs, self._pending)
