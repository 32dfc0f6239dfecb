"""Responses that several modules of the API build in the same way: lists and RDF."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import IO
from urllib.parse import urlencode

from flask import Response, request

from app import table_files
from app.archive.read.history import History
from app.archive.read.preconditions import version_of_repository
from app.errors import Invalid, excerpt
from app.rdf import nquads
from app.rdf.syntax import Syntax
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.protocol.memento_links import link

TABLE_TYPES = {"json": "application/json", "csv": "text/csv"}


def table_format(name: str | None, offers: Mapping[str, str] = TABLE_TYPES) -> str:
    """Check the format's `name`. Without one, choose by the Accept header."""
    if name is None:
        chosen = negotiation.choose(*offers.values())
        return next(one for one in offers if offers[one] == chosen)
    if name not in offers:
        raise Invalid(f"`format` must be {' or '.join(offers)}, not {excerpt(name)}.")
    return name


def wants_csv() -> bool:
    return table_format(request.args.get("format", "json")) == "csv"


def csv_download(history: History, header: Sequence[str], rows: table_files.Rows) -> Response:
    """All rows of a list that the request's query selects."""
    write = partial(table_files.write_csv, header, rows)
    version, content_type = request.query_string, negotiation.content_type_of("text/csv")
    return downloads.written(content_type, version, write, etag_prefix(history))


def url_with(**changes: object) -> str:
    """The request's URL, with some query parameters changed."""
    return f"{request.base_url}?{urlencode(request.args.to_dict() | changes)}"


def with_next_link(response: Response, next_url: str | None) -> Response:
    """Add a Link header for the next page, if there is one."""
    if next_url:
        response.headers["Link"] = link(next_url, "next")
    return response


def etag_prefix(history: History) -> str:
    """The start of a download's ETag: the repository's version, which If-Match compares."""
    return f"{version_of_repository(history)}-"


def rdf(statements: Iterable[bytes]) -> Response:
    """The statements, sorted and without duplicates, in the syntax that the client asks for."""
    text = nquads.join(sorted(set(statements)))
    return negotiation.rdf_response(text, request.args.get("format"))


def rdf_download(
    version: object,
    write: Callable[[Syntax, IO[bytes]], None],
    prefix: str = "",
    preferred: Syntax | None = None,
) -> Response:
    """Like `downloads.written`, in the syntax that the client asks for."""

    def respond(syntax: Syntax, content_type: str) -> Response:
        return downloads.written(content_type, version, partial(write, syntax), prefix)

    return negotiation.write_rdf(respond, request.args.get("format"), preferred)
