"""Compression dictionaries. Each is trained on one repository's text, and never changes."""

import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from typing import NamedTuple, cast

import sqlalchemy as sa

from app.archive.storage import codec, keys
from app.archive.storage.tables import dictionary
from app.caches import Caches
from app.db import dialects

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_SIZE = 16 * 1024  # half of deflate's window. The other half is for the previous state
_SAMPLE_SIZE = 4096
# With less, a dictionary would cost more than it saves.
_MIN_SAMPLES, _MAX_SAMPLES = 100, 2000
_MIN_TEXT = 4 * _SIZE
_MAX_CACHED = 512


class Trained(NamedTuple):
    id: int
    text: bytes
    samples: bytes

    def save(self, connection: sa.Connection, repo_id: int) -> None:
        row = {"repo_id": repo_id, "id": self.id, "samples": self.samples}
        dialects.put(connection, dictionary, [row | {"data": zlib.compress(self.text, 9)}])


def train(
    connection: sa.Connection, repo_id: int, descriptions: Iterable[tuple[str, bytes]]
) -> int | None:
    """Train and store a dictionary. Returns its id, or None if there is too little text."""
    if not (trained := make(descriptions)):
        return None
    trained.save(connection, repo_id)
    return trained.id


def make(descriptions: Iterable[tuple[str, bytes]]) -> Trained | None:
    """Train a dictionary. Returns None if there is too little text."""
    chosen = {
        key: codec.without_key(state[:_SAMPLE_SIZE], key)
        for key, state in islice(descriptions, _MAX_SAMPLES)
    }
    if len(chosen) < _MIN_SAMPLES or sum(map(len, chosen.values())) < _MIN_TEXT:
        return None
    try:
        # zstd picks the most useful passages. Deflate just reads the result as text.
        text = zstd.train_dict(list(chosen.values()), _SIZE).dict_content
    except zstd.ZstdError:
        return None
    return Trained(_id(text), text, b"".join(map(_mark, chosen)))


def trained_on(connection: sa.Connection, repo_id: int, key: str) -> list[int]:
    """The dictionaries that may hold some of this key's text."""
    query = sa.select(dictionary.c.id, dictionary.c.samples).filter_by(repo_id=repo_id)
    return [number for number, samples in connection.execute(query) if _mark(key) in samples]


def _mark(key: str) -> bytes:
    return keys.hashed(key)[-3:]


def _id(text: bytes) -> int:
    """The id depends only on the content, so a cached dictionary is right even after a rollback."""
    return int.from_bytes(sha256(text).digest()[:4]) >> 1


class DictionaryCache:
    def __init__(self, caches: Caches | None = None) -> None:
        """Without `caches` it starts empty, for callers that must read what is really stored."""
        self._caches = caches or Caches()

    def clear(self) -> None:
        self._caches.clear()

    def known(self, repo_id: int, dictionary_id: int) -> bytes | None:
        cache = self._caches.named("dictionaries", _MAX_CACHED)
        return cast(bytes | None, cache.get((repo_id, dictionary_id)))

    def get(self, connection: sa.Connection, repo_id: int, dictionary_id: int) -> bytes:
        cache, key = self._caches.named("dictionaries", _MAX_CACHED), (repo_id, dictionary_id)
        return cache.get_or_make(key, lambda: _load(connection, *key))


def _load(connection: sa.Connection, repo_id: int, dictionary_id: int) -> bytes:
    query = sa.select(dictionary.c.data).filter_by(repo_id=repo_id, id=dictionary_id)
    with suppress(zlib.error):
        if _id(text := zlib.decompress(connection.scalar(query) or b"")) == dictionary_id:
            return text
    raise codec.Undecodable("needs a dictionary that is missing or damaged")
