"""Decoding `Content-Encoding` (RFC 9110, section 8.4). Some servers ignore `Accept-Encoding`.

urllib3 is not used for this. Given half of a gzip body, version 2.8 returns 49% of the text without
an error, and the missing statements would be archived as deletions.
"""

import io
import zlib
from collections.abc import Mapping

from app.errors import excerpt
from app.fetch.outcomes import FetchFailure, Outcome
from app.rdf import decode

# Values that mean no encoding. Some servers put a charset in this header by mistake.
_PLAIN = ("", "identity", "none", "binary", "utf-8", "utf8")
_MAGIC = {name: magic for magic, (name, _) in decode.DECOMPRESSORS.items()}
_MAX_LAYERS = 3


def decoded(headers: Mapping[str, str], body: bytes, limit: int, *, truncate: bool) -> bytes:
    """The decoded body. Beyond `limit` bytes it fails, or with `truncate` is cut off."""
    listed = headers.get("content-encoding", "").lower().split(",")
    names = [name.strip().removeprefix("x-") for name in listed if name.strip() not in _PLAIN]
    if len(names) > _MAX_LAYERS:
        raise FetchFailure(Outcome.BROKEN_ANSWER, "The answer is encoded too many times.")
    for name in reversed(names):
        try:
            body = body and _decompress(name, body, limit + 1)
        except decode.DAMAGE as error:
            message = f"The answer's {name} data is damaged or cut off."
            raise FetchFailure(Outcome.BROKEN_ANSWER, message) from error
        if len(body) > limit and not truncate:
            message = f"Decompressed, the answer is larger than {limit:,} bytes."
            raise FetchFailure(Outcome.TOO_LARGE, message)
    return body[:limit]


def _decompress(name: str, body: bytes, max_size: int) -> bytes:
    if name == "deflate":
        has_header = body[0] & 0x0F == 8 and int.from_bytes(body[:2]) % 31 == 0
        inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        if len(data := inflater.decompress(body, max_size)) < max_size and not inflater.eof:
            raise EOFError
        return data
    if name not in _MAGIC:
        message = f"The answer is encoded as {excerpt(name)}, which was not asked for."
        raise FetchFailure(Outcome.BROKEN_ANSWER, message)
    if not body.startswith(_MAGIC[name]):
        if b"\0" in body[:1024]:
            raise OSError
        return body  # an intermediary has decompressed it, but left the header
    with decode.DECOMPRESSORS[_MAGIC[name]][1](io.BytesIO(body)) as file:
        return bytes(file.read(max_size))
