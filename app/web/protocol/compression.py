"""Compressing responses with gzip, for clients that accept it (RFC 9110, section 8.4).

A response is compressed in full before it is sent. It then has a Content-Length and ends in a
checksum, so a truncated response cannot be mistaken for a complete one.

The length of a compressed text reveals whether a guess in it matches a secret in it (BREACH).
Another site can make a browser send guesses with its cookie, but not with a token. So responses
that may depend on a cookie are not compressed, and neither are forms and the responses to writes.
"""

import zlib
from typing import IO

from flask import Response, g, request

from app.rdf import decode
from app.web.protocol import negotiation

SMALL = 1400
"""Responses up to this many bytes fit into one packet, and are not compressed."""

_FASTEST, _GZIP = 1, 16 + zlib.MAX_WBITS


def _is_offered() -> bool:
    negotiation.vary("accept-encoding")
    offers = request.accept_encodings
    return offers["gzip"] > 0 and offers["gzip"] >= offers["identity"]


def should_compress_download() -> bool:
    """Whether to compress a download. Its size is ignored, since HEAD and 304 do not know it."""
    is_public = "repo" in g and not g.repo.private
    return _is_offered() and (is_public or "HTTP_COOKIE" not in request.environ)


def copy(source: IO[bytes], target: IO[bytes]) -> None:
    deflater = zlib.compressobj(_FASTEST, wbits=_GZIP)
    for chunk in decode.chunks(source):
        target.write(deflater.compress(chunk))
    target.write(deflater.flush())


def mark(response: Response) -> None:
    """Mark a response as gzipped. Its ETag becomes weak, and so matches the plain form too."""
    response.headers["Content-Encoding"] = "gzip"
    if tag := response.get_etag()[0]:
        response.set_etag(tag, weak=True)


def skip_up_to(size: int) -> None:
    """Do not compress this request's response unless it exceeds `size`, instead of `SMALL`."""
    g.plain_up_to = size


def apply(response: Response) -> None:
    """Compress a read's in-memory response if that is useful and safe.

    Call this once the response has its ETag and its final status.
    """
    state = g.__dict__
    if sum(map(len, response.response)) <= state.get("plain_up_to", SMALL) or not _is_offered():
        return
    if "HTTP_COOKIE" not in request.environ and "csrf_token" not in state:
        if response.status_code == 200:
            response.set_data(zlib.compress(response.get_data(), _FASTEST, _GZIP))
        mark(response)
