"""Recognising an archive, and decompressing within limits that all archives of an import share."""

import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from itertools import chain

from app.errors import BadDocument, TooLarge
from app.rdf.decode import DAMAGE, MAX_RATIO, RATIO_APPLIES_FROM, Readable, chunks, compression_of

_DAMAGE = (*DAMAGE, MemoryError)
_FIRST_BLOCK = 1 << 20  # bzip2 gives nothing before it has had a whole block
HEADER = 512


class Kind(Enum):
    ZIP = "zip"
    TAR = "tar"


class PastLimit(TooLarge):
    """A limit on the whole import is exceeded. Unlike an error in one member, this ends it."""


class TooManyMembers(PastLimit):
    def __init__(self, limit: int) -> None:
        Exception.__init__(
            self, f"There are more members than the limit of {limit:,}. Import fewer at a time."
        )


@dataclass
class Budget:
    max_members: int
    max_bytes: int
    members: int = 0
    packed: int = 0
    unpacked: int = 0

    def count(self) -> None:
        self.members += 1
        if self.members > self.max_members:
            raise TooManyMembers(self.max_members)

    def expect(self, size: int) -> None:
        """Refuse early by the size that a header states. The real bytes are counted as well."""
        if self.unpacked + size > self.max_bytes:
            raise PastLimit("The unpacked data", self.max_bytes)

    def count_packed(self, data: Iterable[bytes]) -> Iterator[bytes]:
        for chunk in data:
            self.packed += len(chunk)
            yield chunk

    def count_unpacked(self, data: Iterable[bytes]) -> Iterator[bytes]:
        for chunk in data:
            self.expect(len(chunk))
            self.unpacked += len(chunk)
            if self.unpacked > max(RATIO_APPLIES_FROM, MAX_RATIO * self.packed):
                what = f"The archive expands more than {MAX_RATIO} times, and then"
                raise PastLimit(what, RATIO_APPLIES_FROM, "Pack it without compression.")
            yield chunk


class Stream:
    """Wraps chunks as a file that has `peek`. A read is short only at the end."""

    def __init__(self, data: Iterable[bytes]) -> None:
        self._data, self._chunk, self._at = iter(data), b"", 0

    def peek(self, size: int) -> bytes:
        if (have := len(self._chunk) - self._at) < size:
            gathered = [self._chunk[self._at :]]
            while have < size and (more := next(self._data, None)) is not None:
                gathered.append(more)
                have += len(more)
            self._chunk, self._at = b"".join(gathered), 0
        return self._chunk[self._at : self._at + size]

    def read(self, size: int, /) -> bytes:
        data = self.peek(size)
        self._at += len(data)
        return data

    def __iter__(self) -> Iterator[bytes]:
        rest, self._chunk, self._at = self._chunk[self._at :], b"", 0
        return chain([rest] if rest else [], self._data)

    @classmethod
    def of(cls, source: Readable) -> "Stream":
        return cls(chunks(source))


def is_compressed(start: bytes) -> bool:
    return compression_of(start) is not None


def decompressed(stream: Stream) -> Iterator[bytes]:
    if not (compression := compression_of(stream.peek(8))):
        yield from stream
        return
    _, decompress = compression
    try:
        yield from chunks(decompress(stream))
    except _DAMAGE as error:
        raise BadDocument(f"The compressed data is damaged or cut off: {error}.") from error


def start_of(stream: Stream, size: int) -> bytes:
    """Return a stream's first bytes, decompressed, without consuming them."""
    start = stream.peek(size)
    if compression := compression_of(start):
        _, decompress = compression
        packed = io.BytesIO(stream.peek(_FIRST_BLOCK))
        with suppress(*_DAMAGE):  # the error is reported when the stream is read
            return bytes(decompress(packed).read(size))
    return start


def kind_of(stream: Stream) -> Kind | None:
    start = start_of(stream, HEADER)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Kind.ZIP
    return Kind.TAR if b"\0" in start and is_tar_header(start) else None


def is_tar_header(block: bytes) -> bool:
    """Recognise a tar header by its checksum, since the oldest format has no magic number."""
    stated = block[148:156].strip(b" \0")
    if len(block) != HEADER or not stated or stated.strip(b"01234567"):
        return False
    return int(stated, 8) == sum(block[:148]) + 8 * ord(" ") + sum(block[156:])
