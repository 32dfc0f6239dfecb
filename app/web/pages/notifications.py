"""The Follow tab, where users set up notifications about a repository's changes."""

from flask import Response, make_response, render_template, request

from app.archive.repositories.repos import Repository
from app.errors import Conflict
from app.notify import addresses, notifications
from app.notify.links import Link, Purpose
from app.notify.notifications import MAILTO, Options
from app.web import context
from app.web.api.notifications import follow, send_test
from app.web.pages import forms
from app.web.render.layout import errors_shown_on, go, page
from app.web.routes import Pages

routes = Pages("following", "/<owner>/<name>/notifications")


@routes.get("")
def show(repo: Repository, problem: str | None = None, secret: str | None = None) -> str:
    database, user = context.database(), context.signed_in()
    return render_template(
        "notify/follow.html",
        repo=repo,
        notifications=notifications.listed(database, repo, user) if user else [],
        address=addresses.of(database, user) if user else None,
        problem=problem,
        secret=secret,
    )


@routes.post("", repeat="by view")
@errors_shown_on(show)
def add(repo: Repository) -> Response:
    user, form = context.require_sign_in(), request.form
    by_mail = form.get("by") == "mail"
    target = MAILTO + form.get("address", "").strip() if by_mail else form.get("webhook", "")
    if forms.is_repeat():  # the secret is shown only once, so a reload must not lose it
        same = (
            one
            for one in notifications.listed(context.database(), repo, user)
            if one.target == target.strip()
        )
        if by_mail or not (added := max(same, key=lambda one: one.id, default=None)):
            return forms.sent_already()
        return _with_secret(repo, added)
    options = Options(target, form.get("on", "any"), form.get("terms", "").split())
    added = follow(repo, user, options, _purpose(target, may_be_own="shared" not in form))
    if not added.address:
        return _with_secret(repo, added)
    notice = f"Changes will be mailed to {added.address}."
    url = page(repo, "/notifications")
    return go(url, notice if added.confirmed else _link_sent_notice(added.address))


def _with_secret(repo: Repository, added: notifications.Notification) -> Response:
    """Render the page now, since a redirect would put the secret in the cookie."""
    request.form = type(request.form)()  # otherwise the form would show the webhook URL again
    return make_response(show(repo, secret=added.secret))


@routes.post("/<int:number>/test")
@errors_shown_on(lambda repo, number, problem: show(repo, problem))
def test(repo: Repository, number: int) -> Response:
    """Send a test message, or the confirmation link again if the address is not confirmed."""
    user = context.require_sign_in()
    one = notifications.get(context.database(), repo, user, number)
    if one.address and not one.confirmed:
        link = Link(user, _purpose(one.target, may_be_own=False), one.address)
        addresses.ask(context.archive(), link, context.address())
        return go(page(repo, "/notifications"), _link_sent_notice(one.address))
    if error := send_test(repo, user, number):
        raise Conflict(f"The test message was not delivered. {error}")
    return go(page(repo, "/notifications"), "The test message is sent.")


@routes.post("/<int:number>/remove")
def remove(repo: Repository, number: int) -> Response:
    database, user = context.database(), context.require_sign_in()
    notifications.remove(database, notifications.get(database, repo, user, number))
    return go(page(repo, "/notifications"), "The notification is removed.")


def _purpose(target: str, *, may_be_own: bool) -> Purpose:
    """What the address is confirmed for. Only a user's first can become the account's address."""
    database, user = context.database(), context.require_sign_in()
    if addresses.of(database, user):
        return Purpose.FOLLOW
    awaited = addresses.awaited(database, user)
    is_own = target.lower() == (MAILTO + awaited).lower() if awaited else may_be_own
    return Purpose.ACCOUNT if is_own else Purpose.FOLLOW


def _link_sent_notice(address: str) -> str:
    return f"A link is on its way to {address}. Open it, and the notification starts."
