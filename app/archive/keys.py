"""Keys: any text, usually an IRI, and never normalised."""

import re
from hashlib import sha256

from app.errors import Invalid, excerpt

MAX_KEY = 2048
HASH_SIZE = 16

_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")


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


def hashed(key: str) -> bytes:
    return sha256(key.encode()).digest()[:HASH_SIZE]
