"""Keys: any text, usually an IRI, and never normalised."""

import re
from hashlib import sha256
from urllib.parse import quote

from app.errors import Invalid, excerpt

MAX_KEY = 2048
HASH_SIZE = 16

_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
# What no client, proxy or Link parser rewrites: no escapes, dot segments or further double slashes.
_SAFE_RAW = re.compile(r"[a-z]+:(//)?[\w~:-][\w.~:-]*(/[\w~:-][\w.~:-]*)*/?", re.ASCII)


def check(key: str) -> str:
    if not key:
        raise Invalid("The key is empty. Give the URI of the resource.")
    if key in (".", ".."):
        raise Invalid(f"The key {key} could not be part of a URL.")
    if _CONTROL.search(key):
        raise Invalid(f"The key {excerpt(key)} has a control character in it.")
    if (size := len(key.encode())) > MAX_KEY:
        raise Invalid(f"The key {excerpt(key)} has {size:,} bytes, and the limit is {MAX_KEY:,}.")
    return key


def is_valid(key: str) -> bool:
    try:
        check(key)
    except Invalid:
        return False
    return True


def in_path(key: str, *, with_query: bool = False) -> str:
    """A raw key takes any query for its own, so one that a query follows is always encoded."""
    return key if _SAFE_RAW.fullmatch(key) and not with_query else quote(key, safe="")


def as_uri(key: str) -> str:
    """For headers: ASCII, and without the semicolon at which common Link parsers stop."""
    return quote(key, safe="%/:?#[]@!$&'()*+,=")


def number(text: str) -> int:
    """The first 63 bits of its hash, for tables with a row for each IRI."""
    return int.from_bytes(sha256(text.encode(errors="replace")).digest()[:8]) >> 1


def hashed(key: str) -> bytes:
    return sha256(key.encode()).digest()[:HASH_SIZE]
