"""Citing a release, a resource or a query's result, and checking a citation later."""

import re
from datetime import datetime
from typing import IO

from flask import Request, Response, jsonify, request

from app import times
from app.archive.repositories.repos import Repository
from app.citing import bundles, citation, cite
from app.copies import bags
from app.errors import Invalid, excerpt
from app.web import context
from app.web.api.querying import sparql_protocol
from app.web.inputs import params
from app.web.load import admission, downloads
from app.web.protocol import headers
from app.web.routes import Workload
from app.web.routes import parameters as p
from app.web.routes.api import Answer, Api, Details
from app.web.routes.schemas import AMENDMENT, each, json_of, one_of, record, texts

_FORMATS = (*citation.FORMATS, "json", "bundle")
_CITATION = record(
    kind=one_of("release", "state", "resource", "query"),
    **each(("repository", "datetime", "url", "sha256", "accessed", "written", "title"), str),
    **each(("release", "release_sha256", "key", "query", "origin"), str | None),
    **each(("publisher", "license", "doi", "homepage"), str | None),
    creators=[str],
    warnings=[str],
)
_WRITE = record(
    **each(("datetime", "recorded"), str),
    **each(("author", "message"), str | None),
    resources=int,
    keys=[str],
)

routes = Api.of_repository("citations", "Citations")


def workload(asked: Request) -> Workload:
    return "queries" if "query" in asked.args else "pages"


def _by_get(*takes: p.Parameter) -> Details:
    query = p.text("query", "A SPARQL query, whose result is meant.")
    return {"takes": [*takes, p.KEY, query], "queue": workload}


def _by_post(*takes: p.Parameter) -> Details:
    body = texts("application/sparql-query")
    takes = *takes, p.KEY.unlisted(), p.unlisted("query")
    return {"takes": takes, "body": body, "queue": "queries", "token": False, "is_read": True}


def asked_at(time: datetime) -> cite.Asked:
    """What the request names. For a whole state, the view may exit here and run again."""
    given, key = sparql_protocol.values(), params.optional_key()
    if len(queries := given.get("query", ())) > 1 or (request.method == "POST" and not queries):
        raise Invalid("Send exactly one query.")
    if not queries and key is None:
        admission.needs("exports")
    return cite.Asked(time, key, queries[0] if queries else None, str(context.client()))


_CITING = p.DATETIME, p.choice("format", "Default: json. A bundle is a zip.", *_FORMATS)
_CITED = json_of(_CITATION) | texts(*(one for one, _ in citation.FORMATS.values()), bags.MEDIA_TYPE)


@routes.post(
    "/cite", "Cite the result of a long query", **_by_post(*_CITING) | Details(answer=_CITED)
)
@routes.get(
    "/cite",
    "Cite a release, a resource or a query's result",
    **_by_get(*_CITING) | Details(answer=_CITED),
)
def get_citation(repo: Repository) -> Response:
    if (form := request.args.get("format", "json")) not in _FORMATS:
        raise Invalid(f"`format` must be one of {', '.join(_FORMATS)}, not {excerpt(form)}.")
    given = context.archive(), repo, asked_at(params.read_time("datetime")), context.root_url()
    if form == "bundle":

        def write(output: IO[bytes]) -> None:
            bundles.write(*given, output)

        return downloads.zipped(f"{repo.name}-citation.zip", times.now(), write)
    cited, _ = cite.make(*given)
    if form == "json":
        return jsonify(cited.as_json())
    for warning in cited.warnings:
        headers.warn(warning)
    media_type, as_text = citation.FORMATS[form]
    return Response(as_text(cited), content_type=f"{media_type}; charset=utf-8")


_CHECKING = (
    p.text("datetime", "The citation's exact `datetime`.").required(),
    p.text("sha256", "The citation's `sha256`.").required(),
    p.text("written", "The citation's `written`. Earlier writes are then not listed."),
)
_INCOMPLETE = {400: Answer("The time or the checksum is missing or wrong")}
_CHECKED = json_of(
    holds=bool, sha256=str | None, release=str | None, amendments=[AMENDMENT], writes=[_WRITE]
)


@routes.post(
    "/cite/check",
    "Check a citation of a long query",
    **_by_post(*_CHECKING) | Details(answer=_CHECKED, also=_INCOMPLETE),
)
@routes.get(
    "/cite/check",
    "Tell whether a citation still holds, and if not, which writes changed it",
    **_by_get(*_CHECKING) | Details(answer=_CHECKED, also=_INCOMPLETE),
)
def check_citation(repo: Repository) -> Response:
    cited, time = request.args.get("sha256", "").lower(), params.write_time()
    if time is None or not re.fullmatch("[0-9a-f]{64}", cited):
        raise Invalid("Give the citation's `datetime`, and its `sha256` of 64 hexadecimal digits.")
    given = request.args.get("written")
    written = times.parse_time(given) if given else times.BEGINNING
    found = cite.compare(
        context.archive(), repo, asked_at(time), context.root_url(), cited, written
    )
    return jsonify(found.as_json(cited))
