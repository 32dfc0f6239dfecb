"""Queries about the past: SPARQL at a given time, and the history of statements."""

import re
from datetime import datetime
from urllib.parse import quote

from flask import Response, jsonify, request

from app import times
from app.archive.reports import csv_rows, statement_history
from app.archive.repositories.repos import Repository
from app.errors import Invalid
from app.query import at_time
from app.web import context
from app.web.api import responses
from app.web.api.querying import sparql_protocol
from app.web.inputs import params
from app.web.load import admission
from app.web.protocol import key_paths
from app.web.protocol.memento_links import api_url
from app.web.render import amended
from app.web.routes import parameters as p
from app.web.routes import unknown_parameters
from app.web.routes.api import Api
from app.web.routes.schemas import json_of, record, texts, warned

_AT = re.compile(r"/api/[^/]+/[^/]+(/at/[^?]+/sparql)")
_APPENDED = re.compile(r"\?(?:query|default-graph-uri|named-graph-uri)=")

_STATEMENT = record(statement=str, key=str, intervals=[record(**{"from": str}, until=str | None)])
_AT_STAMP = "/at/<key:stamp>/sparql"

routes = Api.of_repository("queries", "Queries")


@routes.post("/sparql", "Query by POST, for a long query", **sparql_protocol.by_post(*p.AT_A_TIME))
@routes.get(
    "/sparql", "Query the repository as it was at a time", **sparql_protocol.by_get(*p.AT_A_TIME)
)
def query(repo: Repository) -> Response:
    values = sparql_protocol.values()
    _refuse_second_question_mark(repo)
    if not (named := values.get("datetime")):
        return _respond(repo, params.negotiated_time(), values)
    url = f"{request.base_url}?{request.query_string.decode(errors='replace')}"
    service = sparql_protocol.Service(url, _endpoint_at(repo, named[0]))
    return _respond(repo, params.time_of(named[0]), values, service)


@routes.post(
    _AT_STAMP, "Query one time or release by POST", **sparql_protocol.by_post(p.DATETIME.unlisted())
)
@routes.get(
    _AT_STAMP,
    "The endpoint of one time or release, for clients that take a plain URL",
    **sparql_protocol.by_get(p.DATETIME.unlisted()),
)
def query_at(repo: Repository, stamp: str) -> Response:
    """The time is in the path, so a client can use this URL like any other SPARQL endpoint."""
    values = sparql_protocol.values()
    if "datetime" in values:
        raise Invalid("This endpoint has its time in its path, and takes no `datetime`.")
    in_path = _AT.search(key_paths.sent())
    url = api_url(repo, in_path[1]) if in_path else _endpoint_at(repo, stamp)
    return _respond(repo, params.time_of(stamp), values, sparql_protocol.Service(url, url))


def _respond(
    repo: Repository,
    time: datetime,
    values: dict[str, list[str]],
    service: sparql_protocol.Service | None = None,
) -> Response:
    response = sparql_protocol.respond(
        values,
        api_url(repo, "/sparql"),  # the same for all times, so `FROM <dump>` resolves alike
        lambda asked: at_time.answer(context.archive(), repo, time, asked),
        service,
    )
    if time != times.END:
        with context.reading(repo) as history:
            response.headers.extend(amended.header(amended.of_state(history, time)))
    return response


def _endpoint_at(repo: Repository, stamp: str) -> str:
    return api_url(repo, f"/at/{quote(stamp, safe=':')}/sparql")


def _refuse_second_question_mark(repo: Repository) -> None:
    """Many clients append `?query=` to an endpoint's URL, even if that already has a query."""
    for name, value in request.args.items():
        if name != "query" and _APPENDED.search(value):
            stamp = request.args.get("datetime", "").partition("?")[0] or "TIME"
            raise Invalid(
                "This URL has a second `?`, probably from a client that appends its parameters. "
                f"Use this endpoint, which has none: {_endpoint_at(repo, stamp)}"
            )


@routes.get(
    "/statements",
    "List the periods in which each matching statement held",
    takes=[
        *p.PATTERN,
        p.LIMIT,
        p.AS_CSV,
        p.text("start", "The key to continue from, as in the link to the next page."),
        p.number("skip", "How many of that key's statements to leave out."),
    ],
    answer=json_of(warned(statements=[_STATEMENT], next=str | None)) | texts("text/csv"),
    queue="scans",
)
def list_statements(repo: Repository) -> Response:
    if responses.wants_csv():
        admission.needs("exports")
        with context.reading(repo) as history:
            pattern, most = params.pattern(history), params.optional_number("limit")
            rows = csv_rows.statements(history, pattern, most)
            return responses.csv_download(history, csv_rows.STATEMENTS, rows)
    skip = params.optional_number("skip") or 0
    start = statement_history.Cursor(request.args.get("start", ""), skip)
    with context.reading(repo) as history:
        pattern, limit = params.pattern(history), params.number("limit", 1000, 10_000)
        found, cursor = statement_history.page(history, pattern, start, limit)
    listed = [
        {
            "statement": one.statement.decode(),
            "key": one.key,
            "intervals": [
                {"from": times.iso(since), "until": times.iso_or_none(until)}
                for since, until in one.intervals
            ],
        }
        for one in found
    ]
    following = None
    if cursor:
        rest = {name: value for name, value in request.args.items() if name != "skip"}
        rest |= {"start": cursor.key} | ({"skip": str(cursor.skip)} if cursor.skip else {})
        following = api_url(repo, "/statements", rest)
    warnings = [*unknown_parameters.warnings(), *pattern.warnings]
    notes = {"warnings": warnings} if warnings else {}
    return responses.with_next_link(jsonify(statements=listed, next=following, **notes), following)
