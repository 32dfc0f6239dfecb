"""Lookup, search and entities, over all public repositories."""

from urllib.parse import parse_qs
from xml.etree import ElementTree

from flask import Response, jsonify, request

from app import times
from app.discover import entity_descriptions, lookup, pings
from app.discover.analysis import sameas
from app.discover.entity_descriptions import Statement
from app.discover.fulltext.search import Hit
from app.discover.index import ids, state
from app.discover.index.extraction import SAME_AS
from app.rdf import nquads
from app.rdf.parsers.rdfxml import NOT_IN_XML
from app.web import context
from app.web.api import responses
from app.web.inputs import discovery_params, params
from app.web.protocol import negotiation
from app.web.protocol.memento_links import Links, api_url
from app.web.routes import parameters as p
from app.web.routes import unknown_parameters
from app.web.routes.api import Api
from app.web.routes.schemas import (
    FORM,
    RDF_OUT,
    Shape,
    each,
    fields,
    json_of,
    one_of,
    record,
    texts,
    warned,
)

_DATETIME_IGNORED = (
    "The parameter 'datetime' was ignored: search covers the present. "
    "With history=true it also finds former labels and deleted entities."
)

_URI = p.text("uri", "The URI to ask about.").required()
_SOURCE = record(url=str, repository=str, mentions=int, score=float)
_HIT = record(
    **each(("uri", "label", "snippet"), str),
    **each(("types", "aliases", "replacements"), [str]),
    **each(("description", "former_label", "until", "memento"), str | None),
    score=float,
    status=one_of("current", "deprecated", "deleted"),
)
_ABOUT: dict[str, Shape] = {
    "predicate": str,
    "sources": [str],
    "repositories": [str],
    "rule": str | None,
}
_ENTITY = record(
    uri=str,
    aliases=[str],
    statements=[record(object=str, **_ABOUT)],
    inlinks=[record(subject=str, **_ABOUT)],
    links=[record(uri=str, of=str, how=str, repository=str, source=str)],
    claims=[record(repository=str, statements=[str])],
    deleted=str | None,
    next=str | None,
)

routes = Api("discovery", "Discovery", "/api/-")


@routes.get(
    "/lookup",
    "The sources that mention a URI, best first",
    takes=[_URI, *p.AT_A_TIME, p.FORMAT],
    answer=json_of(sources=[_SOURCE]) | texts("application/xml", "text/plain"),
)
def look_up() -> Response:
    uri = discovery_params.uri()
    found = lookup.sources(context.database(), uri, params.negotiated_time())
    match negotiation.form_of("json", "xml", "text"):
        case "json":
            return jsonify(uri=uri, sources=list(map(vars, found)))
        case "text":
            urls = dict.fromkeys(one.url for one in found)
            return Response("".join(f"{url}\n" for url in urls), mimetype="text/plain")
    root = ElementTree.Element("lookup", uri=NOT_IN_XML.sub("\ufffd", uri))
    for one in found:
        values = {name: NOT_IN_XML.sub("\ufffd", str(value)) for name, value in vars(one).items()}
        ElementTree.SubElement(root, "source", values)
    xml = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return Response(xml, mimetype="application/xml")


@routes.post(
    "/ping",
    "Have a document fetched, archived and indexed",
    takes=[p.text("url", "The document's URL, if the body does not give it.")],
    body=fields("url", url=str) | FORM,
    answer=json_of(url=str, repository=str, observations=str),
    status=202,
    token=False,
)
def ping() -> tuple[Response, int]:
    who = discovery_params.ping_sender()
    body = params.body(64 << 10)
    if body.lstrip().startswith(b"{"):
        given = params.fields_of(body).get("url")
    else:
        given = parse_qs(body.decode(errors="replace")).get("url", [None])[0]
    repo, url = pings.submit(context.archive(), given or request.args.get("url", ""), who)
    observations = api_url(repo, "/observations", {"url": url})
    return jsonify(url=url, repository=str(repo), observations=observations), 202


@routes.get(
    "/describe",
    "What the sources say about a URI and its aliases",
    takes=[_URI, p.PAGE, p.FORMAT],
    answer=RDF_OUT,
)
def describe() -> Response:
    part = params.number("page", 1, 1000)
    found = entity_descriptions.describe(context.archive(), discovery_params.uri(), part)
    next_url = responses.url_with(page=part + 1) if found.has_more and found.asserted else None
    return responses.with_next_link(responses.rdf(found.asserted), next_url)


@routes.get("/sameas", "A URI's aliases, as owl:sameAs", takes=[_URI, p.FORMAT], answer=RDF_OUT)
def same_as() -> Response:
    uri = discovery_params.uri()
    with context.database().read() as connection:
        members = sameas.members(connection, state.current(connection), uri)
        links = sameas.links_of(connection, [*map(ids.of, members)])
        members += [one.uri for one in links if not one.kind]
    aliases = (nquads.iri_term(one) for one in members if one != uri)
    return responses.rdf(nquads.statement(nquads.iri_term(uri), SAME_AS, one) for one in aliases)


@routes.get(
    "/search",
    "Find entities by keywords",
    takes=[
        p.text("q", "Words to search for."),
        p.text("type", "Only entities of this class, asserted or inferred."),
        p.text("repository", "Only entities that this repository, user/name, describes."),
        p.flag("history", "Also find former labels and deleted entities."),
        p.PAGE,
        p.DATETIME.unlisted(),
    ],
    answer=json_of(warned(results=[_HIT], next=str | None)),
)
def search() -> Response:
    hits, page, more = discovery_params.hits()
    memento_repos = discovery_params.memento_repos(hits)

    def described(hit: Hit) -> dict[str, object]:
        past, memento = hit.past, None
        if past and past.repo_id in memento_repos:
            links = Links(memento_repos[past.repo_id], past.key)
            memento = links.memento(times.parse_time(past.last))
        shown = vars(hit) | {"until": past and past.until, "memento": memento}
        del shown["past"]
        return shown

    if "datetime" in request.args:
        unknown_parameters.warn(_DATETIME_IGNORED)
    notes = {"warnings": warnings} if (warnings := unknown_parameters.warnings()) else {}
    following = responses.url_with(page=page + 1) if more else None
    return jsonify(results=list(map(described, hits)), next=following, **notes)


@routes.get(
    "/entity",
    "An entity's statements, with sources and inferences",
    takes=[_URI, p.number("part", "Which batch of 100 sources to read, from 1."), p.PAGE],
    answer=json_of(_ENTITY),
)
def entity() -> Response:
    found, following = discovery_params.entity()

    def listed(statements: list[Statement], role: str) -> list[dict[str, object]]:
        return [
            {
                "predicate": one.predicate.decode(),
                role: one.other.decode(),
                "sources": list(dict.fromkeys(origin.key for origin in one.sources)),
                "repositories": list(dict.fromkeys(origin.repository for origin in one.sources)),
                "rule": one.rule,
            }
            for one in statements
        ]

    statements, inlinks = listed(found.statements, "object"), listed(found.inlinks, "subject")
    more = following and responses.url_with(**following)
    links = [
        {
            "uri": one.uri,
            "of": one.of,
            "how": one.how,
            "repository": one.origin.repository,
            "source": one.origin.key,
        }
        for one in found.links
    ]
    claims = [
        {"repository": name, "statements": [one.decode() for one in own]}
        for name, own in found.claims.items()
    ]
    return jsonify(
        uri=found.uri,
        aliases=found.aliases,
        links=links,
        statements=statements,
        inlinks=inlinks,
        claims=claims,
        deleted=times.iso_or_none(found.deleted),
        next=more,
    )
