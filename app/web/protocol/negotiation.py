"""Choosing among media types by the Accept header (RFC 9110, section 12.5.1)."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeVar

from flask import Response, g, request
from werkzeug.http import parse_list_header

from app.errors import Invalid, Unwritable
from app.rdf import serialize
from app.rdf import syntax as syntaxes
from app.rdf.syntax import Syntax

T = TypeVar("T")

FORMS = {
    "json": "application/json",
    "atom": "application/atom+xml",
    "xml": "application/xml",
    "text": "text/plain",
    "csv": "text/csv",
    "changeset": "application/vnd.talis.changeset+xml",
}
_RDF_TYPES = {syntax.media_type: syntax for syntax in syntaxes.WRITABLE}
_RDF_ALIASES = {
    **{alias: syntax for syntax in syntaxes.WRITABLE for alias in syntax.media_types[1:]},
    "text/n3": syntaxes.TURTLE,
    "text/plain": syntaxes.NTRIPLES,
    "application/json": syntaxes.JSONLD,
    "application/xml": syntaxes.RDFXML,
}


def vary(header: str) -> None:
    """Add a request header to Vary, even if the response turns out to be an error."""
    g.setdefault("vary", {})[header] = None


def _accept() -> str:
    header: str = request.environ.get("HTTP_ACCEPT", "")
    return header


@lru_cache(maxsize=256)
def _ranges(header: str) -> dict[str, float]:
    """The quality of each media range in an Accept header.

    Werkzeug's parser would drop the `q=.2` that Java sends, and would treat types with different
    parameters as different.
    """
    ranges: dict[str, float] = {}
    for item in parse_list_header(header.lower()):
        name, quality = item.partition(";")[0].strip(), re.search(r"; *q=(\d*\.?\d+)", item)
        ranges[name] = max(float(quality[1]) if quality else 1, ranges.get(name, 0))
    return ranges


def acceptable(offers: Sequence[str]) -> Sequence[str]:
    """The offers that the client accepts, best first. Ties keep the order of `offers`."""
    vary("accept")
    return _ranked(_accept(), tuple(offers))


@lru_cache(maxsize=1024)
def _ranked(header: str, offers: tuple[str, ...]) -> tuple[str, ...]:
    if not (ranges := _ranges(header)):
        return offers

    def rank(offer: str) -> tuple[float, int]:
        patterns = (offer, offer.partition("/")[0] + "/*", "*/*", "*")
        return next(((-ranges[p], i) for i, p in enumerate(patterns) if p in ranges), (0, 0))

    return tuple(sorted((offer for offer in offers if rank(offer)[0] < 0), key=rank))


def wants_page() -> bool:
    """Whether a person's browser is asking, and not a program."""
    accepted = _accept()
    # Java's default header also puts HTML first, but only Java sends a bare `*`.
    if "html" not in accepted or "*" in _ranges(accepted):
        return False
    return acceptable([*_RDF_TYPES, "application/json", "text/html"])[:1] == ("text/html",)


def choose(*offers: str) -> str:
    for best in acceptable(offers):
        return best
    raise Unwritable(f"This is available as {', '.join(offers)}.")


def write_rdf(
    write: Callable[[Syntax, str], T], format_name: str | None, preferred: Syntax | None = None
) -> T:
    """Call `write` with the best syntax, and its Content-Type, that can express the data.

    `preferred` is chosen among syntaxes of equal quality.
    """
    if format_name is not None:
        syntax = syntaxes.by_name(format_name, syntaxes.WRITABLE)
        return write(syntax, content_type_of(syntax.media_type))
    failure = None
    vary("accept")
    for syntax, content_type in rdf_choices(_accept(), preferred):
        try:
            return write(syntax, content_type)
        except Unwritable as error:
            failure = error
    raise failure or Unwritable(f"This is available as {', '.join(_RDF_TYPES)}.")


@lru_cache(maxsize=256)
def rdf_choices(header: str, preferred: Syntax | None = None) -> list[tuple[Syntax, str]]:
    """The accepted syntaxes with their Content-Types, best first.

    If the client refuses a syntax, the aliases of its media type are left out too.
    """
    refused = {value for value, quality in _ranges(header).items() if quality == 0}
    known = _RDF_TYPES | {a: s for a, s in _RDF_ALIASES.items() if s.media_type not in refused}
    if preferred is None and _is_from_rdflib(header):
        preferred = syntaxes.NTRIPLES
    if preferred:
        known = {preferred.media_type: preferred} | known
    return [(known[name], content_type_of(name)) for name in _ranked(header, tuple(known))]


def _is_from_rdflib(header: str) -> bool:
    """Whether this is the Accept header of rdflib's `Graph().parse(url)`.

    It lists all of rdflib's parsers as equals, although a `Graph` does not see named graphs.
    """
    ranges = _ranges(header)
    is_flat = set(ranges.values()) == {1} and next(iter(ranges)) == syntaxes.RDFXML.media_type
    return is_flat and ranges.keys() >= {*_RDF_TYPES, "text/n3", "application/trix"}


def rdf_response(text: bytes, format_name: str | None) -> Response:
    def write(syntax: Syntax, content_type: str) -> Response:
        return Response(serialize.to_bytes(text, syntax), content_type=content_type)

    return write_rdf(write, format_name)


def form_of(*offers: str) -> str:
    """Choose among names of `FORMS` by `format=` or Accept. `rdf` stands for any RDF syntax."""
    if name := request.args.get("format"):
        if name in offers:
            return name
        if "rdf" in offers:
            return "rdf"
        raise Invalid(f"`format` must be {' or '.join(offers)}.")
    if "html" in offers and wants_page():
        return "html"
    forms: dict[str, str] = {}
    for form in offers:
        if form == "rdf":
            forms |= dict.fromkeys(_RDF_TYPES, form)
        elif form in FORMS:
            forms[FORMS[form]] = form
    return forms[choose(*forms)]


def content_type_of(media_type: str) -> str:
    return f"{media_type}; charset=utf-8" if media_type.startswith("text/") else media_type
