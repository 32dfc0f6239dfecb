"""Numeric ids for IRIs and domains: the first 63 bits of their SHA-256."""

from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

from app.archive.storage import keys
from app.fetch.urls import try_locate

LIMIT = 1 << 63
TAG_SIZE = 6

of = keys.number


def of_source(repo_id: int, key_hash: bytes) -> int:
    """A source's id. Ids sort nearly like key hashes, the order in which sources are indexed."""
    return int.from_bytes(key_hash[:8]) >> 1 ^ repo_id


@lru_cache(maxsize=1 << 10)
def of_user(user_id: int) -> int:
    """The id of the pseudo-domain for all of a user's sources that are not vouched for."""
    return of(f"user {user_id}")


@lru_cache(maxsize=1 << 14)
def tag(predicate: bytes) -> bytes:
    return sha256(predicate).digest()[:TAG_SIZE]


class Site(NamedTuple):
    host: int
    domain: int


def site(iri: str) -> Site:
    """The ids of an IRI's host and domain. Both are 0 if the IRI is not on the Web."""
    return _site("/".join(iri.partition("#")[0].split("/", 3)[:3]))


@lru_cache(maxsize=1 << 14)
def _site(origin: str) -> Site:
    location = try_locate(origin)
    return Site(of(location.host), of(location.domain)) if location else Site(0, 0)
