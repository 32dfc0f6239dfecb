"""Starting and steering crawls."""

import io
from typing import Any

from flask import Response, g, jsonify, request

from app.accounts.access import Right
from app.archive.repos import Repository
from app.crawl import control, crawls, seeds, snapshots
from app.crawl.crawls import Crawl, Options
from app.crawl.tables import snapshot
from app.web import context, params
from app.web.api.routing import repository_blueprint
from app.web.links import api_url

_COUNTS = ("rounds", "per_domain", "max_documents")

blueprint = repository_blueprint("crawls")


def _described(repo: Repository, crawl: Crawl) -> dict[str, object]:
    return crawl.as_json(discreet=g.right < Right.WRITE) | {
        "url": api_url(repo, f"/crawls/{crawl.id}")
    }


@blueprint.get("/crawls")
def list_crawls(repo: Repository) -> Response:
    return jsonify(crawls=[_described(repo, one) for one in crawls.of(context.database(), repo)])


@blueprint.post("/crawls")
def add_crawl(repo: Repository) -> tuple[Response, int, dict[str, str]]:
    """From a JSON object, or from a plain list with the options in the query."""
    context.require(Right.WRITE)
    params.only("name", "every", *_COUNTS)
    limit = context.settings().max_body
    given: dict[str, Any] = request.args.to_dict() | {
        n: params.number(n, 1) for n in _COUNTS if n in request.args
    }
    body = params.body(limit)
    if body.lstrip().startswith(b"{"):
        given |= params.fields_of(
            body, seeds=list, name=str, every=str | int, **dict.fromkeys(_COUNTS, int)
        )
        urls = seeds.of_lines(map(str, given.pop("seeds", [])))
    else:
        urls = seeds.read(io.BytesIO(body), limit, request.mimetype_params.get("charset"))
    name, user = given.pop("name", ""), context.require_actor().user
    added = _described(
        repo, control.add(context.archive(), repo, urls, Options.from_json(given), name, user)
    )
    return jsonify(added), 201, {"Location": str(added["url"])}


@blueprint.get("/crawls/<int:crawl_id>")
def show_crawl(repo: Repository, crawl_id: int) -> Response:
    with context.database().read() as connection:
        found = crawls.find(connection, repo, crawl_id)
        runs = snapshots.matching(connection, snapshot.c.crawl_id == crawl_id, limit=1000)
    return jsonify(**_described(repo, found), snapshots=[run.as_json() for run in runs])


@blueprint.delete("/crawls/<int:crawl_id>")
def remove_crawl(repo: Repository, crawl_id: int) -> Response:
    context.require(Right.WRITE)
    control.remove(context.archive(), repo, crawl_id)
    return Response(status=204)


@blueprint.post("/crawls/<int:crawl_id>/<action>")
def steer_crawl(repo: Repository, crawl_id: int, action: str) -> Response:
    context.require(Right.WRITE)
    user = context.require_actor().user
    return jsonify(_described(repo, control.act(context.archive(), repo, crawl_id, action, user)))
