"""The read-only part of the SPARQL 1.1 Protocol, for any store."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import parse_qs

from flask import Response, request

from app.errors import Invalid, Unsupported
from app.query import runner
from app.query.runner import TABLE_TYPES, Query
from app.rdf import nquads
from app.rdf import syntax as syntaxes
from app.rdf.prefixes import about, term
from app.web import context, downloads, negotiation, params

_MAX_QUERY = 256 << 10
_GRAPH_SYNTAXES = (
    syntaxes.TURTLE,
    syntaxes.NTRIPLES,
    syntaxes.RDFXML,
    syntaxes.JSONLD,
    syntaxes.NQUADS,
    syntaxes.TRIG,
)
_FORMATS = [f"SPARQL_Results_{name.upper()}" for name in TABLE_TYPES]
_FORMATS += ["Turtle", "N-Triples", "RDF_XML", "JSON-LD", "N-Quads", "TriG"]


def respond(store: Callable[[], AbstractContextManager[Path]]) -> Response:
    values = _values()
    if "update" in values:
        raise Invalid("This endpoint is read-only.")
    if "query" not in values and request.method != "POST":
        return negotiation.rdf_response(_service_description(), request.args.get("format"))
    if len(values.get("query", ())) != 1:
        raise Invalid("Send exactly one query.")
    table_type, graph_type = _media_types(values.get("format", [""])[0])
    query = Query(
        values["query"][0],
        request.base_url,
        table_type,
        graph_type,
        values.get("default-graph-uri", ()),
        values.get("named-graph-uri", ()),
    )
    with runner.slot(context.settings()), store() as path:
        media_type, result = runner.run(context.settings(), path, query)
    return downloads.of_file(negotiation.content_type_of(media_type), result)


def _values() -> dict[str, list[str]]:
    values = request.args.to_dict(flat=False)
    if request.method != "POST":
        return values
    try:
        body = params.body(_MAX_QUERY).decode("utf-8-sig")
    except UnicodeError as error:
        raise Invalid("A query must be in UTF-8.") from error
    if request.mimetype == "application/x-www-form-urlencoded":
        return values | parse_qs(body)
    if request.mimetype not in ("application/sparql-query", "application/sparql-update"):
        raise Unsupported("Send the query as a form, or as application/sparql-query.")
    return values | {request.mimetype.rpartition("-")[2]: [body]}


def _media_types(name: str) -> tuple[str | None, str | None]:
    """For a table and for a graph, since only the engine will know which the query gives."""
    if name:
        graph = next(
            (syntax.media_type for syntax in _GRAPH_SYNTAXES if name in syntax.names), None
        )
        return TABLE_TYPES.get(name), graph
    aliases = {"application/json": TABLE_TYPES["json"], "application/xml": TABLE_TYPES["xml"]}
    tables = negotiation.acceptable([*TABLE_TYPES.values(), *aliases])
    graphs = negotiation.acceptable([syntax.media_type for syntax in _GRAPH_SYNTAXES])
    return aliases.get(tables[0], tables[0]) if tables else None, next(iter(graphs), None)


def _service_description() -> bytes:
    endpoint = nquads.iri_term(request.base_url)
    formats = (nquads.iri_term(f"http://www.w3.org/ns/formats/{name}") for name in _FORMATS)
    facts = about(
        endpoint,
        ("rdf:type", term("sd:Service")),
        ("sd:endpoint", endpoint),
        ("sd:supportedLanguage", term("sd:SPARQL11Query")),
        *(("sd:resultFormat", name) for name in formats),
    )
    return nquads.join(sorted(facts))
