"""Reading the entries of zip and tar archives in bounded memory, never to paths that they name.

This module parses tar itself, because `tarfile` loads extended headers and maps of sparse files of
any size, and takes a damaged header for the end of the archive.
"""

import io
import re
import stat
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

from app.errors import BadDocument
from app.rdf.decode import CHUNK, chunks
from app.sources import decompression
from app.sources.decompression import HEADER, Budget, Kind, Stream, TooManyMembers

_MAX_NAME = 1024
_MAX_EXTENSION = 1 << 20  # bytes in an extended tar header
_DIRECTORY_BYTES_PER_MEMBER = 400  # times `max_members` limits the size of a zip's directory
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OverflowError, ValueError)
_ZIP_DAMAGE = (*ZIP_ERRORS, struct.error, NotImplementedError)
_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
_PAX_RECORD = re.compile(rb"(\d{1,7}) ([^=]{1,200})=")
_LINK = "This is a link. Pack the file itself, as `tar -h --hard-dereference` does."
_SPARSE = "This is a sparse file. Pack it as an ordinary file."


class Entry(NamedTuple):
    """A file in an archive. Read its data before asking for the next entry, or not at all."""

    path: str
    data: Iterable[bytes]
    fault: str | None = None
    """Why its data cannot be read, if it cannot."""
    target: str | None = None
    """Where it leads, if it is a symbolic link."""


def entries(stream: Stream, kind: Kind, budget: Budget) -> Iterator[Entry]:
    """Yield all entries but folders. They and their unpacked bytes count against the budget."""
    packed = Stream(budget.count_packed(stream))
    is_compressed = decompression.is_compressed(packed.peek(8))
    data = decompression.decompressed(packed)
    if kind is Kind.TAR:
        yield from _tar(Stream(budget.count_unpacked(data)), budget)
        return
    with tempfile.TemporaryFile() as file:  # a zip's directory is at its end
        for chunk in budget.count_unpacked(data) if is_compressed else data:
            budget.expect(file.tell())
            file.write(chunk)
        yield from _zip(file, budget)


def _path(name: str) -> str:
    if len(name) > _MAX_NAME:
        raise BadDocument(f"A member's name is longer than {_MAX_NAME:,} characters.")
    return "/".join(part for part in re.split(r"[/\\]", name) if part not in ("", ".", ".."))


def _damaged(kind: Kind, reason: object) -> BadDocument:
    return BadDocument(f"The {kind.value} archive is damaged or cut off: {str(reason)[:200]}.")


class _ZipSource:
    """A file for `zipfile` that limits the directory, as `zipfile` makes an object per entry."""

    def __init__(self, file: IO[bytes], budget: Budget) -> None:
        self._file, self._budget, self._size = file, budget, file.seek(0, io.SEEK_END)
        self.tell, self.seekable = file.tell, file.seekable
        self.is_opening = True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_SET and not 0 <= offset <= self._size:
            raise zipfile.BadZipFile("it points outside itself")
        return self._file.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        most, rest = self._budget.max_members, max(0, self._size - self.tell())
        size = rest if size < 0 else min(size, rest)
        if self.is_opening and size > max(1 << 20, most * _DIRECTORY_BYTES_PER_MEMBER):
            raise TooManyMembers(most)
        is_directory = self.is_opening and size < rest  # the search for it reads up to the end
        data = self._file.read(size)
        if is_directory and data.count(b"PK\x01\x02") > most:
            raise TooManyMembers(most)
        return data


def _zip(file: IO[bytes], budget: Budget) -> Iterator[Entry]:
    source = _ZipSource(file, budget)
    try:
        archive = zipfile.ZipFile(source)
    except _ZIP_DAMAGE as error:
        raise _damaged(Kind.ZIP, error) from error
    source.is_opening = False
    with archive:
        members = archive.infolist()
        budget.expect(sum(one.file_size for one in members))
        _check_directory(file, archive)
        for one in members:
            budget.count()
            if not one.filename.endswith(("/", "\\")):
                data = budget.count_unpacked(_read(archive, one))
                is_link = stat.S_ISLNK(one.external_attr >> 16) and one.file_size <= _MAX_NAME
                is_plain = one.compress_type in _METHODS and not one.flag_bits & 1
                target = b"".join(data).decode(errors="replace") if is_link and is_plain else None
                yield Entry(_path(_zip_name(one)), data, _fault(one), target)


def _check_directory(file: IO[bytes], archive: zipfile.ZipFile) -> None:
    """Refuse a damaged directory. It can hide members, whose resources would count as deleted."""
    file.seek(max(0, file.seek(0, io.SEEK_END) - (1 << 17)))
    end = file.read().rpartition(b"PK\x05\x06")[2]
    if int.from_bytes(end[6:8], "little") not in (0xFFFF, len(archive.infolist()) & 0xFFFF):
        raise _damaged(Kind.ZIP, "its directory does not list all of its members")
    for one in archive.infolist():
        try:
            if not _fault(one):
                archive.open(one).close()  # compares the name with that in the member's own header
        except _ZIP_DAMAGE as error:
            raise _damaged(Kind.ZIP, error) from error


def _zip_name(member: zipfile.ZipInfo) -> str:
    """Decode a member's name. macOS and Info-ZIP write UTF-8 without setting the flag for it."""
    try:
        is_marked = member.flag_bits & 0x800
        return member.filename if is_marked else member.filename.encode("cp437").decode()
    except UnicodeError:
        return member.filename


def _fault(member: zipfile.ZipInfo) -> str | None:
    if stat.S_ISLNK(member.external_attr >> 16):
        return "This is a link. Pack the file itself."
    if member.flag_bits & 1:
        return "This is encrypted. Pack it without a password."
    # With the other methods, `zipfile` unpacks whatever a few kilobytes hold in one piece.
    if member.compress_type not in _METHODS:
        return "This is packed by another method than deflate. Pack it with that, or with tar."
    return None


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    try:
        with archive.open(member) as data:
            yield from chunks(data)
    except _ZIP_DAMAGE as error:
        raise _damaged(Kind.ZIP, error) from error


def _tar(stream: Stream, budget: Budget) -> Iterator[Entry]:
    extended: dict[bytes, bytes] = {}
    extensions = 0
    while any(header := _exactly(stream, HEADER)):
        if not decompression.is_tar_header(header):
            raise _damaged(Kind.TAR, "a header does not match its checksum")
        kind, size = header[156:157], _number(header[124:136])
        if kind in b"xXgLK":
            if size > _MAX_EXTENSION or (extensions := extensions + 1) > 8:
                raise _damaged(Kind.TAR, "a header is too long")
            text = _exactly(stream, size + -size % HEADER)[:size]
            if kind in b"LK":
                extended[b"path" if kind == b"L" else b"linkpath"] = _text(text)
            elif kind in b"xX":
                extended |= _pax(text)
            continue
        budget.count()
        if b"size" in extended:
            size = _number(extended[b"size"], base=10)
        budget.expect(size := 0 if kind in b"123456" else size)
        has_more_map = kind == b"S" and header[482]
        while has_more_map:
            budget.count()
            has_more_map = _exactly(stream, HEADER)[504]
        prefix = _text(header[345:500]) if header[257:263] == b"ustar\0" else b""
        name = extended.get(b"GNU.sparse.name") or extended.get(b"path")
        name = name or prefix + b"/" + _text(header[:100])
        data = _data(stream, size)
        if kind not in b"5DV" and not name.endswith(b"/"):
            link = extended.get(b"linkpath") or _text(header[157:257])
            target = link.decode(errors="replace") if kind == b"2" else None
            yield Entry(
                _path(name.decode(errors="replace")), data, _tar_fault(kind, extended), target
            )
        for _ in data:
            pass
        _exactly(stream, -size % HEADER)
        extended, extensions = {}, 0
    # Reading to the end also checks the checksum of the compression.
    if any(chunk.strip(b"\0") for chunk in stream):
        raise _damaged(Kind.TAR, "there is data after its end")


def _tar_fault(kind: bytes, extended: dict[bytes, bytes]) -> str | None:
    if kind == b"S" or any(key.startswith(b"GNU.sparse.") for key in extended):
        return _SPARSE
    if kind in b"12":
        return _LINK
    return None if kind in b"07\0" else "This is no ordinary file."


def _text(field: bytes) -> bytes:
    return field.partition(b"\0")[0]


def _number(field: bytes, base: int = 8) -> int:
    if base == 8 and field[0] == 0x80:
        return int.from_bytes(field[1:])
    digits = _text(field).strip() or b"0"
    if len(digits) > 30 or digits.strip(b"0123456789"[:base]):
        raise _damaged(Kind.TAR, "a size is not a number")
    return int(digits, base)


def _pax(text: bytes) -> dict[bytes, bytes]:
    found, at = {}, 0
    while at < len(text):
        record = _PAX_RECORD.match(text, at)
        if not record or not record.end() < (end := at + int(record[1])) <= len(text):
            raise _damaged(Kind.TAR, "an extended header is malformed")
        found[record[2]], at = text[record.end() : end - 1], end
    return found


def _exactly(stream: Stream, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise _damaged(Kind.TAR, "it ends too early")
    return data


def _data(stream: Stream, size: int) -> Iterator[bytes]:
    for done in range(0, size, CHUNK):
        yield _exactly(stream, min(CHUNK, size - done))
