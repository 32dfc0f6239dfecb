"""Starting, pausing, resuming and removing crawls."""

import io
from typing import Any

from flask import Response, g, jsonify, request

from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.crawl import control, crawls, seeds, snapshots
from app.crawl.crawls import Crawl, Options
from app.crawl.tables import snapshot
from app.web import context
from app.web.inputs import params
from app.web.protocol.memento_links import api_url
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import all_of, each, fields, json_of, record, texts

_COUNTS = ("rounds", "per_domain", "max_documents")

_SNAPSHOT = record(
    id=int, state=str, datetime=str, round=int, planned=int, visited=int, documents=int
)
_CRAWL = record(
    **each(("id", "seeds", "rounds", "per_domain"), int),
    **each(("creator", "url", "name", "state"), str),
    **each(("stopped", "every", "next_run", "error"), str | None),
)
_ONE = "/crawls/<int:crawl_id>"

routes = Api.of_repository("crawls", "Crawling")


def _as_json(repo: Repository, crawl: Crawl) -> dict[str, object]:
    url = api_url(repo, f"/crawls/{crawl.id}")
    return crawl.as_json(discreet=g.right < Right.WRITE) | {"url": url}


@routes.get("/crawls", "List the crawls", answer=json_of(crawls=[_CRAWL]))
def list_crawls(repo: Repository) -> Response:
    return jsonify(crawls=[_as_json(repo, one) for one in crawls.of(context.database(), repo)])


@routes.post(
    "/crawls",
    "Start a crawl, from JSON or a plain list",
    takes=[
        p.NAME,
        p.number("rounds", "1 fetches just the list. Each further round follows links."),
        p.number("per_domain", "The cap for one domain in each later round."),
        p.number("max_documents", "End a run after so many URIs."),
        p.text("every", "How often to repeat it, such as 7d."),
    ],
    strict=True,
    body=fields("seeds", seeds=[str], name=str, every=str | int, **each(_COUNTS, int))
    | texts("text/plain"),
    answer=json_of(_CRAWL),
    status=201,
    queue="imports",
)
def add_crawl(repo: Repository) -> tuple[Response, int, dict[str, str]]:
    """The body is a JSON object, or a plain list of URIs with the options in the query."""
    context.require(Right.WRITE)
    limit = context.settings().max_body
    counts = {name: params.number(name, 1) for name in _COUNTS if name in request.args}
    given: dict[str, Any] = request.args.to_dict() | counts
    body = params.body(limit)
    if body.lstrip().startswith(b"{"):
        given |= params.fields_of(body)
        urls = seeds.of_lines(map(str, given.pop("seeds", [])))
    else:
        urls = seeds.read(io.BytesIO(body), limit, request.mimetype_params.get("charset"))
    name, user = given.pop("name", ""), context.require_actor().user
    crawl = control.add(context.archive(), repo, urls, Options.from_json(given), name, user)
    added = _as_json(repo, crawl)
    return jsonify(added), 201, {"Location": str(added["url"])}


@routes.get(
    _ONE,
    "A crawl's progress and snapshots",
    answer=json_of(all_of(_CRAWL, record(snapshots=[_SNAPSHOT]))),
)
def show_crawl(repo: Repository, crawl_id: int) -> Response:
    with context.database().read() as connection:
        found = crawls.find(connection, repo, crawl_id)
        runs = snapshots.matching(connection, snapshot.c.crawl_id == crawl_id, limit=1000)
    return jsonify(**_as_json(repo, found), snapshots=[run.as_json() for run in runs])


@routes.delete(_ONE, "Remove a crawl. Its snapshots stay", status=204)
def remove_crawl(repo: Repository, crawl_id: int) -> Response:
    context.require(Right.WRITE)
    control.remove(context.archive(), repo, crawl_id)
    return Response(status=204)


@routes.post(
    f"{_ONE}/<action>", "Run, pause, resume, cancel or take over a crawl", answer=json_of(_CRAWL)
)
def steer_crawl(repo: Repository, crawl_id: int, action: str) -> Response:
    context.require(Right.WRITE)
    user = context.require_actor().user
    return jsonify(_as_json(repo, control.act(context.archive(), repo, crawl_id, action, user)))
