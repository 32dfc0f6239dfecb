"""Users and their tokens."""

from flask import Blueprint, Response, jsonify

from app import times
from app.accounts import tokens, users
from app.archive import repos
from app.web import context, params

blueprint = Blueprint("accounts", __name__, url_prefix="/api/-")


@blueprint.get("/user")
def show_self() -> Response:
    return jsonify(context.require_actor().user.as_json())


@blueprint.get("/users")
def list_users() -> Response:
    context.require_admin()
    return jsonify(users=[user.as_json() for user in users.everyone(context.database())])


@blueprint.post("/users")
def add_user() -> tuple[Response, int]:
    context.require_admin()
    given = params.fields(name=str, password=str, admin=bool)
    expires = tokens.expiry_within(context.database(), context.token_hash())
    user = users.add(context.database(), given.pop("name", ""), **given)
    _, value = tokens.add(context.database(), user, note="Made with the account", expires=expires)
    return jsonify(**user.as_json(), token=value, expires=times.iso_or_none(expires)), 201


@blueprint.get("/tokens")
def list_tokens() -> Response:
    owned = tokens.of(context.database(), context.require_user())
    return jsonify(tokens=[token.as_json() for token in owned])


@blueprint.post("/tokens")
def add_token() -> tuple[Response, int]:
    database, user = context.database(), context.require_user()
    given = params.fields(repository=str, note=str, expires=str | int)
    wanted = tokens.parse_expiry(given["expires"]) if "expires" in given else None
    expires = tokens.expiry_within(database, context.token_hash(), wanted)
    limit = (
        repos.get_as(database, given["repository"], context.actor())[0]
        if "repository" in given
        else None
    )
    token, value = tokens.add(
        database,
        user,
        repo_id=limit.id if limit else None,
        note=given.get("note", ""),
        expires=expires,
    )
    return jsonify(**token.as_json(), token=value), 201


@blueprint.delete("/tokens/<int:token_id>")
def revoke_token(token_id: int) -> Response:
    tokens.revoke(context.database(), context.require_user(), token_id)
    return Response(status=204)
