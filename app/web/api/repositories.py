"""Listing, creating, changing, transferring, deleting and restoring repositories."""

from flask import Response, jsonify, request

from app.accounts import access, users
from app.accounts.access import Right
from app.accounts.users import User
from app.archive.corrections import trash
from app.archive.reports import dataset_header
from app.archive.repositories import axiom_setting, metadata, renames, repos, transfer_offers
from app.archive.repositories.repos import Repository
from app.archive.split.rules import ALL_RULES, NO_RULE
from app.archive.write import refiling
from app.errors import Invalid
from app.upkeep import takedown
from app.upkeep.trash_jobs import restore_within_limits
from app.web import context, errors
from app.web.inputs import params
from app.web.protocol import headers
from app.web.protocol.memento_links import api_url
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import (
    Shape,
    all_of,
    each,
    fields,
    json_of,
    one_of,
    record,
    with_optional,
)

_SWITCHES = each(("private", "guard", "axioms_with_terms", "discoverable"), bool)
_RULE: dict[str, Shape] = {"by": one_of(*ALL_RULES, NO_RULE), "key_template": str}
_REPOSITORY = record(
    owner=str,
    name=str,
    description=str,
    **_SWITCHES,
    uri=str,
    api=str,
    **each(("by", "by_since", "key_template", "origin"), str | None),
)
_METADATA = each(metadata.FIELDS, str) | {"creators": [str]}
_DESCRIBED = record(**each(metadata.FIELDS, str | None) | {"creators": [str]})
_SETTINGS = all_of(_REPOSITORY, _DESCRIBED)
_TAKEN_DOWN = with_optional(
    record(revisions=int, warnings=[str]), keys=[str], mentioned_in=[str], blocked=bool
)
_DELETED = record(id=int, owner=str, name=str, private=bool, bytes=int, deleted=str, expires=str)
_OFFER = record(id=int, repository=str, private=bool, bytes=int, collaborators=[str], created=str)
_RECIPIENT = json_of(to=str | None)
_RIGHT = one_of("read", "write")
_CONFIRM = p.text("confirm", "The repository's full name, user/name.").required()

routes = Api("repositories", "Repositories", "/api", context.open_repository)


def create(
    owner: User,
    name: str,
    *,
    description: str = "",
    private: bool = False,
    by: str = NO_RULE,
    key_template: str = "",
) -> Repository:
    """Create a repository, unless the owner has as many as the settings allow."""
    database, limit = context.database(), context.settings().max_repositories
    refiling.check_settings(by, key_template)
    added = repos.add(database, owner, name, description=description, private=private, limit=limit)
    return refiling.change_settings(context.archive(), added, by, key_template, owner.name).repo


def _as_json(repo: Repository) -> dict[str, object]:
    return {**repo.as_json(), "uri": f"{request.root_url}{repo}", "api": api_url(repo)}


@routes.get(
    "/<owner>",
    "List a user's repositories",
    answer=json_of(username=str, repositories=record(list=[_REPOSITORY])),
)
def list_repositories(owner: str) -> Response:
    user = users.get(context.database(), owner)
    found = repos.visible(context.database(), context.actor(), user)
    return jsonify(username=user.name, repositories={"list": [_as_json(repo) for repo in found]})


@routes.post(
    "/<owner>",
    "Create a repository",
    body=fields("name", name=str, description=str, private=bool, **_RULE),
    answer=json_of(_REPOSITORY),
    status=201,
)
def add_repository(owner: str) -> tuple[Response, int, dict[str, str]]:
    user, given = context.require_owner(owner), params.fields()
    warning = renames.warning(context.database(), f"{user.name}/{given.get('name', '')}")
    repo = create(user, given.pop("name", ""), **given)
    if warning:
        headers.warn(warning)
    return jsonify(_as_json(repo)), 201, {"Location": api_url(repo, "/settings")}


@routes.get("/<owner>/<name>/settings", "Describe a repository", answer=json_of(_SETTINGS))
def show_settings(repo: Repository) -> Response:
    with context.reading(repo) as history:
        return jsonify(_as_json(repo) | dataset_header.describe(history).as_json())


@routes.patch(
    "/<owner>/<name>/settings",
    "Change or rename a repository",
    body=fields(name=str, description=str, **_SWITCHES, **_RULE, **_METADATA),
    answer=json_of(_SETTINGS),
)
def change_settings(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    given = params.fields()
    by, template = given.pop("by", None), given.pop("key_template", None)
    described = {name: given.pop(name) for name in metadata.FIELDS if name in given}
    if "name" in given or by is not None or described:
        # Check the other fields first, so that a refused request does not still do a part.
        repos.check_description(given.get("description", ""))
        repos.check_name(given.get("name", repo.name))
        metadata.Metadata().changed(described)
        axiom_setting.check_switch(context.database(), repo, given.get("axioms_with_terms", True))
    author = context.require_actor().user.name
    refiling.change_settings(context.archive(), repo, by, template, author)
    if "name" in given:
        warning = renames.warning(context.database(), f"{repo.owner}/{given['name']}", repo)
        repo = renames.rename(context.database(), repo, given.pop("name"))
        if warning:
            headers.warn(warning)
    metadata.change(context.database(), repo, described)
    return show_settings(repos.update(context.database(), repo, **given))


@routes.delete(
    "/<owner>/<name>/settings",
    "Delete a repository",
    takes=[_CONFIRM, p.flag("purge", "Erase its history now, so that it cannot be restored.")],
    status=204,
)
def delete_repository(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    if params.flag("purge"):
        _confirm(repo, "This deletes all history for good.")
        repos.delete(context.database(), repo)
    else:
        _confirm(repo, f"This deletes the repository, which can be restored for {trash.DAYS} days.")
        trash.delete(context.archive(), repo)
    return Response(status=204)


def _confirm(repo: Repository, warning: str) -> None:
    if request.args.get("confirm") != str(repo):
        raise Invalid(f"{warning} If you mean it, add `confirm={repo}`.")


@routes.get(
    "/-/deleted",
    "List your deleted repositories",
    answer=json_of(repositories=[_DELETED]),
    token=True,
)
def list_deleted() -> Response:
    found = trash.listed(context.database(), context.require_user())
    return jsonify(repositories=[one.as_json() for one in found])


@routes.post(
    "/-/deleted/<int:repo_id>/restore",
    "Restore a deleted repository",
    body=fields(name=str),
    answer=json_of(_REPOSITORY),
)
def restore_repository(repo_id: int) -> Response:
    deleted = trash.get(context.database(), context.require_user(), repo_id)
    name = params.fields().get("name")
    return jsonify(_as_json(restore_within_limits(context.archive(), deleted, name)))


@routes.delete(
    "/-/deleted/<int:repo_id>", "Purge a deleted repository", takes=[_CONFIRM], status=204
)
def purge_repository(repo_id: int) -> Response:
    deleted = trash.get(context.database(), context.require_user(), repo_id)
    _confirm(deleted.repo, "This deletes all history for good.")
    repos.delete(context.database(), deleted.repo)
    return Response(status=204)


@routes.get(
    "/<owner>/<name>/offer", "Show to whom a repository is offered", answer=_RECIPIENT, token=True
)
def show_offer(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    return jsonify(to=transfer_offers.recipient_of(context.database(), repo))


@routes.put(
    "/<owner>/<name>/offer",
    "Offer a repository to another user",
    body=fields(to=str),
    answer=_RECIPIENT,
)
def make_offer(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    if not (name := params.fields().get("to")):
        raise Invalid("Name the new owner with `to`.")
    transfer_offers.make(context.database(), repo, users.get(context.database(), name))
    return show_offer(repo)


@routes.delete("/<owner>/<name>/offer", "Withdraw the offer", status=204)
def withdraw_offer(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    transfer_offers.withdraw(context.database(), repo)
    return Response(status=204)


@routes.get(
    "/-/offers",
    "List the repositories that are offered to you",
    answer=json_of(offers=[_OFFER]),
    token=True,
)
def list_offers() -> Response:
    found = transfer_offers.made_to(context.database(), context.require_user())
    return jsonify(offers=[one.as_json() for one in found])


@routes.post(
    "/-/offers/<int:repo_id>/accept",
    "Accept a repository",
    body=fields(name=str),
    answer=json_of(_REPOSITORY),
)
def accept_offer(repo_id: int) -> Response:
    user = context.require_user()
    name = params.fields().get("name")
    return jsonify(_as_json(transfer_offers.accept(context.archive(), user, repo_id, name)))


@routes.delete("/-/offers/<int:repo_id>", "Decline a repository", status=204)
def decline_offer(repo_id: int) -> Response:
    transfer_offers.decline(context.database(), context.require_user(), repo_id)
    return Response(status=204)


@routes.post(
    "/<owner>/<name>/takedown",
    "Erase one resource's whole history",
    takes=[p.KEY.required(), p.flag("block", "Also keep it out of all later writes.")],
    strict=True,
    answer=json_of(_TAKEN_DOWN),
    queue="imports",
)
def take_down(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    author, block = context.require_actor().user.name, params.flag("block")
    done = takedown.take_down(context.archive(), repo, params.key(), author, block=block)
    return jsonify(errors.worded(done.as_json()))


@routes.delete(
    "/<owner>/<name>/takedown",
    "Let a blocked key be written again",
    takes=[p.KEY.required()],
    strict=True,
    status=204,
)
def lift_block(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    takedown.lift_block(context.archive(), repo, params.key(), context.require_actor().user.name)
    return Response(status=204)


@routes.get(
    "/<owner>/<name>/collaborators",
    "List the collaborators",
    answer=json_of(collaborators=[record(name=str, right=_RIGHT)]),
    token=True,
)
def list_collaborators(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    found = access.collaborators(context.database(), repo).items()
    listed = [{"name": name, "right": right.name.lower()} for name, right in found]
    return jsonify(collaborators=listed)


@routes.delete("/<owner>/<name>/collaborators/<guest>", "End a user's access", status=204)
@routes.put(
    "/<owner>/<name>/collaborators/<guest>",
    "Let a user read or write",
    body=fields(right=_RIGHT),
    status=204,
)
def set_collaborator(repo: Repository, guest: str) -> Response:
    context.require(Right.MANAGE)
    right = params.fields().get("right", "read") if request.method == "PUT" else "none"
    access.share(context.database(), repo, users.get(context.database(), guest), right)
    return Response(status=204)
