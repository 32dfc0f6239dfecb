"""The checksum of a whole release, for the amendment that records its replacement or removal."""

import io
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from typing import IO, Any, Self, cast

from app.archive.read import change_log
from app.archive.read.history import History
from app.archive.reports import exports
from app.errors import Corrupt
from app.rdf.syntax import NQUADS


@dataclass(frozen=True)
class DumpChecksum:
    """Computing this takes a whole export, so do it before taking the write lock."""

    time: datetime
    written: datetime | None
    value: bytes | None
    """The SHA-256 of the dump at that time, as N-Quads. None if the data is damaged."""

    @classmethod
    def of(cls, history: History, time: datetime) -> Self:
        output, written = _Digest(), change_log.last_affecting(history, time)
        try:
            exports.export(history, time, NQUADS, cast(IO[bytes], output))
        except Corrupt:
            return cls(time, written, None)
        return cls(time, written, output.sha256.digest())

    def current(self, history: History) -> bytes | None:
        """The checksum now. It is computed again only if a write has since affected that state."""
        is_same = change_log.last_affecting(history, self.time) == self.written
        return self.value if is_same else self.of(history, self.time).value


class _Digest(io.RawIOBase):
    def __init__(self) -> None:
        self.sha256 = sha256()

    def write(self, data: Any) -> int:
        self.sha256.update(data)
        return len(data)
