"""The page for SPARQL queries, at one time or as a series."""

from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from typing import IO

from flask import Response, make_response, render_template, request
from werkzeug.datastructures import ImmutableMultiDict

from app import times
from app.archive.reports import log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.write import declared_prefixes
from app.query import at_time, results, series, series_cache, series_points, syntax_errors
from app.query.background_load import StillLoading
from app.query.results import SERIES_TYPES, TABLE_TYPES
from app.query.runner import Query
from app.query.series_points import Span
from app.rdf import decode
from app.rdf.syntax import NTRIPLES
from app.web import context
from app.web.api import responses
from app.web.api.querying import sparql_protocol
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.protocol.memento_links import api_url
from app.web.render import amended, frame, query_results
from app.web.render.layout import ASKED_TIME, asked_time, go, page, submit
from app.web.routes import Pages, Route

_EXAMPLES = {
    "The commonest classes": """SELECT ?class (COUNT(*) AS ?instances)
WHERE { [] a ?class }
GROUP BY ?class ORDER BY DESC(?instances) LIMIT 50""",
    "The properties in use": """SELECT ?property (COUNT(*) AS ?uses)
WHERE { [] ?property [] }
GROUP BY ?property ORDER BY DESC(?uses) LIMIT 50""",
    "What has lost a property": """SELECT DISTINCT ?resource ?property
FROM NAMED <dump?datetime=THEN>
FROM <dump>
WHERE {
  GRAPH <dump?datetime=THEN> { ?resource ?property [] FILTER isIRI(?resource) }
  FILTER NOT EXISTS { ?resource ?property [] }
} LIMIT 100""",
}
_COUNT = "SELECT (COUNT(*) AS ?statements) WHERE { ?s ?p ?o }"
_FIELDS = ("query", *ASKED_TIME, "since", "over", "changes_only")
_MAX_URL = 4000  # characters, so that servers and proxies accept it
_PATH = "/<owner>/<name>/query"

routes = Pages("querying")


@routes.add("POST", _PATH, Route(queue="queries", is_read=True, repeat="harmless"))
def send(repo: Repository) -> Response:
    """The form comes by POST. If its query fits into a URL, that URL shows the result."""
    form = request.form.to_dict()
    text = form.get("query", "").replace("\r\n", "\n")
    sparql_protocol.check_length(text)
    if "add_prefixes" in form:
        with context.reading(repo) as history:
            declared = declared_prefixes.names(history).declared
        text = syntax_errors.missing_declarations(text, declared) + text
    fields = {name: form[name] for name in _FIELDS if form.get(name)} | {"query": text}
    url = page(repo, "/query", **{"datetime": None} | fields)  # an empty field means now
    if len(url) <= _MAX_URL and "download" not in form:
        return go(url)
    request.args = ImmutableMultiDict(fields)
    frame.read_choice()
    return _download(repo, form["download"]) if "download" in form else query(repo)


@routes.get(_PATH, *_FIELDS, queue="queries")
def query(repo: Repository) -> Response:
    text, time, over = request.args.get("query", "").strip(), asked_time(), request.args.get("over")
    with context.reading(repo) as history:
        first = log_and_stats.changes_around(history, times.BEGINNING)[1] or repo.created
        declared = declared_prefixes.names(history).declared
        values = {
            "amendments": [] if over else amended.of_state(history, time),
            "releases": frame.choices(history, time),
            "prefixes": "\n".join(f"PREFIX {one}: <{declared[one]}>" for one in sorted(declared)),
        }
    then = times.iso(first).removesuffix("T00:00:00Z")
    examples = {name: one.replace("THEN", then) for name, one in _EXAMPLES.items()}
    values |= {"repo": repo, "query": text, "time": time, "over": over, "examples": examples}
    values |= {"count_example": _COUNT, "is_long": request.method == "POST"}

    def show(problem: str | None = None, **shown: object) -> str:
        return render_template("query.html", problem=problem, **values, **shown)

    def run() -> Response:
        try:
            result = (_run_series(repo, time) if over else _run(repo, time)) if text else None
            return make_response(show(result=result))
        except StillLoading as loading:
            headers = {"Refresh": "2", "Cache-Control": "no-store"}
            return make_response(show(loading=loading), 202, headers)
        except syntax_errors.BadSyntax as error:
            can_add = bool(syntax_errors.missing_declarations(text, declared))
            return make_response(show(mistake=error, can_add_prefixes=can_add), 400)

    return submit(run, show)


def _asked(repo: Repository) -> Query:
    text, client = request.args.get("query", "").strip(), str(context.client())
    formats = TABLE_TYPES["tsv"], NTRIPLES.media_type
    return Query(text, api_url(repo, "/sparql"), *formats, client=client)


def _asked_series(repo: Repository, until: datetime) -> series.Asked:
    span = Span(request.args["over"], None, until)
    return series.Asked(_asked(repo), span, "changes_only" in request.args)


def _run(repo: Repository, time: datetime) -> dict[str, object]:
    """A query that came by POST cannot be asked for again by a refresh, so it waits."""
    typed, waits = _asked(repo), request.method == "POST"
    asked = at_time.with_default_graph(typed, time)
    if asked != typed:  # so that a syntax error is shown in the text as it was typed
        at_time.check(context.archive(), repo, typed)
    media_type, file = at_time.answer(context.archive(), repo, time, asked, waits=waits)
    with file, context.reading(repo) as history:
        shown = query_results.of_query(history, time, file, media_type == NTRIPLES.media_type)
    return shown | {"query": asked.query, "names_its_time": at_time.names_times(typed)[0]}


def _run_series(repo: Repository, until: datetime) -> dict[str, object]:
    archive, asked = context.archive(), _asked_series(repo, until)
    with ExitStack() as in_use:
        if request.method == "POST":
            file = in_use.enter_context(decode.scratch_file())
            _write_series(repo, asked, "tsv", file)
            file.seek(0)
        else:
            file = in_use.enter_context(
                series_cache.result(archive, repo, asked, in_use).open("rb")
            )
        with context.reading(repo) as history:
            moments = [] if asked.changes_only else series_points.moments(history, asked.span)
            return query_results.of_series(history, file, moments) | {"query": asked.query.query}


def _write_series(repo: Repository, asked: series.Asked, name: str, output: IO[bytes]) -> None:
    with closing(series.lines(context.archive(), repo, asked)) as lines:
        results.write_series(lines, name, output)


def _download(repo: Repository, name: str) -> Response:
    """The result of a query that is too long for a link to the API."""
    time = asked_time()
    if "over" in request.args:
        asked, name = _asked_series(repo, time), responses.table_format(name, SERIES_TYPES)
        content_type = negotiation.content_type_of(SERIES_TYPES[name])
        response = downloads.made(content_type, lambda file: _write_series(repo, asked, name, file))
    else:
        table_type, graph_type = results.types_named(name)
        own = replace(_asked(repo), table_type=table_type, graph_type=graph_type)
        own = at_time.with_default_graph(own, time)
        media_type, file = at_time.answer(context.archive(), repo, time, own)
        response = downloads.of_file(negotiation.content_type_of(media_type), file)
    response.headers.set("Content-Disposition", "attachment", filename=f"result.{name}")
    return response
