"""Turning a user's bytes into plain UTF-8: decompression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Protocol

from app.errors import BadDocument, TooLarge, Unsupported, excerpt
from app.hints import hint
from app.rdf import other_formats
from app.rdf.limits import MAX_STATEMENT

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK = 1 << 18
# Real RDF shrinks 10 to 100 times. This stops a decompression bomb long before the size limit.
MAX_RATIO = 500
RATIO_APPLIES_FROM = 64 << 20

DECOMPRESSORS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
    b"\x28\xb5\x2f\xfd": ("zstd", zstd.open),
}
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Every RDF syntax begins with an ASCII character, so the zero bytes around it reveal these.
_WITHOUT_BOM = {
    rb"[^\0]\0\0\0": "utf-32-le",
    rb"\0\0\0[^\0]": "utf-32-be",
    rb"[^\0]\0": "utf-16-le",
    rb"\0[^\0]": "utf-16-be",
}
_DECLARATION = re.compile(
    rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)"""
    rb"""|(?:\s|<!--.*?-->)*+(?=<!doctype\s+html|<html|<head|<meta).*?<meta[^>]*?charset\s*=\s*["']?([\w.:-]+)""",
    re.IGNORECASE | re.DOTALL,
)
_HTML = re.compile(rb"(?:\s|<!--.*?-->|<\?.*?>)*+<(?:!doctype\s+html|html|head|meta)", re.I | re.S)
# What browsers take these names to mean (WHATWG Encoding, section 4.2).
_IN_BROWSERS = {
    "ascii": "windows-1252",
    "iso8859-1": "windows-1252",
    "iso8859-9": "windows-1254",
    "iso8859-11": "cp874",
    "tis-620": "cp874",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "euc_kr": "cp949",
    "shift_jis": "cp932",
}


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def scratch_file() -> IO[bytes]:
    """A file that lives in memory while it is small, and vanishes when closed."""
    return SpooledTemporaryFile(max_size=4 << 20)


def chunks(stream: Readable) -> Iterator[bytes]:
    return iter(partial(stream.read, CHUNK), b"")


def compression_of(start: bytes) -> tuple[str, Callable[[Any], Any]] | None:
    """The name and opener of the compression whose magic number `start` begins with."""
    return next((one for magic, one in DECOMPRESSORS.items() if start.startswith(magic)), None)


def lines(stream: Readable) -> Iterator[bytes]:
    """The lines of a file that may be compressed, without their ends. UTF-8 is not checked."""
    data = _decompressed(stream, None)
    start, rest = next(data, b""), b""
    data = chain([start], data)
    if _encoding(start[:4], None).startswith(("utf-16", "utf-32")):
        data = _transcoded(data, None)
    end = b"\r" if b"\r" in start and b"\n" not in start else b"\n"
    for chunk in data:
        *whole, rest = (rest + chunk).split(end)
        if len(rest) > MAX_STATEMENT:
            raise TooLarge("A line", MAX_STATEMENT)
        yield from (line.strip(b"\r\n") for line in whole)
    if rest:
        yield rest


def to_utf8(
    stream: Readable, charset: str | None, max_bytes: int | None, *, is_html: bool = False
) -> IO[bytes]:
    """A scratch file with the document, decompressed, in UTF-8 and with no byte-order mark."""
    text = scratch_file()
    try:
        line_feeds = 0
        only_crlf = True
        last = b""
        for chunk in _transcoded(_decompressed(stream, max_bytes), charset, is_html):
            text.write(chunk)
            if only_crlf and chunk:
                line_feeds += (count := chunk.count(b"\n"))
                only_crlf = (last + chunk).count(b"\r\n") == count
                last = chunk[-1:]
        text.seek(0)
    except BaseException:
        text.close()
        raise
    # Saving on Windows must not change multi-line literals. But where some lines end in a bare
    # line feed, a carriage return was put there on purpose.
    return _without_carriage_returns(text) if only_crlf and line_feeds else text


def _without_carriage_returns(text: IO[bytes]) -> IO[bytes]:
    result = scratch_file()
    with text:
        for line in text:
            result.write(line[:-2] + b"\n" if line.endswith(b"\r\n") else line)
    result.seek(0)
    return result


class _Source(io.RawIOBase):
    """Wraps a stream as a file, reads its first bytes ahead, and counts the bytes read."""

    def __init__(self, stream: Readable) -> None:
        self.stream = stream
        self.count = 0
        self.ahead = b""
        while len(self.ahead) < 8 and (more := stream.read(8)):
            self.ahead += more

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.ahead[: len(buffer)] or self.stream.read(len(buffer))
        self.ahead = self.ahead[len(data) :]
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


def _decompressed(stream: Readable, max_bytes: int | None) -> Iterator[bytes]:
    source = _Source(stream)
    if source.ahead.startswith(b"PK\x03\x04"):
        raise Unsupported("This is a ZIP archive. Unpack it, or use gzip, bzip2, xz or zstd.")
    name, decompress = compression_of(source.ahead) or ("", lambda plain: plain)
    size = 0
    try:
        for chunk in chunks(decompress(io.BufferedReader(source))):
            if size == 0 and chunk[257:263] in (b"ustar\0", b"ustar "):
                raise Unsupported("This is a tar archive. Unpack it, and import the files in it.")
            if size == 0 and (refusal := other_formats.refusal(chunk)):
                raise Unsupported(refusal)
            size += len(chunk)
            if max_bytes is not None:
                if size > max_bytes:
                    what = "The decompressed document" if name else "The document"
                    raise TooLarge(what, max_bytes)
                if size > max(RATIO_APPLIES_FROM, MAX_RATIO * source.count):
                    what = f"The document expands more than {MAX_RATIO} times, and then"
                    raise TooLarge(what, RATIO_APPLIES_FROM, "Send it uncompressed.")
            yield chunk
    except DAMAGE as error:
        if not name:
            raise
        raise BadDocument(f"The {name} data is damaged or cut off: {error}.") from error


def _as_control(error: UnicodeError) -> tuple[str, int]:
    """Browsers read the five bytes that windows-1252 leaves out as ISO-8859-1 does."""
    assert isinstance(error, UnicodeDecodeError)
    return chr(error.object[error.start]), error.start + 1


codecs.register_error("everwas-control", _as_control)


def _transcoded(
    data: Iterable[bytes], charset: str | None, is_html: bool = False
) -> Iterator[bytes]:
    data = iter(data)
    start = next(data, b"")
    encoding = _encoding(start, charset)
    errors = "strict"
    if is_html or _HTML.match(start[:4096]):
        encoding = _IN_BROWSERS.get(codecs.lookup(encoding).name, encoding)
        errors = "everwas-control" if codecs.lookup(encoding).name == "cp1252" else errors
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    line = 1
    try:
        for chunk in chain([start], data):
            text = decoder.decode(chunk)
            converted = chunk if encoding == "utf-8" else text.encode()
            line += converted.count(b"\n")
            yield converted
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
        raise BadDocument(
            f"Byte 0x{error.object[error.start]:02X} is not valid in the encoding "
            f"{encoding.removesuffix('-sig').upper()}. Save the file as UTF-8."
            + hint("encoding", "To read it as it is, name its encoding {}."),
            line,
        ) from error
    except UnicodeError as error:
        raise BadDocument(f"The text is not valid in the encoding {encoding}: {error}.") from error


def _encoding(start: bytes, charset: str | None) -> str:
    """Choose the encoding: by the first bytes, else by `charset`, else by a declaration in it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for pattern, encoding in _WITHOUT_BOM.items():
        if re.match(pattern, start):
            return encoding
    if not charset and (declared := _DECLARATION.match(start[:4096])):
        charset = (declared[1] or declared[2]).decode()
        if charset.lower().startswith(("utf-16", "utf-32")):
            # It was readable as ASCII, so an editor converted the file and left the declaration.
            charset = None
    try:
        b"a".decode(charset or "utf-8", "ignore")  # refuses codecs such as zlib
        if codecs.lookup(charset or "utf-8").name.endswith(("escape", "punycode")):
            raise LookupError  # these are Python's own codecs, not character sets
    except (LookupError, ValueError) as error:
        raise Unsupported(f"The encoding {excerpt(charset or '')} is unknown.") from error
    return charset or "utf-8"
