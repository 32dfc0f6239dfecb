"""Answers that may be too large for memory."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256
from typing import IO

from flask import Response, request
from werkzeug.wsgi import FileWrapper

from app.rdf import decode


def written(
    content_type: str, version: object, write: Callable[[IO[bytes]], None], prefix: str = ""
) -> Response:
    """`write` runs before the first byte is sent, and not at all if the client has this `version`.

    So a failure cannot pass for a short answer, and a slow client holds no transaction open.
    """
    tag = prefix + sha256(repr((content_type, version)).encode()).hexdigest()[:32]
    if request.if_none_match.contains_weak(tag):
        response = Response(content_type=content_type)
    else:
        file = decode.scratch_file()
        try:
            write(file)
        except BaseException:
            file.close()
            raise
        response = of_file(content_type, file)
    response.set_etag(tag)
    return response


def of_file(content_type: str, file: IO[bytes]) -> Response:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    response = Response(
        FileWrapper(file, decode.CHUNK), content_type=content_type, direct_passthrough=True
    )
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
