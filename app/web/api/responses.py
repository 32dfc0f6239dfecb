"""Responses that several modules of the API build in the same way: lists and RDF."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import IO
from urllib.parse import urlencode

from flask import Response, request

from app.archive.read.history import History
from app.archive.read.preconditions import version_of_repository
from app.rdf import nquads
from app.rdf.syntax import Syntax
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.protocol.memento_links import link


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
