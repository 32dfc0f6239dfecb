"""Responses that may be too large for memory, such as dumps and diffs.

They are written to a temporary file before they are sent. A failure half-way then gives an error
status instead of a truncated file, and a slow client holds no transaction open.
"""

import io
from collections.abc import Callable, Iterable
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
_MAX_CACHED_SIZES = 1000


class _CancellableFile(SpooledTemporaryFile[bytes]):
    """A temporary file whose writes raise `Cancelled` once the client has disconnected."""

    def write(self, data: Any) -> int:
        cancellation.check()
        return super().write(data)

    def writelines(self, parts: Iterable[Any]) -> None:
        for part in parts:  # the inherited method moves to disk only after the last part
            self.write(part)


class _TrackedFile:
    """A file that calls `done` when the server has read or closed it."""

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
    may_compress: bool = True,
) -> Response:
    """A response whose body `write` produces in full before the first byte is sent.

    `write` does not run for HEAD, or for a client that already has this `version`. If no export
    slot is free, the view exits here and runs again once one is.
    """
    tag = prefix + sha256(repr((content_type, version)).encode()).hexdigest()[:32]
    is_compressed = may_compress and compression.should_compress_download()
    # The sizes of recent files, so that HEAD can report them.
    sizes = context.archive().caches.named("download sizes", _MAX_CACHED_SIZES)
    if request.if_none_match.contains_weak(tag):
        response = Response(content_type=content_type)
    elif request.method == "HEAD":
        response = Response(iter(()), content_type=content_type)  # an iterator sets no length
        if (size := sizes.get((request.path, tag, is_compressed))) is not None:
            response.content_length = size
    else:
        admission.check_room_to_send()
        # A scan already has its own queue. Any other download may cost time in proportion to the
        # repository's size.
        if not is_of_one_key and queue_sizes.kind_of(request) == "pages":
            admission.needs("exports")
        send = of_file if may_compress else _sending
        response = send(content_type, _to_temporary_file(write))
        sizes.put((request.path, tag, is_compressed), response.content_length or 0)
    response.set_etag(tag)
    if is_compressed:
        compression.mark(response)
    return response


def made(content_type: str, write: Callable[[IO[bytes]], None]) -> Response:
    """Like `written`, for the result of a query, which has no version and its own queue."""
    admission.check_room_to_send()
    return of_file(content_type, _to_temporary_file(write))


def zipped(file_name: str, version: object, write: Callable[[IO[bytes]], None]) -> Response:
    """Like `written`, for a zip. It has the time of its making, so its ETag is weak."""
    response = written("application/zip", version, write, may_compress=False)
    response.set_etag(response.get_etag()[0] or "", weak=True)
    response.headers.set("Content-Disposition", "attachment", filename=file_name)
    return response


def _to_temporary_file(write: Callable[[IO[bytes]], None]) -> IO[bytes]:
    file = _CancellableFile(_IN_MEMORY)
    try:
        write(file)
    except BaseException:
        file.close()
        raise
    return file


def of_file(content_type: str, file: IO[bytes]) -> Response:
    if not compression.should_compress_download():
        return _sending(content_type, file)
    with file:
        file.seek(0)
        response = _sending(content_type, _to_temporary_file(partial(compression.copy, file)))
    compression.mark(response)
    return response


def _sending(content_type: str, file: IO[bytes]) -> Response:
    try:
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        if size > admission.LARGE and request.method != "HEAD":
            file = cast(IO[bytes], _TrackedFile(file, admission.sending("downloads", size)))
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
