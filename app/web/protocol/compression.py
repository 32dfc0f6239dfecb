"""gzip, for clients that offer it (RFC 9110, section 8.4).

An answer is compressed whole before it is sent. So it has a Content-Length and a checksum at its
end, and one that is cut off cannot pass for complete.

The length of a compressed text tells whether a guess in it matches a secret in it (BREACH). Another
site can have a browser send guesses with its cookie, but not with a token. So what a cookie has
unlocked stays plain, as do forms and the answers to writes.
"""

import zlib
from typing import IO

from flask import Response, g, request

from app.rdf import decode
from app.web.protocol import negotiation

SMALL = 1400
"""Bytes that fit into one packet anyway."""

_FASTEST, _GZIP = 1, 16 + zlib.MAX_WBITS


def _is_offered() -> bool:
    negotiation.vary("accept-encoding")
    offers = request.accept_encodings
    return offers["gzip"] > 0 and offers["gzip"] >= offers["identity"]


def suits_export() -> bool:
    """Whatever its size, which HEAD and 304 do not know."""
    is_public = "repo" in g and not g.repo.private
    return _is_offered() and (is_public or "HTTP_COOKIE" not in request.environ)


def copy(source: IO[bytes], target: IO[bytes]) -> None:
    deflater = zlib.compressobj(_FASTEST, wbits=_GZIP)
    for chunk in decode.chunks(source):
        target.write(deflater.compress(chunk))
    target.write(deflater.flush())


def mark(response: Response) -> None:
    """The ETag turns weak and keeps its text, and so serves for either coding."""
    response.headers["Content-Encoding"] = "gzip"
    if tag := response.get_etag()[0]:
        response.set_etag(tag, weak=True)


def spare_up_to(size: int) -> None:
    """For a view whose answers are worth compressing only from a larger size than `SMALL`."""
    g.plain_up_to = size


def apply(response: Response) -> None:
    """To a read's answer that is in memory, once it has its ETag and its final status."""
    state = g.__dict__
    if sum(map(len, response.response)) <= state.get("plain_up_to", SMALL) or not _is_offered():
        return
    if "HTTP_COOKIE" not in request.environ and "csrf_token" not in state:
        if response.status_code == 200:
            response.set_data(zlib.compress(response.get_data(), _FASTEST, _GZIP))
        mark(response)
