"""Checking, hashing and quoting keys. A key is any text, usually an IRI, and never normalised."""

import re
from hashlib import sha256
from urllib.parse import quote

from app.errors import Invalid, excerpt

MAX_KEY = 2048
HASH_SIZE = 16
EXTENSIONS = ("rdf", "ttl", "nt", "nq", "jsonld", "json", "owl", "html")
"""Those that sites put after a resource's IRI, to serve it in one format."""

_EXTENSION = re.compile(rf"\.(?:{'|'.join(EXTENSIONS)})$")
_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
# Keys that no client, proxy or Link parser rewrites: those without escapes, dot segments or further
# double slashes.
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
    """The key as part of a URL's path, percent-encoded unless it is safe as it is.

    A query string after an unencoded key is read as part of the key, so `with_query` always
    encodes.
    """
    return key if _SAFE_RAW.fullmatch(key) and not with_query else quote(key, safe="")


def as_uri(key: str) -> str:
    """The key for use in headers: in ASCII, and without semicolons, at which Link parsers stop."""
    return quote(key, safe="%/:?#[]@!$&'()*+,=")


def number(text: str) -> int:
    """The first 63 bits of the text's hash, for tables with a row for each IRI."""
    return int.from_bytes(sha256(text.encode(errors="replace")).digest()[:8]) >> 1


def hashed(key: str) -> bytes:
    return sha256(key.encode()).digest()[:HASH_SIZE]


def variants(key: str) -> list[str]:
    """Keys that differ only in `https`, a final slash or an extension, the likeliest first."""
    stem = _EXTENSION.sub("", key).rstrip("/")
    endings = [key, stem, f"{stem}/", *(f"{stem}.{one}" for one in EXTENSIONS)]
    scheme, _, _ = key.partition("://")
    other = {"http": "https", "https": "http"}.get(scheme, scheme)
    found = (one for own in endings for one in (own, other + own.removeprefix(scheme)))
    return [one for one in dict.fromkeys(found) if one != key]
