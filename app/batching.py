"""Cutting items into batches, by their number or by their size."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


def batched(items: Iterable[T], count: int) -> Iterator[list[T]]:
    """Yield lists of `count` items. Python 3.11 lacks `itertools.batched`."""
    rest = iter(items)
    while batch := list(islice(rest, count)):
        yield batch


def sliced(data: bytes, size: int) -> Iterator[bytes]:
    return (data[start : start + size] for start in range(0, len(data), size))


def batches(
    items: Iterable[T], size: Callable[[T], int], max_size: int, max_count: int = 1 << 30
) -> Iterator[list[T]]:
    """Yield lists of items. A list ends with the item that brings its size to `max_size`."""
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
