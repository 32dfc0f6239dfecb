"""Creating, changing and running a repository's watch, which checks a source on a schedule."""

from typing import Any

from flask import Response, g, jsonify, request

from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.watch import watches
from app.watch.options import Kind, Options
from app.watch.watches import Watch
from app.web import context, errors
from app.web.inputs import params
from app.web.protocol.memento_links import api_url
from app.web.routes import parameters as p
from app.web.routes import unknown_parameters
from app.web.routes.api import Answer, Api
from app.web.routes.schemas import each, fields, json_of, one_of, record

_OPTIONS = each(("url", "tags", "branch", "query", "by", "key_template", "token"), str)
_OPTIONS |= {"kind": one_of(*Kind), "every": str | int, "paths": [str], "ignore": [str]}
_OPTIONS |= {"imports": bool}
_WATCH = record(
    id=int,
    url=str,
    every=str,
    state=str,
    **each(("kind", "last_success", "result", "problem"), str | None),
    held=dict | None,
    warnings=[str],
)
_ONE = "/watches/<int:number>"

routes = Api.of_repository("watches", "Watches")


def _as_json(watch: Watch) -> dict[str, Any]:
    return watch.as_json(discreet=g.right < Right.WRITE)


def _answer(watch: Watch) -> Response:
    described = _as_json(watch)
    described["warnings"][:0] = unknown_parameters.warnings()
    return jsonify(errors.worded(described))


def _get_watch(repo: Repository, number: int, right: Right = Right.WRITE) -> Watch:
    """Get the watch, after checking that the user has `right`."""
    context.require(right)
    return watches.get(context.database(), repo, number)


@routes.get("/watches", "What the repository watches", answer=json_of(watches=[_WATCH]))
def list_watches(repo: Repository) -> Response:
    found = watches.of(context.database(), repo)
    return jsonify(watches=[errors.worded(_as_json(found))] if found else [])


@routes.post(
    "/watches", "Watch a source", body=fields("url", **_OPTIONS), answer=json_of(_WATCH), status=201
)
def add_watch(repo: Repository) -> tuple[Response, int, dict[str, str]]:
    context.require(Right.WRITE)
    given, user = params.fields(), context.require_actor().user
    address = watches.checked_address(given.get("url", ""), given.get("token"))
    added = watches.add(context.archive(), repo, address, Options.from_json(given), user)
    return _answer(added), 201, {"Location": api_url(repo, f"/watches/{added.id}")}


@routes.get(
    _ONE,
    "A watch, and how its last check went",
    answer=json_of(_WATCH),
    also={404: Answer("There is no such watch")},
)
def show_watch(repo: Repository, number: int) -> Response:
    return _answer(_get_watch(repo, number, Right.READ))


@routes.patch(
    _ONE,
    "Change a watch's options or token, or correct its URL",
    body=fields(**_OPTIONS),
    answer=json_of(_WATCH),
)
def change_watch(repo: Repository, number: int) -> Response:
    found, given = _get_watch(repo, number), params.fields()
    watches.change(context.archive(), found, given, context.require_actor().user)
    return show_watch(repo, number)


@routes.delete(_ONE, "Stop watching", status=204)
def remove_watch(repo: Repository, number: int) -> Response:
    watches.remove(context.database(), _get_watch(repo, number))
    return Response(status=204)


@routes.post(f"{_ONE}/run", "Check the source now", answer=json_of(_WATCH), status=202)
def run_watch(repo: Repository, number: int) -> tuple[Response, int]:
    watches.request_check(context.archive(), _get_watch(repo, number), context.require_actor().user)
    return show_watch(repo, number), 202


@routes.post(
    f"{_ONE}/accept",
    "Accept and store the held state",
    takes=[p.text("held", "Accept only the held state with this id.")],
    strict=True,
    answer=json_of(_WATCH),
    status=202,
)
def accept_held(repo: Repository, number: int) -> tuple[Response, int]:
    found = _get_watch(repo, number, Right.MANAGE)
    watches.accept(context.database(), found, request.args.get("held"))
    return show_watch(repo, number), 202


@routes.post(
    f"{_ONE}/reject",
    "Reject the held state",
    takes=[p.text("held", "Reject only the held state with this id.")],
    strict=True,
    answer=json_of(_WATCH),
)
def reject_held(repo: Repository, number: int) -> Response:
    found = _get_watch(repo, number, Right.MANAGE)
    watches.reject(context.database(), found, request.args.get("held"))
    return show_watch(repo, number)


@routes.post(f"{_ONE}/take-over", "Take over a watch", answer=json_of(_WATCH))
def take_over_watch(repo: Repository, number: int) -> Response:
    watches.take_over(context.archive(), _get_watch(repo, number), context.require_actor().user)
    return show_watch(repo, number)
