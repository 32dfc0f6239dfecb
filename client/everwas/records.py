"""What the server's answers hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, NamedTuple, Self

from rdflib import Graph


@dataclass(frozen=True)
class Record:
    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Fields that a later server adds are passed over."""
        values = {"time": given["datetime"], **given}
        for name in ("time", "recorded"):
            values[name] = values.get(name) and datetime.fromisoformat(values[name])
        return cls(**{one.name: values[one.name] for one in fields(cls) if one.name in values})


@dataclass(frozen=True)
class Receipt(Record):
    """Of a write. `added` and `removed` count statements."""

    time: datetime
    changed: bool
    added: int
    removed: int
    memento: str | None = None
    unmatched: int = 0
    """A patch's deletions that found nothing to delete."""
    warnings: list[str] = field(default_factory=list)
    line: int | None = None
    """Like `key` and `etag`, this is only given in a batch."""
    key: str | None = None
    etag: str | None = None
    """For the `if_match` of a later line."""
    file: str | None = None
    """Where `push_files` found the record."""


@dataclass(frozen=True)
class BatchReceipt(Record):
    """`created`, `changed`, `deleted` and `unchanged` count lines, and the others statements."""

    time: datetime | None
    """That of the lines without one of their own."""
    created: int
    changed: int
    deleted: int
    unchanged: int
    added: int
    removed: int
    receipts: list[Receipt]
    warnings: list[str]
    """About the whole batch. Each receipt has its own."""
    repeated: bool
    """Whether an earlier request with the same idempotency key had stored it."""


@dataclass(frozen=True)
class _Counted(Record):
    """`created`, `changed` and `deleted` count resources, and the others statements."""

    time: datetime
    created: int
    changed: int
    deleted: int
    added: int
    removed: int
    name: str | None = None
    message: str | None = None
    author: str | None = None


@dataclass(frozen=True)
class Release(_Counted):
    warnings: list[str] = field(default_factory=list)
    """Those of the import that has just stored it."""
    sha256: str | None = field(default=None, compare=False)
    """That of its dump as N-Quads. Only `releases` gives it."""


@dataclass(frozen=True)
class LogEntry(_Counted):
    key: str | None = None
    """Given where exactly one resource changed."""
    pushed_by: str | None = None
    """The user who sent the write, if that user named another as its `author`."""


class Diff(NamedTuple):
    added: Graph
    removed: Graph
