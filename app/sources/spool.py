"""One temporary file for the members of an archive or the blobs of git.

Their names never reach the file system, and other processes can read them in parallel.
"""

import io
import os
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Self

from app.rdf.decode import Readable


@dataclass(frozen=True)
class Spooled:
    descriptor: int
    offset: int
    size: int

    @property
    def descriptors(self) -> Sequence[int]:
        return (self.descriptor,)

    def open(self) -> AbstractContextManager[Readable]:
        return nullcontext(_Reader(self))


class _Reader:
    def __init__(self, spooled: Spooled) -> None:
        self._spooled, self._done = spooled, 0

    def read(self, size: int, /) -> bytes:
        own = self._spooled
        data = os.pread(own.descriptor, min(size, own.size - self._done), own.offset + self._done)
        self._done += len(data)
        return data


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, chunks: Iterable[bytes]) -> Spooled:
        offset = self._file.seek(0, io.SEEK_END)
        self._file.writelines(chunks)
        self._file.flush()
        return Spooled(self._file.fileno(), offset, self._file.tell() - offset)
