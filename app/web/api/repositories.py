"""Listing, creating, changing and deleting repositories."""

from flask import Blueprint, Response, jsonify, request

from app.accounts import access, users
from app.accounts.access import Right
from app.archive import repos
from app.archive.repos import Repository
from app.errors import Forbidden, Invalid
from app.upkeep import takedown
from app.web import context, params
from app.web.links import api_url

blueprint = Blueprint("repositories", __name__, url_prefix="/api")
blueprint.url_value_preprocessor(context.open_repository)


def _described(repo: Repository) -> dict[str, object]:
    return {**repo.as_json(), "uri": f"{request.root_url}{repo}", "api": api_url(repo)}


@blueprint.get("/<owner>")
def list_repositories(owner: str) -> Response:
    user = users.get(context.database(), owner)
    found = repos.visible(context.database(), context.actor(), user)
    return jsonify(username=user.name, repositories={"list": [_described(repo) for repo in found]})


@blueprint.post("/<owner>")
def add_repository(owner: str) -> tuple[Response, int, dict[str, str]]:
    user = context.require_user()
    if user.name.lower() != owner.lower():
        raise Forbidden(f"{user.name} can create repositories only at /api/{user.name}.")
    given = params.fields(name=str, description=str, private=bool)
    repo = repos.add(
        context.database(),
        user,
        given.pop("name", ""),
        **given,
        limit=context.settings().max_repositories,
    )
    return jsonify(_described(repo)), 201, {"Location": api_url(repo, "/settings")}


@blueprint.get("/<owner>/<name>/settings")
def show_settings(repo: Repository) -> Response:
    return jsonify(_described(repo))


@blueprint.patch("/<owner>/<name>/settings")
def change_settings(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    given = params.fields(description=str, private=bool)
    return jsonify(_described(repos.update(context.database(), repo, **given)))


@blueprint.delete("/<owner>/<name>/settings")
def delete_repository(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    if request.args.get("confirm") != str(repo):
        raise Invalid(f"This deletes all history for good. If you mean it, add `confirm={repo}`.")
    repos.delete(context.database(), repo)
    return Response(status=204)


@blueprint.post("/<owner>/<name>/takedown")
def take_down(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    params.only("key")
    return jsonify(takedown.take_down(context.archive(), repo, params.key())._asdict())


@blueprint.get("/<owner>/<name>/collaborators")
def list_collaborators(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    found = access.collaborators(context.database(), repo).items()
    return jsonify(
        collaborators=[{"name": name, "right": right.name.lower()} for name, right in found]
    )


@blueprint.route("/<owner>/<name>/collaborators/<guest>", methods=["PUT", "DELETE"])
def set_collaborator(repo: Repository, guest: str) -> Response:
    context.require(Right.MANAGE)
    right = params.fields(right=str).get("right", "read") if request.method == "PUT" else "none"
    access.share(context.database(), repo, users.get(context.database(), guest), right)
    return Response(status=204)
