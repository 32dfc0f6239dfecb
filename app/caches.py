"""Caches in this process's memory. `Archive.caches` owns them, so a takedown can clear them all.

No other process can invalidate a cache. So either a key must include everything that its value
depends on, such as the ledger's clock, or the caller must check the value against the database.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache

T = TypeVar("T")


class Cache:
    """A thread-safe cache that drops the least recently used values when it is full."""

    def __init__(self, capacity: int, size_of: Callable[[Any], int] | None = None) -> None:
        """Without `size_of`, each value has the size 1."""
        self._values: LRUCache[Hashable, Any] = LRUCache(capacity, size_of)
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        return int(self._values.currsize)

    def get(self, key: Hashable) -> Any:
        """The cached value, or None."""
        with self._lock:
            return self._values.get(key)

    def put(self, key: Hashable, value: object) -> None:
        """Store a value. None, or a value larger than the whole cache, only removes the old one."""
        with self._lock:
            self._values.pop(key, None)
            if value is not None and self._values.getsizeof(value) <= self._values.maxsize:
                self._values[key] = value

    def get_or_make(self, key: Hashable, make: Callable[[], T]) -> T:
        """Get a value, or make and store it. `make` runs unlocked, so two threads may run it."""
        found: T | None = self.get(key)
        if found is None:
            self.put(key, found := make())
        return found


class Caches:
    def __init__(self) -> None:
        self._by_name: dict[str, Cache] = {}
        self._version: object = None

    def named(self, name: str, capacity: int, size_of: Callable[[Any], int] | None = None) -> Cache:
        """The cache with this name, created on first use. Do not keep it: `clear` replaces it."""
        return self._by_name.get(name) or self._by_name.setdefault(name, Cache(capacity, size_of))

    def clear(self) -> None:
        self._by_name = {}

    def clear_unless(self, version: object) -> None:
        """Clear all caches, unless the previous call gave the same `version`."""
        if version != self._version:
            self._version = version
            self.clear()
