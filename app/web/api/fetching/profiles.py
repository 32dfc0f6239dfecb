"""Profiles of monitored URIs, with their triples, history and change reports."""

from typing import Any

from flask import Response, g, jsonify, request

from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.errors import NotFound
from app.feeds import atom
from app.feeds import reports as report_feeds
from app.monitor import profiles, reports, triples
from app.monitor.knowledge import KINDS
from app.monitor.profiles import Options, Profile
from app.monitor.vocabulary import Publisher
from app.rdf import nquads
from app.web import context
from app.web.api import responses
from app.web.inputs import params
from app.web.protocol import negotiation
from app.web.protocol.memento_links import Links, api_url, hub_links
from app.web.render.layout import go, page
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import ATOM, RDF_OUT, Shape, each, fields, json_of, record

_PAGE_SIZE = 1000

_LISTS = each(("single_valued", "ignore"), [str])
_OPTIONS = {"expansion": str, **each(("every", "grace"), str | int), **_LISTS}
_JOB = record(state=str, **each(("due", "started", "finished", "error"), str | None))
_PROFILE = record(
    id=int,
    **each(("creator", "uri", "url", "expansion", "every", "grace"), str),
    **_LISTS,
    **each(("stopped", "last_attempt", "last_success", "problem"), str | None),
    overdue=bool,
    job=_JOB,
)
_TRIPLE = record(
    statement=str, status=str, reason=str | None, sources=[str], first_seen=str, last_seen=str
)
_HEAD: dict[str, Shape] = {
    "number": int,
    "url": str,
    "datetime": str,
    "counts": record(**each(KINDS, int)),
}
_FINDINGS = each(KINDS, [record(statement=str, sources=[str])])
_REPORT = json_of(**_HEAD, preceding=str | None, **_FINDINGS) | RDF_OUT | ATOM
_ONE = "/profiles/<int:profile_id>"

routes = Api.of_repository("profiles", "Monitoring")


def _publisher(repo: Repository, name: int | Profile) -> Publisher:
    profile = name if isinstance(name, Profile) else profiles.get(context.database(), repo, name)
    return Publisher(profile, api_url(repo, f"/profiles/{profile.id}"))


def _as_json(publisher: Publisher) -> dict[str, object]:
    return publisher.profile.as_json(discreet=g.right < Right.WRITE) | {"url": publisher.url}


def _offset() -> int:
    return (params.number("page", 1) - 1) * _PAGE_SIZE


def _paged(name: str, found: list[Any]) -> Response:
    """One page of a list. `found` has one extra item if there is a next page."""
    number = params.number("page", 1)
    more = responses.url_with(page=number + 1) if len(found) > _PAGE_SIZE else None
    return jsonify({name: found[:_PAGE_SIZE], "next": more})


@routes.get(
    "/profiles",
    "List the monitored URIs",
    takes=[p.PAGE],
    answer=json_of(profiles=[_PROFILE], next=str | None),
)
def list_profiles(repo: Repository) -> Response:
    found = profiles.of(context.database(), repo, _PAGE_SIZE + 1, _offset())
    return _paged("profiles", [_as_json(_publisher(repo, one)) for one in found])


@routes.post(
    "/profiles",
    "Monitor a URI",
    body=fields("uri", uri=str, **_OPTIONS),
    answer=json_of(_PROFILE),
    status=201,
)
def add_profile(repo: Repository) -> tuple[Response, int, dict[str, str]]:
    context.require(Right.WRITE)
    given = params.fields()
    uri, user = given.pop("uri", ""), context.require_actor().user
    added = profiles.add(context.archive(), repo, uri, Options.from_json(given), user)
    publisher = _publisher(repo, added)
    return jsonify(_as_json(publisher)), 201, {"Location": publisher.url}


@routes.get(
    _ONE,
    "A profile's state, or as RDF its annotated triples",
    takes=[p.FORMAT],
    answer=json_of(_PROFILE) | RDF_OUT,
)
def show_profile(repo: Repository, profile_id: int) -> Response:
    publisher = _publisher(repo, profile_id)
    form = negotiation.form_of("json", "rdf", "html")
    if form == "html":
        return go(page(repo, f"/profiles/{profile_id}"))
    with context.database().read() as connection:
        if form == "rdf":
            return responses.rdf(publisher.annotated(triples.load(connection, publisher.profile)))
        steps, cut_short = profiles.last_steps(connection, publisher.profile)
    listed = [step.as_json() for step in steps]
    return jsonify(**_as_json(publisher), steps=listed, cut_short=cut_short)


@routes.patch(_ONE, "Change a profile's options", body=fields(**_OPTIONS), answer=json_of(_PROFILE))
def change_profile(repo: Repository, profile_id: int) -> Response:
    context.require(Right.WRITE)
    target = profiles.get(context.database(), repo, profile_id)
    profiles.change(context.archive(), target, params.fields(), context.require_actor().user)
    return jsonify(_as_json(_publisher(repo, profile_id)))


@routes.delete(_ONE, "Stop monitoring", status=204)
def remove_profile(repo: Repository, profile_id: int) -> Response:
    context.require(Right.WRITE)
    profiles.remove(context.database(), profiles.get(context.database(), repo, profile_id))
    return Response(status=204)


@routes.post(f"{_ONE}/update", "Ask for an update now", answer=json_of(_PROFILE), status=202)
def update_profile(repo: Repository, profile_id: int) -> tuple[Response, int, dict[str, str]]:
    context.require(Right.WRITE)
    target = profiles.get(context.database(), repo, profile_id)
    profiles.request_update(context.archive(), target, context.require_actor().user)
    publisher = _publisher(repo, profile_id)
    return jsonify(_as_json(publisher)), 202, {"Location": publisher.url}


@routes.post(f"{_ONE}/take-over", "Take over a profile", answer=json_of(_PROFILE))
def take_over_profile(repo: Repository, profile_id: int) -> Response:
    context.require(Right.WRITE)
    target = profiles.get(context.database(), repo, profile_id)
    profiles.take_over(context.archive(), target, context.require_actor().user)
    return jsonify(_as_json(_publisher(repo, profile_id)))


@routes.get(
    f"{_ONE}/triples",
    "List triples with their sources, times and status",
    takes=[
        p.text("status", "Only triples with this status, or all. Default: present or missing."),
        p.text("source", "Only triples from this source."),
        p.PAGE,
    ],
    answer=json_of(triples=[_TRIPLE], next=str | None),
)
def list_triples(repo: Repository, profile_id: int) -> Response:
    profile = profiles.get(context.database(), repo, profile_id)
    with context.database().read() as connection:
        known = triples.load(connection, profile)
    chosen = triples.select(known, request.args.get("status"), request.args.get("source"))
    shown = chosen[_offset() :][: _PAGE_SIZE + 1]
    return _paged("triples", [triples.as_json(one) for one in shown])


@routes.get(
    f"{_ONE}/export",
    "The triples in their original form, at a time",
    takes=[*p.AT_A_TIME, p.FORMAT],
    answer=RDF_OUT,
)
def export_profile(repo: Repository, profile_id: int) -> Response:
    profile, time = profiles.get(context.database(), repo, profile_id), params.negotiated_time()
    with context.reading(repo) as history:
        state = history.state(profile.uri, time)
    if state is None:
        raise NotFound(f"Nothing was known about {profile.uri} at that time.")
    return responses.rdf(map(nquads.triple, nquads.lines(state)))


@routes.get(
    f"{_ONE}/history", "Links to all changesets and versions", takes=[p.FORMAT], answer=RDF_OUT
)
def show_history(repo: Repository, profile_id: int) -> Response:
    publisher = _publisher(repo, profile_id)
    links = Links(repo, publisher.profile.uri)
    with context.reading(repo) as history:
        heads = reports.heads(history.connection, publisher.profile, None)
        revisions = history.revisions(links.key)
    versions = [(one.time, links.memento(one.time)) for one in revisions if not one.deleted]
    return responses.rdf(publisher.history(heads, versions))


@routes.get(
    f"{_ONE}/reports",
    "List the change reports",
    takes=[p.FORMAT, p.PAGE],
    answer=json_of(reports=[record(**_HEAD)], next=str | None) | ATOM,
)
def list_reports(repo: Repository, profile_id: int) -> Response:
    publisher = _publisher(repo, profile_id)
    form = negotiation.form_of("json", "atom", "html")
    if form == "html":
        return go(page(repo, f"/profiles/{profile_id}/reports"))
    with context.database().read() as connection:
        until = reports.latest_number(connection, publisher.profile) - _offset()
        heads = reports.heads(connection, publisher.profile, _PAGE_SIZE + 1, until)
    if form == "atom":
        response = _feed(repo, publisher, range(until, max(until - report_feeds.SIZE, 0), -1))
    else:
        listed = [one.head_as_json() | {"url": publisher.report_url(one.number)} for one in heads]
        response = _paged("reports", listed)
    response.headers["Link"] = hub_links(repo, f"{publisher.url}/reports?format={form}")
    return response


@routes.get(
    f"{_ONE}/reports/<int:number>",
    "One report, also as a Talis Changeset",
    takes=[p.FORMAT],
    answer=_REPORT,
    endpoint="show_report",
)
@routes.get(f"{_ONE}/reports/latest", "The latest report", takes=[p.FORMAT], answer=_REPORT)
def show_latest_report(repo: Repository, profile_id: int, number: int | None = None) -> Response:
    publisher = _publisher(repo, profile_id)
    with context.database().read() as connection:
        report = reports.get(connection, publisher.profile, number)
    url, number = publisher.report_url(report.number), report.number or 0
    match negotiation.form_of("json", "rdf", "changeset", "atom", "html"):
        case "html":
            return go(page(repo, f"/profiles/{profile_id}/reports/{report.number}"))
        case "json":
            preceding = publisher.report_url(number - 1) if number > 1 else None
            uri = publisher.profile.uri
            response = jsonify(url=url, preceding=preceding, uri=uri, **report.as_json())
        case "atom":
            response = _feed(repo, publisher, range(number, number + 1))
        case "changeset":
            text = nquads.join(sorted(publisher.changeset(report)))
            response = negotiation.rdf_response(text, "rdf")
            response.content_type = negotiation.FORMS["changeset"]
        case _:
            response = responses.rdf(publisher.changeset(report))
    response.headers["Content-Location"] = url
    return response


def _feed(repo: Repository, publisher: Publisher, numbers: range) -> Response:
    with context.database().read() as connection:
        body = report_feeds.as_atom(connection, api_url(repo), repo.owner, publisher, numbers)
    return Response(body, mimetype=atom.MEDIA_TYPE)
