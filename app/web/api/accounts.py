"""Users and their tokens."""

from flask import Response, jsonify, request

from app import times
from app.accounts import tokens, users
from app.archive.repositories import disk_use, owned_rows, repos
from app.errors import Invalid
from app.upkeep import account_deletion
from app.web import context
from app.web.inputs import params
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import all_of, each, fields, json_of, record

_USER = record(name=str, admin=bool, disabled=bool, created=str)
_USAGE = record(
    history=int,
    **each(("quota", "disk", "disk_limit"), int | None),
    parts={"anyOf": [record(**each(owned_rows.PARTS, int)), {"type": "null"}]},
    measured=str | None,
)
_TOKEN = record(
    id=int,
    note=str,
    created=str,
    expired=bool,
    **each(("repository", "last_used", "expires"), str | None),
)

routes = Api("accounts", "Accounts", "/api/-", writes="accounts")


@routes.get("/user", "Show the user to whom this token belongs", answer=json_of(_USER), token=True)
def show_self() -> Response:
    return jsonify(context.require_actor().user.as_json())


@routes.delete(
    "/user",
    "Delete your account, and erase all your repositories",
    takes=[p.text("confirm", "Your user name.").required()],
    status=204,
    queue="imports",
)
def delete_self() -> Response:
    user = context.require_user()
    if request.args.get("confirm") != user.name:
        raise Invalid(
            "This erases all your repositories for good. Download their packages first. "
            f"If you mean it, add `confirm={user.name}`."
        )
    account_deletion.delete(context.archive(), user)
    return Response(status=204)


@routes.get(
    "/usage",
    "Show how much you have stored, and your limits",
    answer=json_of(_USAGE),
    token=True,
    queue="scans",
)
def show_usage() -> Response:
    return jsonify(disk_use.usage(context.database(), context.require_user().id).as_json())


@routes.get(
    "/users", "List all users, as an administrator", answer=json_of(users=[_USER]), token=True
)
def list_users() -> Response:
    context.require_admin()
    return jsonify(users=[user.as_json() for user in users.everyone(context.database())])


@routes.post(
    "/users",
    "Create a user with a first token, as an administrator",
    body=fields("name", name=str, password=str, admin=bool),
    answer=json_of(all_of(_USER, record(token=str))),
    status=201,
)
def add_user() -> tuple[Response, int]:
    context.require_admin()
    given = params.fields()
    expires = tokens.expiry_within(context.database(), context.token_hash())
    user = users.add(context.database(), given.pop("name", ""), **given)
    _, value = tokens.add(context.database(), user, note="Made with the account", expires=expires)
    return jsonify(**user.as_json(), token=value, expires=times.iso_or_none(expires)), 201


@routes.get("/tokens", "List your tokens", answer=json_of(tokens=[_TOKEN]), token=True)
def list_tokens() -> Response:
    owned = tokens.of(context.database(), context.require_user())
    return jsonify(tokens=[token.as_json() for token in owned])


@routes.post(
    "/tokens",
    "Create a token, whose value is shown once",
    body=fields(note=str, repository=str, expires=str | int),
    answer=json_of(all_of(_TOKEN, record(token=str))),
    status=201,
)
def add_token() -> tuple[Response, int]:
    database, user = context.database(), context.require_user()
    given = params.fields()
    wanted = tokens.parse_expiry(given["expires"]) if "expires" in given else None
    expires = tokens.expiry_within(database, context.token_hash(), wanted)
    name, note = given.get("repository"), given.get("note", "")
    repo_id = None if name is None else repos.get_as(database, name, context.actor())[0].id
    token, value = tokens.add(database, user, repo_id=repo_id, note=note, expires=expires)
    return jsonify(**token.as_json(), token=value), 201


@routes.delete("/tokens/<int:token_id>", "Revoke a token", status=204)
def revoke_token(token_id: int) -> Response:
    tokens.revoke(context.database(), context.require_user(), token_id)
    return Response(status=204)
