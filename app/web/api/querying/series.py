"""Questions about all of history: one query at many times, and how volatile the data is."""

from contextlib import closing
from datetime import datetime
from typing import IO

from flask import Response, request

from app import table_files, times
from app.archive.reports import volatility
from app.archive.repositories.repos import Repository
from app.errors import Invalid
from app.query import results, series
from app.query.runner import Query
from app.query.series_points import RELEASES, Span
from app.web import context
from app.web.api import responses
from app.web.api.querying import sparql_protocol
from app.web.inputs import params
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.protocol.memento_links import api_url
from app.web.routes import parameters as p
from app.web.routes.api import Answer, Api, Details
from app.web.routes.schemas import FORM, json_of, texts

_TABLE = json_of(columns=[str], rows=[dict]) | texts("text/csv")
_OVER_TIME = (
    p.text("over", "releases (the default), changes, day, week, month, year, or a duration."),
    p.FROM,
    p.TO,
    p.flag("changes_only", "Give only the points at which the answer changed."),
    p.choice("format", "In place of Accept.", *results.SERIES_TYPES),
)
_SERIES = Details(
    answer=_TABLE | texts(results.SERIES_TYPES["tsv"]),
    also={400: Answer("The query is missing or wrong, or there are too many points")},
    queue="queries",
)

routes = Api.of_repository("series", "Queries")


@routes.post(
    "/series",
    "Run a long query at many times",
    **_SERIES
    | Details(takes=[*_OVER_TIME, p.unlisted("query")], token=False, is_read=True)
    | Details(body=texts("application/sparql-query") | FORM),
)
@routes.get(
    "/series",
    "Run one query at every release, change or period",
    **_SERIES | Details(takes=[p.text("query", "A SELECT or an ASK.").required(), *_OVER_TIME]),
)
def get_series(repo: Repository) -> Response:
    given = sparql_protocol.values()
    if len(given.get("query", ())) != 1:
        raise Invalid("Send exactly one query.")
    first = {name: values[0] for name, values in given.items()}
    query = Query(first["query"], api_url(repo, "/sparql"), client=str(context.client()))
    start: datetime | None = params.time_of(first["from"], exact=True) if "from" in first else None
    end = params.time_of(first["to"]) if "to" in first else times.END
    changes_only = params.flag("changes_only", first.get("changes_only", "false"))
    asked = series.Asked(query, Span(first.get("over", RELEASES), start, end), changes_only)
    name = responses.table_format(first.get("format"), results.SERIES_TYPES)

    def write(output: IO[bytes]) -> None:
        with closing(series.lines(context.archive(), repo, asked)) as lines:
            results.write_series(lines, name, output)

    return downloads.made(negotiation.content_type_of(results.SERIES_TYPES[name]), write)


@routes.get(
    "/volatility",
    "How often properties, resources or classes have changed",
    takes=[
        p.choice("by", "Default: property.", *volatility.KINDS),
        p.number("limit", "How many to list, those with the most changes first. Default: 1,000."),
        p.choice("format", "In place of Accept.", *responses.TABLE_TYPES),
    ],
    answer=_TABLE,
)
def get_volatility(repo: Repository) -> Response:
    by, limit = request.args.get("by", "property"), params.number("limit", 1000, 100_000)
    name = responses.table_format(request.args.get("format"))
    writer = table_files.write_csv if name == "csv" else table_files.write_json
    with context.reading(repo) as history:
        return downloads.written(
            negotiation.content_type_of(responses.TABLE_TYPES[name]),
            (by, limit),
            lambda output: writer(*volatility.table(history, by, limit), output),
            responses.etag_prefix(history),
        )
