"""A repository's watch."""

from typing import Any

from flask import Response, g, jsonify, request

from app.accounts.access import Right
from app.archive.repos import Repository
from app.watch import watches
from app.watch.options import Options
from app.watch.watches import Watch
from app.web import context, params
from app.web.api.routing import repository_blueprint
from app.web.links import api_url

_FIELDS: dict[str, Any] = dict.fromkeys(("kind", "tags", "branch", "query", "by", "token"), str)
_FIELDS |= {"every": str | int, "paths": list, "ignore": list}

blueprint = repository_blueprint("watches")


def _described(watch: Watch) -> dict[str, object]:
    return watch.as_json(discreet=g.right < Right.WRITE)


def _own(repo: Repository, number: int, right: Right = Right.WRITE) -> Watch:
    context.require(right)
    return watches.get(context.database(), repo, number)


@blueprint.get("/watches")
def list_watches(repo: Repository) -> Response:
    found = watches.of(context.database(), repo)
    return jsonify(watches=[_described(found)] if found else [])


@blueprint.post("/watches")
def add_watch(repo: Repository) -> tuple[Response, int, dict[str, str]]:
    context.require(Right.WRITE)
    given, user = params.fields(url=str, **_FIELDS), context.require_actor().user
    address = watches.checked_address(given.get("url", ""), given.get("token"))
    added = watches.add(context.archive(), repo, address, Options.from_json(given), user)
    return jsonify(_described(added)), 201, {"Location": api_url(repo, f"/watches/{added.id}")}


@blueprint.get("/watches/<int:number>")
def show_watch(repo: Repository, number: int) -> Response:
    return jsonify(_described(_own(repo, number, Right.READ)))


@blueprint.patch("/watches/<int:number>")
def change_watch(repo: Repository, number: int) -> Response:
    found, given = _own(repo, number), params.fields(url=str, **_FIELDS)
    watches.change(context.archive(), found, given, context.require_actor().user)
    return show_watch(repo, number)


@blueprint.delete("/watches/<int:number>")
def remove_watch(repo: Repository, number: int) -> Response:
    watches.remove(context.database(), _own(repo, number))
    return Response(status=204)


@blueprint.post("/watches/<int:number>/run")
def run_watch(repo: Repository, number: int) -> tuple[Response, int]:
    watches.request_check(context.archive(), _own(repo, number), context.require_actor().user)
    return show_watch(repo, number), 202


@blueprint.post("/watches/<int:number>/accept")
def accept_held(repo: Repository, number: int) -> tuple[Response, int]:
    found = _own(repo, number, Right.MANAGE)
    params.only("held")
    watches.accept(context.database(), found, request.args.get("held"))
    return show_watch(repo, number), 202


@blueprint.post("/watches/<int:number>/take-over")
def take_over_watch(repo: Repository, number: int) -> Response:
    watches.take_over(context.archive(), _own(repo, number), context.require_actor().user)
    return show_watch(repo, number)
