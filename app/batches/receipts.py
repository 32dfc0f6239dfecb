"""What a batch did: its totals, and a receipt for each line."""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import IO, Any, Self

from app import hints, times
from app.archive.storage.tables import COUNTERS
from app.archive.storage.tallies import Counts
from app.batching import batches
from app.rdf import decode

Json = dict[str, Any]

_PART = 256 << 10  # bytes of JSON, before they are compressed


@dataclass(frozen=True)
class Totals:
    time: datetime | None
    """That of the lines without one of their own. None if there are no such lines."""
    lines: int
    counts: Counts
    warned: int
    """How many receipts have warnings."""
    warnings: list[str]
    """About the whole batch. They quote none of its data."""
    dry_run: bool

    @property
    def unchanged(self) -> int:
        return self.lines - self.counts.resources

    def as_json(self) -> Json:
        return {
            "datetime": times.iso_or_none(self.time),
            "lines": self.lines,
            **vars(self.counts),
            "unchanged": self.unchanged,
            "warned": self.warned,
            "warnings": self.warnings,
            "dry_run": self.dry_run,
        }

    @classmethod
    def from_json(cls, given: Json) -> Self:
        time = given["datetime"] and datetime.fromisoformat(given["datetime"])
        counts = Counts(*(given[name] for name in COUNTERS))
        rest = (given[name] for name in ("warned", "warnings", "dry_run"))
        return cls(time, given["lines"], counts, *rest)


class Receipts:
    """Receipts in a temporary file, as compressed parts that can each be read alone.

    A receipt is the API's JSON, but has the time of its `revision` in place of the memento's URL.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] = decode.scratch_file()
        self._sizes: list[int] = []

    def close(self) -> None:
        self._file.close()

    def clear(self) -> None:
        self._file.seek(0)
        self._sizes = []

    def add(self, receipts: Iterable[Json]) -> None:
        for rows in batches(map(row_of, receipts), len, _PART):
            self.add_part(part_of(rows))

    def add_part(self, part: bytes) -> None:
        self._sizes.append(self._file.write(part))

    def parts(self) -> Iterator[bytes]:
        self._file.seek(0)
        return map(self._file.read, self._sizes)

    def __iter__(self) -> Iterator[Json]:
        return (receipt for part in self.parts() for receipt in receipts_in(part))


@dataclass(frozen=True)
class Result:
    totals: Totals
    receipts: Receipts
    number: int | None = None
    """Its row in `batch`, if it is kept."""
    is_repeated: bool = False
    """Whether this is the result of an earlier request with the same Idempotency-Key."""


def row_of(receipt: Json) -> str:
    return json.dumps(hints.with_parts(receipt) if receipt["warnings"] else receipt)


def part_of(rows: Iterable[str]) -> bytes:
    return zlib.compress(f"[{','.join(rows)}]".encode(), 1)


def receipts_in(part: bytes) -> list[Json]:
    found = json.loads(zlib.decompress(part))
    return [hints.from_parts(one) if one["warnings"] else one for one in found]
