"""The SPARQL 1.1 Graph Store HTTP Protocol, with the additions that scripts for Fuseki rely on."""

from dataclasses import replace
from datetime import datetime
from functools import partial

from flask import Response, jsonify, request

from app import times
from app.archive.read.history import History
from app.archive.reports import exports
from app.archive.reports.graphs import Graph
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import DEFAULT_GRAPH_KEY
from app.archive.storage import keys
from app.archive.write import graph_store, pushes
from app.archive.write.graph_store import Contents, Mode, NoSuchGraph
from app.errors import BadDocument, Invalid, TooLarge, excerpt
from app.rdf import nquads, parse, serialize
from app.rdf import syntax as syntaxes
from app.web import context, errors
from app.web.api import mementos, responses
from app.web.inputs import multipart, params, write_params
from app.web.load import admission
from app.web.protocol import headers, negotiation
from app.web.protocol.memento_links import Links, api_url
from app.web.routes import parameters as p
from app.web.routes.api import Answer, Api, Details
from app.web.routes.schemas import RDF_IN, RDF_OUT, each, json_of, warned

# The names that Jena and rdflib use for the default graph and the union of all graphs.
_DEFAULT = ("default", "urn:x-arq:DefaultGraph", "urn:x-rdflib:default")
_UNION = ("union", "urn:x-arq:UnionGraph")
_ADVICE = "Send a whole release to /dump?by=graph."

_GRAPH = p.GRAPH, p.text("default", "The default graph. It needs no value.")
_WRITING = *_GRAPH, p.DATETIME, p.MESSAGE, p.UPDATE, p.FORCE, *p.CONDITIONS
_COUNTS = each(("count", "tripleCount", "quadCount", "added", "removed"), int)
_STORED = json_of(warned(**_COUNTS, changed=bool, datetime=str, memento=str | None))
_CREATED = {201: Answer("The graph is new", _STORED)}

routes = Api.of_repository("store", "Graph store")


def _storing(also: dict[int, Answer]) -> Details:
    return {
        "takes": [*_WRITING, *p.PARSING],
        "strict": True,  # a misspelt `graph` would put the statements elsewhere
        "body": RDF_IN | {"multipart/form-data": {"schema": {"type": "object"}}},
        "answer": _STORED,
        "also": also,
        "queue": "pushes",
    }


def _key() -> str | None:
    """The key of the graph that the request names, or None for the whole dataset."""
    named = request.args.getlist("graph") + ["default"] * ("default" in request.args)
    if len(named) > 1:
        raise Invalid("Name one graph: `graph=` with its IRI, or `default`.")
    if not named:
        return None
    if named[0] in _DEFAULT:
        return DEFAULT_GRAPH_KEY
    if named[0] in _UNION:
        raise Invalid("The union of all graphs can only be read.")
    if not parse.is_iri(named[0]):
        raise Invalid(
            f"A graph's name must be an absolute IRI, percent-encoded, not {excerpt(named[0])}."
        )
    return keys.check(named[0])


@routes.get(
    "/store",
    "Read a graph, or without one the dataset",
    takes=[*_GRAPH, *p.AT_A_TIME, p.FORMAT],
    answer=RDF_OUT,
)
def read(repo: Repository) -> Response:
    is_union = request.args.get("graph") in _UNION
    key, time = None if is_union else _key(), params.negotiated_time()
    with context.reading(repo) as history:
        if key is None:
            return _dataset(history, time, is_union)
        graph = Graph(history, key, time)
        if graph.is_everywhere or (graph.exists and not graph.is_description):
            return _gathered(graph)
        memento = graph.memento if graph.exists else None
    if not memento and graph.name:  # the default graph always exists
        raise NoSuchGraph(repo, key, time)
    if not memento and graph.by is None:
        headers.warn("No default graph was stored. What was imported by subject is at /dump.")
    state = (memento and memento.state) or b""
    triples = nquads.join(sorted(set(map(nquads.triple, nquads.lines(state)))))

    def write(syntax: syntaxes.Syntax, content_type: str) -> Response:
        etag = {"ETag": mementos.etag(memento, syntax)} if memento else {}
        return Response(
            serialize.to_bytes(triples, syntax), content_type=content_type, headers=etag
        )

    return negotiation.write_rdf(write, request.args.get("format"), syntaxes.TURTLE)


def _gathered(graph: Graph) -> Response:
    """A graph that is not one memento, and so may be as large as the repository."""
    if graph.is_everywhere:  # even its version needs all keys
        admission.needs("exports")
    return responses.rdf_download(None, graph.write, f"{graph.version()}-", syntaxes.TURTLE)


def _dataset(history: History, time: datetime, is_union: bool) -> Response:
    write = partial(exports.export, history, time, as_triples=is_union)
    preferred = syntaxes.TURTLE if is_union else syntaxes.NQUADS
    prefix = responses.etag_prefix(history)
    return responses.rdf_download((time, is_union), write, prefix, preferred)


@routes.delete(
    "/store",
    "Delete a graph",
    takes=[*_WRITING, *(one.unlisted() for one in p.PARSING)],
    strict=True,
    status=204,
    queue="pushes",
)
@routes.post(
    "/store",
    "Add to a graph, or to those that the body names",
    **_storing(_CREATED | {204: Answer("The body has no statements")}),
)
@routes.put("/store", "Replace a graph", **_storing(_CREATED))
def write(repo: Repository) -> Response:
    sender = write_params.sender(is_dated=True)
    mode = {"PUT": Mode.REPLACE, "POST": Mode.MERGE, "DELETE": Mode.DELETE}[request.method]
    contents, time, update = Contents(_key()), params.write_time(), params.flag("update")
    if contents.only is None and mode is not Mode.MERGE:
        raise Invalid(f"Name the graph with `graph=`, or give `default`. {_ADVICE}")
    warnings = [] if mode is Mode.DELETE else _read_body(repo, contents)
    if mode is Mode.MERGE and not contents.by_key:
        for warning in warnings:
            headers.warn(errors.worded(warning))
        return Response(status=204)
    archive, message, force = context.archive(), request.args.get("m"), params.flag("force")
    receipt = graph_store.write(
        archive, repo, mode, contents, time, message, update=update, sender=sender, force=force
    )
    if mode is Mode.DELETE:
        for warning in receipt.warnings:
            headers.warn(errors.worded(warning))
        return Response(status=204)
    return _answer(repo, contents, receipt, warnings + receipt.warnings)


def _read_body(repo: Repository, contents: Contents) -> list[str]:
    """Parse the request's documents into `contents`, and return the parser's warnings."""
    settings, key = context.settings(), contents.only
    warnings: list[str] = []
    bytes_left, unpacked = settings.max_description, 0
    for name, document in multipart.documents(repo, settings.max_body, _ADVICE):
        if key and key != DEFAULT_GRAPH_KEY:
            document = pushes.based_on(key, document)
        elif document.base is None:
            document = replace(document, base=api_url(repo, "/store"))
        try:
            parsed = parse.read(document, bytes_left)
        except BadDocument as error:
            error.args = (f"{excerpt(name)}: " + str(error) if name else str(error),)
            raise
        if (unpacked := unpacked + parsed.size) > settings.max_body:
            raise TooLarge(
                "This form, with all its files decompressed,", settings.max_body, _ADVICE
            )
        bytes_left -= sum(map(len, parsed.statements))
        contents.add(parsed.statements, parsed.prefixes)
        warnings += dict.fromkeys(filter(None, [*parsed.warnings, parsed.doubt]))
    return warnings


def _answer(
    repo: Repository, contents: Contents, receipt: graph_store.Receipt, warnings: list[str]
) -> Response:
    """The response to a write.

    The `count` fields count the statements that were sent, as in Fuseki. The other fields are those
    of a push's receipt.
    """
    key, counts, revision = contents.only, receipt.counts, receipt.revision
    response = jsonify(
        count=contents.triples + contents.quads,
        tripleCount=contents.triples,
        quadCount=contents.quads,
        changed=counts.resources > 0,
        datetime=times.iso(receipt.time),
        memento=Links(repo, key).memento(revision) if key and revision else None,
        added=counts.added,
        removed=counts.removed,
        **errors.worded({"warnings": warnings} if warnings else {}),
    )
    if key and receipt.has_created:
        response.status_code, response.location = 201, api_url(repo, "/store", {"graph": key})
    return response
