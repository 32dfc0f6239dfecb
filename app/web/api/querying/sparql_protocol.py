"""The read-only part of the SPARQL 1.1 Protocol, shared by all SPARQL endpoints."""

import re
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple
from urllib.parse import parse_qs, quote

from flask import Response, request

from app.errors import Invalid, TooLarge, Unsupported
from app.query import results
from app.query.results import TABLE_TYPES
from app.query.runner import Query
from app.rdf import nquads
from app.rdf import syntax as syntaxes
from app.rdf.prefixes import about, term
from app.web import context
from app.web.inputs import params
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.routes import parameters as p
from app.web.routes import unknown_parameters
from app.web.routes.api import Details
from app.web.routes.schemas import FORM, RDF_OUT, texts

_MAX_QUERY = 256 << 10
_NO_GRAPH = ("", "urn:x-rdflib:default")  # how forms and rdflib name the default graph
_IN_URL = "%!$&'()*+,/:;=?@[]"
_UPDATE = re.compile(r"\s*(INSERT|DELETE|LOAD|CLEAR|DROP)\b", re.IGNORECASE)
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


class Service(NamedTuple):
    url: str
    """The URL exactly as the client sent it.

    Comunica looks for that URL in the service description. If it is missing, Comunica runs its
    query on the description itself.
    """
    endpoint: str


def by_get(*takes: p.Parameter) -> Details:
    """The declaration of an endpoint's GET route. `takes` adds parameters to the protocol's."""
    query = p.text("query", "A SPARQL query. Without one, the service is described.")
    return _declaration(query, *takes)


def by_post(*takes: p.Parameter) -> Details:
    declaration = _declaration(p.unlisted("query"), *takes)
    declaration.update({"body": texts("application/sparql-query") | FORM, "token": False})
    declaration["is_read"] = True
    return declaration


def _declaration(*takes: p.Parameter) -> Details:
    protocol = (
        p.FORMAT,
        p.text("default-graph-uri", "A dump's URL, in place of FROM. It may repeat.").repeatable(),
        p.text(
            "named-graph-uri", "A dump's URL, in place of FROM NAMED. It may repeat."
        ).repeatable(),
        p.unlisted("update"),
        # SPARQLWrapper sends the format under all three names.
        p.unlisted("output", beside="format"),
        p.unlisted("results", beside="format"),
    )
    answer = texts(*TABLE_TYPES.values()) | RDF_OUT
    return {"takes": [*takes, *protocol], "answer": answer, "queue": "queries"}


def respond(
    values: dict[str, list[str]],
    endpoint: str,
    run: Callable[[Query], tuple[str, IO[bytes]]],
    service: Service | None = None,
) -> Response:
    if "update" in values or _UPDATE.match(values.get("query", [""])[0]):
        raise Invalid("This endpoint is read-only.")
    if "query" not in values and request.method != "POST":
        text = _service_description(service or Service(request.base_url, request.base_url))
        return negotiation.rdf_response(text, request.args.get("format"))
    if len(values.get("query", ())) != 1:
        raise Invalid("Send exactly one query.")
    table_type, graph_types = _media_types(values.get("format", [""])[0])
    query = Query(
        values["query"][0],
        endpoint,
        table_type,
        next(iter(graph_types), None),
        [iri for iri in values.get("default-graph-uri", ()) if iri not in _NO_GRAPH],
        values.get("named-graph-uri", ()),
        str(context.client()),
        graph_types[1:],
    )
    media_type, result = run(query)
    return downloads.of_file(negotiation.content_type_of(media_type), result)


def values() -> dict[str, list[str]]:
    """The request's parameters, from both the URL and the body."""
    given = request.args.to_dict(flat=False)
    if request.method != "POST":
        return given
    is_form = request.mimetype == "application/x-www-form-urlencoded"
    try:  # a form has up to three characters for each byte
        body = params.body(_MAX_QUERY * (3 if is_form else 1)).decode("utf-8-sig")
        if is_form:
            unknown_parameters.check_form(form := given | parse_qs(body, errors="strict"))
            check_length("".join(form.get("query", ())))
            return form
    except UnicodeError as error:
        raise Invalid("A query must be in UTF-8.") from error
    if request.mimetype not in ("application/sparql-query", "application/sparql-update"):
        raise Unsupported("Send the query as a form, or as application/sparql-query.")
    return given | {request.mimetype.rpartition("-")[2]: [body]}


def check_length(query: str) -> None:
    if len(query.encode(errors="replace")) > _MAX_QUERY:
        raise TooLarge("The query", _MAX_QUERY)


def _media_types(name: str) -> tuple[str | None, Sequence[str]]:
    """The accepted media types for a table and for a graph.

    Both are needed, since only the engine finds out which kind of result the query has.
    """
    if name:
        table, graph = results.types_named(name)
        return table, [graph] if graph else []
    aliases = {"application/json": TABLE_TYPES["json"], "application/xml": TABLE_TYPES["xml"]}
    tables = negotiation.acceptable([*TABLE_TYPES.values(), *aliases])
    graphs = negotiation.acceptable([syntax.media_type for syntax in _GRAPH_SYNTAXES])
    return aliases.get(tables[0], tables[0]) if tables else None, graphs


def _service_description(service: Service) -> bytes:
    name, endpoint = (nquads.iri_term(quote(url, _IN_URL)) for url in service)
    formats = (nquads.iri_term(f"http://www.w3.org/ns/formats/{name}") for name in _FORMATS)
    facts = about(
        name,
        ("rdf:type", term("sd:Service")),
        ("sd:endpoint", endpoint),
        ("sd:supportedLanguage", term("sd:SPARQL11Query")),
        ("sd:feature", term("sd:UnionDefaultGraph")),
        *(("sd:resultFormat", name) for name in formats),
    )
    return nquads.join(sorted(facts))
