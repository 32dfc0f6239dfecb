"""Asking about the past: SPARQL at a time, and the history of statements."""

from flask import Response, jsonify, request

from app import times
from app.archive import statements
from app.archive.repos import Repository
from app.query import past
from app.web import context, params, sparql
from app.web.api.routing import repository_blueprint
from app.web.links import api_url, link

blueprint = repository_blueprint("queries")


@blueprint.route("/sparql", methods=["GET", "POST"])
def query(repo: Repository) -> Response:
    values = sparql.values()
    named = values.get("datetime")
    time = params.time_of(named[0]) if named else params.negotiated_time()
    return sparql.respond(
        values,
        api_url(repo, "/sparql"),
        lambda asked: past.answer(context.archive(), repo, time, asked),
    )


@blueprint.get("/statements")
def list_statements(repo: Repository) -> Response:
    skip = params.number("skip", 1) if "skip" in request.args else 0
    start = statements.Place(request.args.get("start", ""), skip)
    with context.reading(repo) as history:
        pattern = params.pattern(history)
        found, place = statements.page(
            history, pattern, start, params.number("limit", 1000, 10_000)
        )
    listed = [
        {
            "statement": one.statement.decode(),
            "key": one.key,
            "intervals": [
                {"from": times.iso(since), "until": times.iso_or_none(until)}
                for since, until in one.intervals
            ],
        }
        for one in found
    ]
    following = None
    if place:
        rest = {name: value for name, value in request.args.items() if name != "skip"}
        rest |= {"start": place.key} | ({"skip": str(place.skip)} if place.skip else {})
        following = api_url(repo, "/statements", rest)
    notes = {"warnings": pattern.warnings} if pattern.warnings else {}
    response = jsonify(statements=listed, next=following, **notes)
    if following:
        response.headers["Link"] = link(following, "next")
    return response
