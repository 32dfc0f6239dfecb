"""The account page, where users change their password and manage their tokens."""

from flask import Response, make_response, render_template, request, session

from app.accounts import logins, tokens, users
from app.accounts.access import Actor
from app.archive.repositories import disk_use, repos
from app.archive.storage.tables import repo
from app.errors import Invalid
from app.notify import addresses, notifications
from app.upkeep import account_deletion
from app.web import context
from app.web.pages import sign_in
from app.web.render.layout import errors_shown_on, go, page
from app.web.routes import Pages

routes = Pages("account", "/-/account", writes="accounts")


@routes.get("")
def show(problem: str | None = None, new_token: str | None = None) -> str:
    database, user = context.database(), context.require_sign_in()
    own = notifications.listed(database, None, user)
    followed = repos.matching(database, repo.c.id.in_({n.repo_id for n in own if n.may_read}))
    return render_template(
        "account.html",
        address=addresses.of(database, user),
        awaited=addresses.awaited(database, user),
        notifications=own,
        followed={one.id: one for one in followed},
        user=user,
        spelt=disk_use.spelt,
        usage=disk_use.usage(database, user.id, is_urgent=True),
        tokens=tokens.of(database, user),
        repos=repos.of_member(database, user),
        owned=account_deletion.owned(context.archive(), user),
        problem=problem,
        new_token=new_token,
    )


@routes.post("/password")
@errors_shown_on(show)
def change_password() -> Response:
    database, user = context.database(), context.require_sign_in()
    if user.has_password:
        current = request.form.get("current", "")
        logins.check_password(database, user.name, current, context.address())
    users.set_password(database, user, request.form.get("password", ""))
    notice = "Your password is changed, and you are signed out everywhere else."
    return sign_in.start_session(user, "/-/account", notice)


@routes.post("/tokens")
@errors_shown_on(show)
def add_token() -> Response:
    database, user = context.database(), context.require_sign_in()
    name = request.form.get("repository")
    repo_id = repos.get_as(database, name, Actor(user))[0].id if name else None
    note, life = request.form.get("note", ""), request.form.get("expires")
    expires = tokens.parse_expiry(life) if life else None
    _, value = tokens.add(database, user, repo_id=repo_id, note=note, expires=expires)
    return make_response(show(new_token=value))  # a redirect would put it in the cookie


@routes.post("/tokens/<int:token_id>/revoke")
def revoke_token(token_id: int) -> Response:
    tokens.revoke(context.database(), context.require_sign_in(), token_id)
    return go(page("-/account"), "The token is revoked.")


@routes.post("/delete", queue="imports")
@errors_shown_on(show)
def delete() -> Response:
    user = context.require_sign_in()
    if request.form.get("confirm", "").strip() != user.name:
        raise Invalid(f"Nothing was deleted. To confirm, type {user.name} exactly.")
    if user.has_password:
        password = request.form.get("last_password", "")
        logins.check_password(context.database(), user.name, password, context.address())
    account_deletion.delete(context.archive(), user)
    session.clear()
    return go(page(""), "Your account is deleted, and your repositories are erased.")
