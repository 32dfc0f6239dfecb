"""Answers that may be too large for memory."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from hashlib import sha256
from tempfile import SpooledTemporaryFile
from typing import IO, Any, cast

from flask import Response, request
from werkzeug.wsgi import FileWrapper, wrap_file

from app import cancellation
from app.rdf import decode
from app.web import context
from app.web.load import admission, queue_sizes
from app.web.protocol import compression

_IN_MEMORY = 4 << 20
_SIZES_KEPT = 1000


class _Draft(SpooledTemporaryFile[bytes]):
    """Whatever writes to it stops when the client has gone."""

    def write(self, data: Any) -> int:
        cancellation.check()
        return super().write(data)

    def writelines(self, parts: Iterable[Any]) -> None:
        for part in parts:  # the inherited one moves to disk only after the last
            self.write(part)


class _Outgoing:
    """A file that says when the server is done with it."""

    def __init__(self, file: IO[bytes], done: Callable[[], None]) -> None:
        self._file, self._done, self.fileno = file, done, file.fileno

    def read(self, size: int = -1) -> bytes:
        if not (data := self._file.read(size)):
            self._done()
        return data

    def close(self) -> None:
        self._file.close()
        self._done()


def written(
    content_type: str,
    version: object,
    write: Callable[[IO[bytes]], None],
    prefix: str = "",
    *,
    is_of_one_key: bool = False,
) -> Response:
    """`write` runs before the first byte is sent, and not for HEAD or a client with this `version`.

    So a failure cannot pass for a short answer, and a slow client holds no transaction open.
    The view may be left here and run again, when it is this export's turn.
    """
    tag = prefix + sha256(repr((content_type, version)).encode()).hexdigest()[:32]
    is_compressed = compression.suits_export()
    # The sizes of the files made lately, so that HEAD can tell them.
    sizes = context.archive().caches.named("download sizes", _SIZES_KEPT)
    if request.if_none_match.contains_weak(tag):
        response = Response(content_type=content_type)
    elif request.method == "HEAD":
        response = Response(iter(()), content_type=content_type)  # which has no length of its own
        if (size := sizes.get((request.path, tag, is_compressed))) is not None:
            response.content_length = size
    else:
        admission.check_room_to_send()
        # A scan has a queue of its own. Any other may cost as much as the repository is large.
        if not is_of_one_key and queue_sizes.kind_of(request) == "pages":
            admission.needs("exports")
        response = of_file(content_type, _drafted(write))
        sizes.put((request.path, tag, is_compressed), response.content_length or 0)
    response.set_etag(tag)
    if is_compressed:
        compression.mark(response)
    return response


def _drafted(write: Callable[[IO[bytes]], None]) -> IO[bytes]:
    file = _Draft(_IN_MEMORY)
    try:
        write(file)
    except BaseException:
        file.close()
        raise
    return file


def of_file(content_type: str, file: IO[bytes]) -> Response:
    if not compression.suits_export():
        return _sending(content_type, file)
    with file:
        file.seek(0)
        response = _sending(content_type, _drafted(partial(compression.copy, file)))
    compression.mark(response)
    return response


def _sending(content_type: str, file: IO[bytes]) -> Response:
    try:
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        if size > admission.LARGE and request.method != "HEAD":
            file = cast(IO[bytes], _Outgoing(file, admission.sending("downloads", size)))
    except BaseException:
        file.close()
        raise
    # The server's own wrapper sends from the descriptor, which a small file does not have yet.
    body: Iterable[bytes] = FileWrapper(file, decode.CHUNK)
    if size > _IN_MEMORY:
        body = wrap_file(request.environ, file, decode.CHUNK)
    response = Response(body, content_type=content_type, direct_passthrough=True)
    response.content_length = size
    return response


def write_csv(header: Sequence[str], rows: Iterable[Iterable[object]], output: IO[bytes]) -> None:
    text = io.TextIOWrapper(output, "utf-8", newline="")
    table = csv.writer(text)
    table.writerow(header)
    table.writerows(map(_as_text, row) for row in rows)
    text.detach()


def _as_text(cell: object) -> object:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
