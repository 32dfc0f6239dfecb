"""Storing an upload's files in the database. Each is one zstd frame, cut into small parts.

A file that was already compressed is wrapped too. That costs next to nothing, gives it a checksum,
and lets the import see exactly the bytes that were sent.
"""

import sys
import time
from collections.abc import Callable, Iterator

import sqlalchemy as sa

from app.batching import sliced
from app.db import large_values
from app.db.database import Database
from app.errors import Corrupt
from app.rdf.decode import Readable, chunks
from app.uploads.tables import upload, upload_part

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PART = 128 << 10  # bytes. Far below any max_allowed_packet, and a backup holds 500 rows at once
_PAUSE = 0.01  # seconds between transactions, so that SQLite's other writers can get the lock


class Packer:
    def __init__(self, stream: Readable) -> None:
        self._stream = stream
        self.size = 0
        """The bytes read so far."""

    def parts(self) -> Iterator[bytes]:
        parameter = zstd.CompressionParameter
        options: dict[int, int] = {parameter.compression_level: 1, parameter.checksum_flag: 1}
        compressor = zstd.ZstdCompressor(options=options)
        pending = b""
        for chunk in chunks(self._stream):
            self.size += len(chunk)
            pending += compressor.compress(chunk)
            while len(pending) >= PART:
                yield pending[:PART]
                pending = pending[PART:]
        yield from sliced(pending + compressor.flush(), PART)


class Unpacker:
    """Reads one file back as it was sent. `fetched` is called with the size of each part."""

    def __init__(
        self, parts: Iterator[bytes], fetched: Callable[[int], None] = lambda size: None
    ) -> None:
        self._parts, self._fetched = parts, fetched
        self._decompressor = zstd.ZstdDecompressor()

    def read(self, size: int, /) -> bytes:
        decompressor = self._decompressor
        try:
            while not decompressor.eof:
                part = next(self._parts) if decompressor.needs_input else b""
                self._fetched(len(part))
                if data := decompressor.decompress(part, size):
                    return data
        except (StopIteration, zstd.ZstdError) as error:
            raise Corrupt("The upload was damaged while it waited. Send it again.") from error
        return b""


def parts_of(database: Database, upload_id: int, file: int) -> Iterator[bytes]:
    return large_values.stream(database, upload_part, upload_id=upload_id, file=file)


def clear(database: Database, upload_id: int, seconds: float = float("inf")) -> None:
    """Delete the parts of an upload that has ended. Those left after `seconds` are swept later."""
    deadline = time.monotonic() + seconds

    def delete_some(connection: sa.Connection) -> bool:
        # Lock the upload, in case another process is clearing it too.
        connection.execute(sa.select(upload.c.id).filter_by(id=upload_id).with_for_update())
        if large_values.delete_some(connection, upload_part, upload_part.c.upload_id == upload_id):
            return True
        connection.execute(sa.update(upload).filter_by(id=upload_id).values(stored=0))
        return False

    while database.retrying(delete_some) and time.monotonic() < deadline:
        time.sleep(_PAUSE)
