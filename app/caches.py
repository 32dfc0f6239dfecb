"""Caches in this process's memory. `Archive.caches` owns them, so a takedown can clear them all.

No other process can tell a cache that it is out of date. So a key must include whatever its value
rests on, such as the ledger's clock, or the user must check the value against the database.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache

T = TypeVar("T")


class Cache:
    """When it is full, it drops what was used least recently. Threads may share it."""

    def __init__(self, capacity: int, size_of: Callable[[Any], int] | None = None) -> None:
        """Without `size_of`, each value has the size 1."""
        self._values: LRUCache[Hashable, Any] = LRUCache(capacity, size_of)
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        return int(self._values.currsize)

    def get(self, key: Hashable) -> Any:
        """None if there is no such value."""
        with self._lock:
            return self._values.get(key)

    def put(self, key: Hashable, value: object) -> None:
        """A value that is None, or larger than the whole cache, only removes the present one."""
        with self._lock:
            self._values.pop(key, None)
            if value is not None and self._values.getsizeof(value) <= self._values.maxsize:
                self._values[key] = value

    def get_or_make(self, key: Hashable, make: Callable[[], T]) -> T:
        """`make` runs outside the lock, so two threads may both run it."""
        found: T | None = self.get(key)
        if found is None:
            self.put(key, found := make())
        return found


class Caches:
    def __init__(self) -> None:
        self._by_name: dict[str, Cache] = {}
        self._version: object = None

    def named(self, name: str, capacity: int, size_of: Callable[[Any], int] | None = None) -> Cache:
        """The cache is created on first use. Ask again for each use, since `clear` replaces it."""
        return self._by_name.get(name) or self._by_name.setdefault(name, Cache(capacity, size_of))

    def clear(self) -> None:
        self._by_name = {}

    def clear_unless(self, version: object) -> None:
        """Clear all caches, unless the previous call gave the same `version`."""
        if version != self._version:
            self._version = version
            self.clear()
