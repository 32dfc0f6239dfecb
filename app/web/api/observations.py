"""What was observed: as a log, as RDF, through SPARQL, and analysed."""

from functools import partial

from flask import Response, jsonify, request

from app.archive.repos import Repository
from app.crawl import dynamics, snapshots
from app.crawl.querying import Observations
from app.errors import Invalid, NotFound
from app.fetch import observations
from app.query import loading
from app.rdf import serialize
from app.rdf.syntax import Syntax
from app.web import context, downloads, negotiation, params, sparql
from app.web.api.routing import repository_blueprint
from app.web.links import api_url

_LOG_PAGE = 100
_ROWS = 1000

blueprint = repository_blueprint("observations")


@blueprint.get("/observations")
def download(repo: Repository) -> Response:
    if "url" in request.args or negotiation.form_of("rdf", "json") == "json":
        return _log(repo)
    reified, only = (
        params.flag("reified"),
        params.number("snapshot", 1) if "snapshot" in request.args else None,
    )
    with context.reading(repo) as history:
        if only and only not in [run.id for run in snapshots.series(history.connection, repo.id)]:
            raise NotFound(f"{repo} has no finished snapshot {only}.")

        def write(syntax: Syntax, content_type: str) -> Response:
            source = Observations(api_url(repo), reified, only)
            version, blocks = (source.identity(history).version, only), source.blocks(history)
            return downloads.written(
                content_type, version, lambda out: serialize.write(blocks, syntax, out)
            )

        return negotiation.write_rdf(write, request.args.get("format"))


def _log(repo: Repository) -> Response:
    if "snapshot" in request.args:
        raise Invalid("A snapshot comes only as RDF. The JSON form is the fetcher's whole log.")
    before = params.number("before", 1, maximum=1 << 62) if "before" in request.args else None
    url = request.args.get("url")
    found = observations.latest(
        context.database(), repo.id, url=url, before=before, limit=_LOG_PAGE + 1
    )
    following = None
    if len(found) > _LOG_PAGE:
        query = {**request.args.to_dict(), "format": "json", "before": str(found[_LOG_PAGE - 1].id)}
        following = api_url(repo, "/observations", query)
    return jsonify(observations=[one.as_json() for one in found[:_LOG_PAGE]], next=following)


@blueprint.route("/observations/sparql", methods=["GET", "POST"])
def query(repo: Repository) -> Response:
    source = Observations(api_url(repo), params.flag("reified"))
    run = partial(loading.answer, context.archive(), repo, source)
    return sparql.respond(sparql.values(), request.base_url, run)


@blueprint.get("/dynamics")
def show_dynamics(repo: Repository) -> Response:
    table = request.args.get("table")
    header = dynamics.columns(table) if table else None
    form = negotiation.form_of("json", "csv")
    with context.reading(repo) as history:
        if form == "json":
            names, limit = ([table], None) if table else (list(dynamics.TABLES), _ROWS)
            return jsonify(
                {
                    name: list(dynamics.rows(history.connection, repo.id, name, limit))
                    for name in names
                }
            )
        if not (table and header):
            raise Invalid(
                f"CSV holds one table. Add `table=` with one of {', '.join(dynamics.TABLES)}."
            )
        rows = (row.values() for row in dynamics.rows(history.connection, repo.id, table))
        version = (Observations(api_url(repo), False).identity(history).version, table)
        return downloads.written(
            "text/csv; charset=utf-8", version, lambda out: downloads.write_csv(header, rows, out)
        )
