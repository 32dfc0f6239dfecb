"""A file that works out the SHA-256 of what is written to it."""

import io
from hashlib import sha256
from typing import IO, Any


class Digest(io.RawIOBase):
    def __init__(self, copy: IO[bytes] | None = None) -> None:
        """The bytes are passed on to `copy`, which this never closes."""
        self._copy, self.sha256, self.size = copy, sha256(), 0

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.sha256.update(data)
        self.size += len(data)
        if self._copy:
            self._copy.write(data)
        return len(data)
