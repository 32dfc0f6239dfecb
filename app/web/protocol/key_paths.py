"""Reading the key at the end of a path. Memento clients append it raw or percent-encoded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from urllib.parse import parse_qsl, quote, unquote
from wsgiref.types import WSGIEnvironment

from flask import request
from werkzeug.routing import BaseConverter

from app.archive.read.history import History, Position, UnknownKey
from app.archive.storage import keys
from app.errors import Invalid
from app.rdf.syntax import WRITABLE

_TAIL = re.compile(r"/api/[^/]+/[^/]+/(?:timegate|memento/[^/]+|timemap/[^/]+)/(.*)", re.DOTALL)
_STAMP = re.compile(r"/api/[^/]+/[^/]+/memento/([^/]+)/")
_RAW = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:(?!%2[Ff])")
# Escapes of characters that cannot be sent raw, or that `keys.as_uri` escapes.
_REQUIRED_ESCAPES = re.compile(
    r"(?:%(?:[89A-F][0-9A-F]|2[023]|3[BCE]|5[B-E]|60|7[BCD]))+", re.IGNORECASE
)
_NOT_ASCII = re.compile(r"(?:%[89A-F][0-9A-F])+", re.IGNORECASE)
_OPTION = re.compile(rf"[?&](format=(?:{'|'.join(n for s in WRITABLE for n in s.names)}))$")


class KeyConverter(BaseConverter):
    """Matches the rest of the path.

    The matched value is already percent-decoded, and so is ambiguous. Views call `resolve` instead.
    """

    regex = "(?s:.+)"
    part_isolating = False


@dataclass(frozen=True)
class Target:
    key: str
    options: dict[str, str]


def sent() -> str:
    """The path and query, before any decoding."""
    environ = request.environ
    target: str = environ.get("RAW_URI") or environ.get("REQUEST_URI") or quote(request.path)
    return target.encode("latin-1").decode(errors="replace")


def stamp() -> str:
    """The time or `@name` in a memento's path, taken from the raw URL.

    Flask's routing would cut a release's name at a slash, even a percent-encoded one.
    """
    found = _STAMP.search(sent())
    return unquote(found[1]) if found else ""


def plain_key(environ: WSGIEnvironment) -> str:
    """The first key that `targets` would yield, without Flask. Empty unless the path is simple."""
    sent: str = environ.get("RAW_URI") or environ.get("REQUEST_URI") or ""
    if "?" in sent or not sent.isascii() or not (match := _TAIL.search(sent)):
        return ""
    return match[1] if _RAW.match(match[1]) else unquote(match[1])


def has_own_query() -> bool:
    """Whether the key is appended raw, so that the request's query is a part of it."""
    match = _TAIL.search(sent().partition("?")[0])
    return bool(match and _RAW.match(match[1]))


def targets() -> Iterator[Target]:
    """Yield the keys that the request's path may mean, the most literal one first."""
    path, _, _ = (target := sent()).partition("?")
    match = _TAIL.search(path)
    if not match:
        raise Invalid("Only the key may be percent-encoded in this path.")
    tail, query = match[1], request.query_string.decode(errors="replace")
    if not _RAW.match(tail):
        yield Target(keys.check(unquote(tail)), request.args.to_dict())
        return
    whole = f"{tail}?{query}" if "?" in target or query else tail
    readings: list[tuple[str, dict[str, str]]] = [(whole, {})]
    if whole.endswith("?"):  # some clients append one to any URL
        readings.append((whole := whole[:-1], {}))
    if option := _OPTION.search(whole):
        readings.append((whole[: option.start()], dict(parse_qsl(option[1]))))
    for text, options in readings:
        unmerged = re.sub(r"^(https?:/)(?!/)", r"\1/", text)  # some proxies merge slashes
        unescaped = _REQUIRED_ESCAPES.sub(lambda escapes: unquote(escapes[0]), unmerged)
        as_iri = _NOT_ASCII.sub(lambda escapes: unquote(escapes[0]), unmerged)
        for key in dict.fromkeys([text, unmerged, unescaped, as_iri]):
            if len(key.encode()) <= keys.MAX_KEY or key == unescaped:
                yield Target(keys.check(key), options)


def resolve(history: History, time: datetime) -> tuple[Position, dict[str, str]]:
    """Find the first of `targets` that a key answers for, and return its position and options."""
    readings = list(targets())
    # A fragment that is misread, with an option or an escape in it, has the same document. So the
    # readings that are keys come first, and then the least literal ones.
    known = next((one for one in readings if history.find(one.key)), None) if readings[1:] else None
    for target in [known] if known else reversed(readings):
        if position := history.find(history.key_for(target.key, time), time):
            return position, target.options
    key = history.key_for(readings[0].key, time)
    shorter, _, query = key.partition("?")
    if query and shorter and has_own_query() and history.find(shorter, time):
        advice = (
            f" The query counts as part of the key here. {shorter} has a history: "
            "leave the query off, or percent-encode the key whole."
        )
        raise UnknownKey(history.repo, key, advice)
    raise history.unknown(key)
