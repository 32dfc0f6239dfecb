"""Reading a request's query, headers and body."""

import json
from datetime import datetime
from types import UnionType
from typing import Any, get_args
from urllib.parse import unquote

from flask import g, request
from werkzeug.exceptions import RequestTimeout

from app import times
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import By
from app.archive.storage import keys
from app.archive.write import declared_prefixes, releases
from app.errors import EverwasError, Invalid, TooLarge, Unsupported, excerpt
from app.fetch.documents import context_loader
from app.rdf import nquads
from app.rdf import syntax as syntaxes
from app.rdf.decode import chunks
from app.rdf.parse import Document, is_iri
from app.rdf.pattern import Pattern
from app.web import context, routes
from app.web.protocol import headers, negotiation

_MAX_JSON = 256 << 10
MAX_WITH_IRIS = 16 << 20
"""For a JSON body that lists the IRIs that someone uses."""
_TYPE_NAMES: dict[type, str] = {bool: "true or false", list: "a list", int: "a whole number"}


def key() -> str:
    if (given := request.args.get("key")) is None:
        raise Invalid("Name the resource with `key=`, percent-encoded.")
    return keys.check(given)


def optional_key() -> str | None:
    return key() if "key" in request.args else None


def pattern(history: History | None = None) -> Pattern:
    """The triple pattern in `s`, `p` and `o`, read with the repository's prefixes.

    Its warnings are added to the response's headers.
    """
    s, p, o = (request.args.get(name, "") for name in "spo")
    names = declared_prefixes.names(history) if history and (s or p or o) else None
    found = Pattern.parse(s, p, o, names)
    for warning in found.warnings:
        headers.warn(warning)
    return found


def graph() -> bytes | None:
    """The `graph` parameter as a statement's fourth term, which is empty for `graph=default`."""
    if (given := request.args.get("graph")) is None:
        return None
    if given == "default":
        return b""
    if len(request.args.getlist("graph")) > 1 or not is_iri(iri := given.strip("<>")):
        raise Invalid(f"`graph` must be one absolute IRI, or default, not {excerpt(given)}.")
    return nquads.iri_term(iri)


def flag(name: str, default: str = "false") -> bool:
    """A boolean parameter.

    An unknown value is refused, since reading `partial=on` as false would delete resources.
    """
    value = request.args.get(name, default)
    if value.lower() not in ("true", "1", "yes", "false", "0", "no"):
        raise Invalid(f"`{name}` must be true or false, not {excerpt(value)}.")
    return value.lower() in ("true", "1", "yes")


def number(name: str, default: int, maximum: int = 10**9) -> int:
    value = request.args.get(name, str(default))
    if not (value.isascii() and value.isdigit() and len(value) < 19 and 1 <= int(value) <= maximum):
        raise Invalid(f"`{name}` must be a number from 1 to {maximum:,}, not {excerpt(value)}.")
    return int(value)


def optional_number(name: str, maximum: int = 10**9) -> int | None:
    return number(name, 1, maximum) if name in request.args else None


def only(*names: str) -> None:
    """Refuse all other parameters. A view with a declaration sets `strict` there instead."""
    if unknown := [name for name in request.args if name not in names]:
        raise Invalid(f"There is no parameter {excerpt(unknown[0])}. Use {', '.join(names)}.")


def by() -> By | None:
    return By.named(request.args["by"]) if "by" in request.args else None


def time_of(text: str, *, exact: bool = False) -> datetime:
    """A time, or `@NAME` for a release of the repository in the path.

    Unless `exact` is set, a whole second means the last instant of that second, as in all reads.
    """
    if releases.is_name(text) and "repo" in g:
        time = releases.instant(context.archive(), g.repo, text)
        g.setdefault("release_names", {})[time] = text.lstrip().removeprefix("@")
        return time
    return times.parse_time(text) if exact else times.parse_read_time(text)


def write_time() -> datetime | None:
    return time_of(request.args["datetime"], exact=True) if "datetime" in request.args else None


def release_time() -> datetime:
    if not request.args.get("datetime"):
        raise Invalid("Name the release with `datetime=`: its exact time, or @ and its name.")
    return time_of(request.args["datetime"], exact=True)


def read_time(name: str, default: datetime = times.END) -> datetime:
    return time_of(request.args[name]) if name in request.args else default


def accept_datetime() -> datetime:
    header = request.headers.get("Accept-Datetime")
    if header is None:
        return times.END
    # A header is read as Latin-1, and a name in it comes as UTF-8 or percent-encoded.
    return time_of(unquote(header.encode("latin-1", "replace")) if "@" in header else header)


def negotiated_time(*, or_empty: bool = False) -> datetime:
    """The time in the `datetime` parameter, or else in the Accept-Datetime header.

    With `or_empty`, an empty parameter counts as absent, as in TailR.
    """
    if (given := request.args.get("datetime")) is not None and (given or not or_empty):
        return time_of(given)
    negotiation.vary("accept-datetime")
    return accept_datetime()


class _Body:
    """The request's body as a stream, which raises an error if it is too long or ends early.

    gunicorn just ends the stream when a client dies, and importing half of a dump would delete the
    resources in the other half.
    """

    def __init__(self, limit: int, advice: str = "") -> None:
        self.too_large = TooLarge("The request's body", limit, advice)
        self.limit = limit
        self.count = 0
        if (request.content_length or 0) > limit:
            raise self.too_large

    def read(self, size: int) -> bytes:
        try:
            data = request.stream.read(size)
        except (EverwasError, RequestTimeout):
            raise
        except Exception as error:  # each server raises its own type for a broken body
            raise Invalid("The request's body is cut off or malformed.") from error
        self.count += len(data)
        if self.count > self.limit:
            raise self.too_large
        if not data and self.count < (request.content_length or 0):
            raise Invalid("The request's body is shorter than its Content-Length.")
        return data


def document(repo: Repository, limit: int, advice: str = "", *, is_form: bool = False) -> Document:
    _check_coding()
    named, media_type = request.args.get("format"), "" if is_form else request.mimetype
    return Document(
        _Body(limit, advice),
        syntaxes.by_name(named) if named else syntaxes.by_media_type(media_type),
        charset=request.mimetype_params.get("charset"),
        base=request.args.get("base"),
        lenient=flag("lenient"),
        max_bytes=limit,
        contexts=context_loader(context.archive(), repo.id),
    )


def patch(limit: int, advice: str = "") -> Document:
    _check_coding()
    charset = request.mimetype_params.get("charset")
    return Document(_Body(limit, advice), charset=charset, lenient=flag("lenient"), max_bytes=limit)


def _check_coding() -> None:
    # Compression is recognised from the content, so the header only has to name one that is known.
    coding = request.headers.get("Content-Encoding", "identity").strip().lower()
    if coding not in ("", "identity", "gzip", "x-gzip", "zstd"):
        raise Unsupported(f"The Content-Encoding {excerpt(coding)} is unknown. Use gzip or zstd.")


def stream(limit: int, advice: str = "") -> _Body:
    return _Body(limit, advice)


def body(limit: int) -> bytes:
    return b"".join(chunks(_Body(limit)))


def fields(**types: type | UnionType) -> dict[str, Any]:
    """The JSON object in the body, which may have only the fields in `types`.

    Without `types`, the fields are those that the route declares.
    """
    return fields_of(body(_MAX_JSON), **types)


def fields_of(text: bytes, /, **named: type | UnionType) -> dict[str, Any]:
    declared = route.fields if (route := routes.of(request)) else {}
    types = {name: get_args(kind) or (kind,) for name, kind in named.items()} or declared
    try:
        given = json.loads(text or b"{}")
    except (ValueError, RecursionError) as error:
        raise Invalid("The request's body must be a JSON object.") from error
    if not isinstance(given, dict):
        raise Invalid("The request's body must be a JSON object.")
    for name, value in given.items():
        if name not in types:
            raise Invalid(f"There is no field {excerpt(name)}. Use {', '.join(types)}.")
        if value is not None and not isinstance(value, types[name]):
            raise Invalid(f"`{name}` must be {_TYPE_NAMES.get(types[name][0], 'text')}.")
    return {name: value for name, value in given.items() if value is not None}
