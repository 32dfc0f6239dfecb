"""Compression dictionaries. Each holds one repository's text, and never changes."""

import sys
import zlib
from collections.abc import Iterable
from hashlib import sha256

import sqlalchemy as sa

from app.archive import codec
from app.archive.tables import dictionary

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_SIZE = 16 * 1024  # half of deflate's window. The other half is for the previous state
_SAMPLE_SIZE = 4096
# With less, a dictionary would cost more than it saves.
_MIN_SAMPLES = 100
_MIN_TEXT = 4 * _SIZE
_MAX_CACHED = 512


def train(descriptions: Iterable[tuple[str, bytes]]) -> bytes | None:
    samples = [codec.without_key(state[:_SAMPLE_SIZE], key) for key, state in descriptions]
    if len(samples) < _MIN_SAMPLES or sum(map(len, samples)) < _MIN_TEXT:
        return None
    try:
        # zstd picks the most useful passages. Deflate just reads the result as text.
        return zstd.train_dict(samples, _SIZE).dict_content
    except zstd.ZstdError:
        return None


def save(connection: sa.Connection, repo_id: int, text: bytes) -> int:
    row = {"repo_id": repo_id, "id": _id(text), "data": zlib.compress(text, 9)}
    connection.execute(sa.insert(dictionary), row)
    return _id(text)


def _id(text: bytes) -> int:
    """From the content, so that a cached dictionary is right even after a rollback."""
    return int.from_bytes(sha256(text).digest()[:4]) >> 1


class DictionaryCache:
    def __init__(self) -> None:
        self._texts: dict[tuple[int, int], bytes] = {}

    def get(self, connection: sa.Connection, repo_id: int, dictionary_id: int) -> bytes:
        if text := self._texts.get((repo_id, dictionary_id)):
            return text
        wanted = (dictionary.c.repo_id == repo_id, dictionary.c.id == dictionary_id)
        try:
            text = zlib.decompress(
                connection.scalar(sa.select(dictionary.c.data).where(*wanted)) or b""
            )
        except zlib.error:
            text = b""
        if _id(text) != dictionary_id:
            raise codec.Undecodable("needs a dictionary that is missing or damaged")
        if len(self._texts) >= _MAX_CACHED:
            self._texts.clear()
        self._texts[repo_id, dictionary_id] = text
        return text
