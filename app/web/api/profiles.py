"""URI profiles, and all that is published about them."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import urlencode

from flask import Response, g, jsonify, request

from app.accounts.access import Right
from app.archive.repos import Repository
from app.errors import NotFound
from app.feeds import atom
from app.feeds import reports as report_feeds
from app.monitor import profiles, reports, triples
from app.monitor.profiles import Options, Profile
from app.monitor.vocabulary import Publisher
from app.rdf import nquads
from app.web import context, negotiation, params
from app.web.api.routing import repository_blueprint
from app.web.links import Links, api_url, hub_links
from app.web.pages.layout import go, page

_PAGE_SIZE = 1000
_FIELDS: dict[str, Any] = {
    "expansion": str,
    "every": str | int,
    "grace": str | int,
    "single_valued": list,
    "ignore": list,
}

blueprint = repository_blueprint("profiles")


def _publisher(repo: Repository, name: int | Profile) -> Publisher:
    profile = name if isinstance(name, Profile) else profiles.get(context.database(), repo, name)
    return Publisher(profile, api_url(repo, f"/profiles/{profile.id}"))


def _described(publisher: Publisher) -> dict[str, object]:
    return publisher.profile.as_json(discreet=g.right < Right.WRITE) | {"url": publisher.url}


def _rdf(statements: Iterable[bytes]) -> Response:
    return negotiation.rdf_response(
        nquads.join(sorted(set(statements))), request.args.get("format")
    )


def _offset() -> int:
    return (params.number("page", 1) - 1) * _PAGE_SIZE


def _paged(name: str, found: list[Any]) -> Response:
    """`found` has one more than a page if there is a next one."""
    following = {**request.args.to_dict(), "page": str(params.number("page", 1) + 1)}
    more = f"{request.base_url}?{urlencode(following)}" if len(found) > _PAGE_SIZE else None
    return jsonify({name: found[:_PAGE_SIZE], "next": more})


@blueprint.get("/profiles")
def list_profiles(repo: Repository) -> Response:
    found = profiles.of(context.database(), repo, _PAGE_SIZE + 1, _offset())
    return _paged("profiles", [_described(_publisher(repo, one)) for one in found])


@blueprint.post("/profiles")
def add_profile(repo: Repository) -> tuple[Response, int, dict[str, str]]:
    context.require(Right.WRITE)
    given = params.fields(uri=str, **_FIELDS)
    uri = given.pop("uri", "")
    added = profiles.add(
        context.archive(), repo, uri, Options.from_json(given), context.require_actor().user
    )
    publisher = _publisher(repo, added)
    return jsonify(_described(publisher)), 201, {"Location": publisher.url}


@blueprint.get("/profiles/<int:profile_id>")
def show_profile(repo: Repository, profile_id: int) -> Response:
    publisher = _publisher(repo, profile_id)
    form = negotiation.form_of("json", "rdf", "html")
    if form == "html":
        return go(page(repo, f"/profiles/{profile_id}"))
    with context.database().read() as connection:
        if form == "rdf":
            return _rdf(publisher.annotated(triples.load(connection, publisher.profile)))
        steps, cut_short = profiles.last_steps(connection, publisher.profile)
    return jsonify(
        **_described(publisher), steps=[step.as_json() for step in steps], cut_short=cut_short
    )


@blueprint.patch("/profiles/<int:profile_id>")
def change_profile(repo: Repository, profile_id: int) -> Response:
    context.require(Right.WRITE)
    target = profiles.get(context.database(), repo, profile_id)
    profiles.change(
        context.archive(), target, params.fields(**_FIELDS), context.require_actor().user
    )
    return jsonify(_described(_publisher(repo, profile_id)))


@blueprint.delete("/profiles/<int:profile_id>")
def remove_profile(repo: Repository, profile_id: int) -> Response:
    context.require(Right.WRITE)
    profiles.remove(context.database(), profiles.get(context.database(), repo, profile_id))
    return Response(status=204)


@blueprint.post("/profiles/<int:profile_id>/update")
def update_profile(repo: Repository, profile_id: int) -> tuple[Response, int, dict[str, str]]:
    context.require(Right.WRITE)
    target = profiles.get(context.database(), repo, profile_id)
    profiles.request_update(context.archive(), target, context.require_actor().user)
    publisher = _publisher(repo, profile_id)
    return jsonify(_described(publisher)), 202, {"Location": publisher.url}


@blueprint.post("/profiles/<int:profile_id>/take-over")
def take_over_profile(repo: Repository, profile_id: int) -> Response:
    context.require(Right.WRITE)
    target = profiles.get(context.database(), repo, profile_id)
    profiles.take_over(context.archive(), target, context.require_actor().user)
    return jsonify(_described(_publisher(repo, profile_id)))


@blueprint.get("/profiles/<int:profile_id>/triples")
def list_triples(repo: Repository, profile_id: int) -> Response:
    profile = profiles.get(context.database(), repo, profile_id)
    with context.database().read() as connection:
        known = triples.load(connection, profile)
    chosen = triples.select(known, request.args.get("status"), request.args.get("source"))
    return _paged(
        "triples", [triples.as_json(one) for one in chosen[_offset() :][: _PAGE_SIZE + 1]]
    )


@blueprint.get("/profiles/<int:profile_id>/export")
def export_profile(repo: Repository, profile_id: int) -> Response:
    profile, time = profiles.get(context.database(), repo, profile_id), params.negotiated_time()
    with context.reading(repo) as history:
        state = history.state(profile.uri, time)
    if state is None:
        raise NotFound(f"Nothing was known about {profile.uri} at that time.")
    return _rdf(map(nquads.triple, nquads.lines(state)))


@blueprint.get("/profiles/<int:profile_id>/history")
def show_history(repo: Repository, profile_id: int) -> Response:
    publisher = _publisher(repo, profile_id)
    links = Links(repo, publisher.profile.uri)
    with context.reading(repo) as history:
        heads = reports.heads(history.connection, publisher.profile, None)
        versions = [
            (r.time, links.memento(r.time)) for r in history.revisions(links.key) if not r.deleted
        ]
    return _rdf(publisher.history(heads, versions))


@blueprint.get("/profiles/<int:profile_id>/reports")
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


@blueprint.get("/profiles/<int:profile_id>/reports/latest")
@blueprint.get("/profiles/<int:profile_id>/reports/<int:number>", endpoint="show_report")
def show_latest_report(repo: Repository, profile_id: int, number: int | None = None) -> Response:
    publisher = _publisher(repo, profile_id)
    with context.database().read() as connection:
        report = reports.get(connection, publisher.profile, number)
    url = publisher.report_url(report.number)
    match negotiation.form_of("json", "rdf", "changeset", "atom", "html"):
        case "html":
            return go(page(repo, f"/profiles/{profile_id}/reports/{report.number}"))
        case "json":
            preceding = (
                publisher.report_url(report.number - 1)
                if report.number and report.number > 1
                else None
            )
            response = jsonify(
                url=url, preceding=preceding, uri=publisher.profile.uri, **report.as_json()
            )
        case "atom":
            response = _feed(repo, publisher, range(last := report.number or 0, last + 1))
        case "changeset":
            response = negotiation.rdf_response(
                nquads.join(sorted(publisher.changeset(report))), "rdf"
            )
            response.content_type = negotiation.FORMS["changeset"]
        case _:
            response = _rdf(publisher.changeset(report))
    response.headers["Content-Location"] = url
    return response


def _feed(repo: Repository, publisher: Publisher, numbers: range) -> Response:
    with context.database().read() as connection:
        body = report_feeds.as_atom(connection, api_url(repo), repo.owner, publisher, numbers)
    return Response(body, mimetype=atom.MEDIA_TYPE)
