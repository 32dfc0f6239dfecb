"""TimeGates and mementos (RFC 7089)."""

from flask import Request, Response, g

from app import times
from app.archive.read import amendments
from app.archive.read.history import Memento
from app.archive.read.preconditions import version_of
from app.archive.repositories.repos import Repository
from app.archive.write import releases
from app.errors import Invalid, NotFound
from app.rdf import serialize
from app.rdf.syntax import Syntax
from app.web import context, errors
from app.web.api import prefetch
from app.web.inputs import params
from app.web.load import admission
from app.web.protocol import compression, key_paths, negotiation
from app.web.protocol.headers import PlainResponse
from app.web.protocol.memento_links import Links
from app.web.render import amended, layout, resource_view
from app.web.routes import Workload
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import RDF_OUT

_QUICK_SIZE = 1 << 20

routes = Api.of_repository("mementos", "Memento", prefetch.open_repository)


def workload(_: Request) -> Workload:
    return "pages" if negotiation.wants_page() else "quick"


@routes.get(
    "/timegate/<key:uri>",
    "Redirect to the memento in force at a time",
    takes=[p.ACCEPT_DATETIME, p.FORMAT],
    status=302,
    queue="quick",
)
def timegate(repo: Repository, uri: str) -> Response:
    negotiation.vary("accept-datetime")
    with context.reading(repo) as history:
        try:
            time = params.accept_datetime()
        except Invalid:
            set_error_links(Links(repo, next(key_paths.targets()).key))
            raise
        position, options = key_paths.resolve(history, time)
        if position.current is None:  # section 4.5.3: an earlier time selects the first memento
            position = history.position(position.key, position.first)
    links = Links(repo, position.key)
    location = links.memento(position.current or position.first, options.get("format"))
    return Response(status=302, headers={"Location": location, "Link": links.header(position)})


@routes.get(
    "/memento/<stamp>/<key:uri>",
    "Read one revision, or be redirected to the one in force",
    takes=[p.FORMAT, p.PAGE.unlisted()],  # browsers get a long memento in pages
    answer=RDF_OUT,
    queue=workload,
)
def show_memento(repo: Repository, stamp: str, uri: str) -> Response:
    stamp = key_paths.stamp() if releases.is_name(stamp) else stamp
    exact, literal = params.time_of(stamp, exact=True), next(key_paths.targets())
    # A release's name may later refer to another time, so a request by name is redirected.
    is_named = releases.is_name(stamp)
    found = None if is_named else prefetch.read_memento(repo, literal.key, exact)
    if found and found.revision.time == exact:
        set_error_links(links := Links(repo, literal.key))
        return respond(found, links, literal.options.get("format"))
    until = exact if is_named else times.parse_read_time(stamp)
    with (
        context.reading(repo) as history,
        amendments.explaining(history, history.key_for(literal.key, until), exact),
    ):
        position, options = key_paths.resolve(history, until if history.has_records else exact)
        if history.has_records:  # the key is the one at `until`, which the redirect leads to
            position = history.position(position.key, exact)
        links = Links(repo, position.key)
        set_error_links(links)
        if position.current != exact or is_named:
            position = history.position(position.key, until)
            if position.current:
                gone = amendments.of_revision(history, position.key, exact, amended.MOST)
                location = links.memento(position.current, options.get("format"))
                # The resource's page tells the reader that the revision was amended.
                if gone and not options and negotiation.wants_page():
                    location = layout.page(repo, key=position.key, datetime=until)
                response = Response(status=302, headers={"Location": location})
                response.headers["Link"] = links.header()
                response.headers.extend(amended.header(gone))
                return response
        memento = history.memento_at(position)
    response = respond(memento, links, options.get("format"))
    if history.has_records and position.key != literal.key:
        response.headers["Content-Location"] = links.memento(exact, options.get("format"))
    return response


def _locate(values: prefetch.Values) -> prefetch.KeyAtTime | None:
    if releases.is_name(stamp := str(values["stamp"])):
        return None
    return next(key_paths.targets()).key, times.parse_time(stamp)


prefetch.register("mementos.show_memento", _locate)


def set_error_links(links: Links) -> None:
    """Have `errors.respond` send these links if the request fails."""
    g.links = links


def etag(memento: Memento, syntax: Syntax) -> str:
    return f'"{version_of(memento.revision)}-{syntax.name}"'


def memento_headers(memento: Memento, links: Links) -> list[tuple[str, str]]:
    """The headers that describe this memento.

    Any header that differs between mementos belongs here, since `fastpath.header_template` calls
    this too.
    """
    revision = memento.revision
    found = [("Memento-Datetime", times.http_date(revision.time))]
    found.append(("Link", links.header(memento.position)))
    if revision.checksum:
        found.append(("Everwas-SHA256", revision.checksum.hex()))
    return found


def respond(memento: Memento, links: Links, format_name: str | None) -> Response:
    revision, state = memento.revision, memento.state
    if state and len(state) > _QUICK_SIZE:
        admission.needs("pages")
    # One cached response then suits all clients.
    compression.skip_up_to(prefetch.MAX_CACHED_SIZE)

    def write(syntax: Syntax, content_type: str) -> Response:
        body = serialize.to_bytes(state or b"", syntax)
        return PlainResponse(
            body, headers=[("ETag", etag(memento, syntax))], content_type=content_type
        )

    if format_name is None and negotiation.wants_page():
        response = resource_view.render(links.repo, links.key, revision.time)
    elif state is None:
        gone = NotFound(f"{links.key} was deleted at {times.iso(revision.time)}.")
        g.pop("links", None)
        response = errors.respond(gone)
    else:
        response = negotiation.write_rdf(write, format_name)
    response.headers.extend(memento_headers(memento, links))
    if memento.may_be_amended:
        with context.reading(links.repo) as history:
            found = amendments.of_revision(history, links.key, revision.time, amended.MOST)
        response.headers.extend(amended.header(found))
    prefetch.offer_for_cache(memento, response, links.base)
    return response
