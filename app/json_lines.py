"""Files of JSON lines between a header and a checksum: backups, packages and a mirror's updates."""

import gzip
import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from hashlib import sha256
from typing import IO, Any

from app.errors import Invalid, TooLarge

Record = dict[str, Any]

_MAX_LINE = 2 << 30


def lines(header: Record, records: Iterable[Record]) -> Iterator[bytes]:
    """Each record names its `table`. The last line has the SHA-256 of all before it."""
    digest = sha256()
    for part in ([header], records):
        for record in part:
            digest.update(line := _line(record))
            yield line
    yield _line({"sha256": digest.hexdigest()})


def write_gzipped(header: Record, records: Iterable[Record], output: IO[bytes]) -> None:
    packer = zlib.compressobj(4, wbits=16 + zlib.MAX_WBITS)
    for line in lines(header, records):
        output.write(packer.compress(line))
    output.write(packer.flush())


def _line(record: Record) -> bytes:
    text = json.dumps(record, ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="backslashreplace") + b"\n"  # a lone surrogate becomes JSON's escape


def read(
    file: IO[bytes],
    what: str,
    check_header: Callable[[object], None],
    *,
    max_line: int = _MAX_LINE,
    max_size: int | None = None,
) -> Iterator[Record]:
    """Yield the records. The file is known to be intact only when the last has been read.

    It may be gzipped, and the limits count the bytes that it holds. `what` names it in errors.
    """
    digest, number, size = sha256(), 0, 0
    try:
        is_packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        plain = gzip.GzipFile(fileobj=file, mode="rb") if is_packed else file
        found = iter(partial(plain.readline, max_line), b"")
        for number, line in enumerate(found, 1):
            if len(line) == max_line:
                raise TooLarge(f"{what} has a line that", max_line)
            if max_size is not None and (size := size + len(line)) > max_size:
                raise TooLarge(what, max_size)
            record = json.loads(line)
            if number == 1:
                check_header(record)
            elif not isinstance(record, dict):
                raise ValueError("it is no JSON object")
            elif "table" in record:
                yield record
            elif record.get("sha256") == digest.hexdigest() and not next(found, None):
                return
            else:
                raise Invalid(f"{what} is damaged: it does not match its checksum.")
            digest.update(line)
    except (ValueError, RecursionError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        if number == 1 and isinstance(error, ValueError):
            check_header(None)
        raise Invalid(f"{what} is damaged or cut off, near line {number}: {error}.") from error
    raise Invalid(f"{what} is cut off: it does not end with its checksum.")
