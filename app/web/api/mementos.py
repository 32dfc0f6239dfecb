"""TimeGates and mementos (RFC 7089)."""

from flask import Response, g

from app import times
from app.archive.history import Memento, glance
from app.archive.repos import Repository
from app.errors import Invalid, NotFound
from app.rdf import serialize
from app.rdf.syntax import Syntax
from app.web import context, errors, keypaths, negotiation, params
from app.web.api.routing import repository_blueprint
from app.web.headers import PlainResponse
from app.web.links import Links
from app.web.pages import resource

blueprint = repository_blueprint("mementos")


@blueprint.get("/timegate/<key:uri>")
def timegate(repo: Repository, uri: str) -> Response:
    negotiation.vary("accept-datetime")
    with context.reading(repo) as history:
        try:
            time = params.accept_datetime()
        except Invalid:
            link_even_if_refused(Links(repo, next(keypaths.targets()).key))
            raise
        position, options = keypaths.resolve(history, time)
        if position.current is None:  # section 4.5.3: before the first, select the first
            position = history.position(position.key, position.first)
    links = Links(repo, position.key)
    location = links.memento(position.current or position.first, options.get("format"))
    return Response(status=302, headers={"Location": location, "Link": links.header(position)})


@blueprint.get("/memento/<stamp>/<key:uri>")
def show_memento(repo: Repository, stamp: str, uri: str) -> Response:
    exact, literal = times.parse_time(stamp), next(keypaths.targets())
    if (
        found := glance(context.archive(), repo, literal.key, exact)
    ) and found.revision.time == exact:
        link_even_if_refused(links := Links(repo, literal.key))
        return respond(found, links, literal.options.get("format"))
    with context.reading(repo) as history:
        position, options = keypaths.resolve(history, exact)
        links = Links(repo, position.key)
        link_even_if_refused(links)
        if position.current != exact:
            position = history.position(position.key, times.parse_read_time(stamp))
            if position.current:
                location = links.memento(position.current, options.get("format"))
                return Response(status=302, headers={"Location": location, "Link": links.header()})
        memento = history.memento_at(position)
    return respond(memento, links, options.get("format"))


def link_even_if_refused(links: Links) -> None:
    g.links = links


def respond(memento: Memento, links: Links, format_name: str | None) -> Response:
    revision, state = memento.revision, memento.state

    def write(syntax: Syntax, content_type: str) -> Response:
        body = serialize.to_bytes(state or b"", syntax)
        checksum = (revision.checksum or b"")[:16].hex()
        tag = f'"{times.digits(revision.time)}-{checksum}-{syntax.name}"'
        return PlainResponse(body, headers=[("ETag", tag)], content_type=content_type)

    if format_name is None and negotiation.wants_page():
        response = resource.render(links.repo, links.key, revision.time)
    elif state is None:
        gone = NotFound(f"{links.key} was deleted at {times.iso(revision.time)}.")
        g.pop("links", None)
        response = errors.respond(gone)
    else:
        response = negotiation.write_rdf(write, format_name)
    response.headers.add("Memento-Datetime", times.http_date(revision.time))
    response.headers.add("Link", links.header(memento.position))
    return response
