"""Sorting more records than fit in memory: sorted runs in a temporary file, merged on reading."""

import heapq
import marshal
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Self, TypeVar

T = TypeVar("T")
Record = tuple[bytes, ...]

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


class Scratch:
    """One temporary file, which any number of sorters can share."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def put(self, records: list[Record]) -> tuple[int, int]:
        offset = self._file.tell()
        size = self._file.write(marshal.dumps(records, 2))  # version 2 looks for no shared objects
        self._file.flush()
        return size, offset

    def get(self, blocks: Iterable[tuple[int, int]]) -> Iterator[Record]:
        for size, offset in blocks:
            yield from marshal.loads(os.pread(self._file.fileno(), size, offset))


class Sorter:
    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._runs: list[list[tuple[int, int]]] = []
        self._pending: list[Record] = []
        self._weight = 0

    def extend(self, records: Iterable[Record]) -> None:
        for record in records:
            self._pending.append(record)
            self._weight += len(record[0]) + len(record[-1]) + _OVERHEAD
            if self._weight >= _RUN_SIZE:
                self.spill()

    def spill(self) -> None:
        """Move what is in memory to the file."""
        if self._pending:
            self._pending.sort()
            step = max(1, len(self._pending) * _BLOCK_SIZE // self._weight)
            starts = range(0, len(self._pending), step)
            self._runs.append([self._scratch.put(self._pending[i : i + step]) for i in starts])
            self._pending, self._weight = [], 0

    def __iter__(self) -> Iterator[Record]:
        self._pending.sort()
        return iter(heapq.merge(self._pending, *map(self._scratch.get, self._runs)))
