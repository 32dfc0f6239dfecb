"""The fetcher's observations: as a log, as RDF, through SPARQL, and as tables of dynamics."""

from functools import partial

from flask import Response, jsonify, request

from app import table_files
from app.archive.repositories.repos import Repository
from app.crawl import dynamics, snapshots
from app.crawl.query_source import Observations
from app.errors import Invalid, NotFound
from app.fetch import observations
from app.query import load_queue
from app.rdf import serialize
from app.web import context
from app.web.api import responses
from app.web.api.querying import sparql_protocol
from app.web.inputs import params
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.protocol.memento_links import api_url
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import RDF_OUT, each, json_of, record, texts

_LOG_PAGE = 100
_ROWS = 1000

_REIFIED = p.flag("reified", "Include each document's statements, reified.")
_OBSERVATION = record(
    url=str, time=str, outcome=str, error=str | None, graph_hash=str | None, chain=[record(url=str)]
)

routes = Api.of_repository("observations", "Crawling")


@routes.get(
    "/observations",
    "Download the snapshots as RDF, or list every request as JSON",
    takes=[
        p.FORMAT,
        p.number("snapshot", "Only this snapshot."),
        _REIFIED,
        p.text("url", "Only attempts to fetch this URL."),
        p.BEFORE,
    ],
    answer=RDF_OUT | json_of(observations=[_OBSERVATION], next=str | None),
)
def download(repo: Repository) -> Response:
    if "url" in request.args or negotiation.form_of("rdf", "json") == "json":
        return _log(repo)
    reified, only = params.flag("reified"), params.optional_number("snapshot")
    with context.reading(repo) as history:
        if only and only not in [run.id for run in snapshots.series(history.connection, repo.id)]:
            raise NotFound(f"{repo} has no finished snapshot {only}.")
        source = Observations(api_url(repo), reified, only)
        return responses.rdf_download(
            (source.identity(history).version, only),
            lambda syntax, output: serialize.write(source.blocks(history), syntax, output),
        )


def _log(repo: Repository) -> Response:
    if "snapshot" in request.args:
        raise Invalid("A snapshot comes only as RDF. The JSON form is the fetcher's whole log.")
    before, url = params.optional_number("before", 1 << 62), request.args.get("url")
    found = observations.latest(
        context.database(), repo.id, url=url, before=before, limit=_LOG_PAGE + 1
    )
    following = None
    if len(found) > _LOG_PAGE:
        query = {**request.args.to_dict(), "format": "json", "before": str(found[_LOG_PAGE - 1].id)}
        following = api_url(repo, "/observations", query)
    return jsonify(observations=[one.as_json() for one in found[:_LOG_PAGE]], next=following)


@routes.post(
    "/observations/sparql", "Query the snapshots by POST", **sparql_protocol.by_post(_REIFIED)
)
@routes.get("/observations/sparql", "Query the snapshots", **sparql_protocol.by_get(_REIFIED))
def query(repo: Repository) -> Response:
    values = sparql_protocol.values()
    in_form = values.get("reified", ["false"])[0]
    source = Observations(api_url(repo), params.flag("reified", default=in_form))
    run = partial(load_queue.answer, context.archive(), repo, source)
    return sparql_protocol.respond(values, request.base_url, run)


@routes.get(
    "/dynamics",
    "Availability, statuses, changes, domains, and dead and moved URIs",
    takes=[p.text("table", "Only this table, in full."), p.FORMAT],
    answer=json_of(**each(dynamics.TABLES, [record()])) | texts("text/csv"),
    queue="scans",
)
def show_dynamics(repo: Repository) -> Response:
    table = request.args.get("table")
    header = dynamics.columns(table) if table else None
    form = negotiation.form_of("json", "csv")
    with context.reading(repo) as history:
        if form == "json":
            names, limit = ([table], None) if table else (list(dynamics.TABLES), _ROWS)
            rows_of = partial(dynamics.rows, history.connection, repo.id)
            return jsonify({name: list(rows_of(name, limit)) for name in names})
        if not (table and header):
            choices = ", ".join(dynamics.TABLES)
            raise Invalid(f"CSV holds one table. Add `table=` with one of {choices}.")
        rows = (row.values() for row in dynamics.rows(history.connection, repo.id, table))
        version = (Observations(api_url(repo), False).identity(history).version, table)
        write = partial(table_files.write_csv, header, rows)
        return downloads.written("text/csv; charset=utf-8", version, write)
