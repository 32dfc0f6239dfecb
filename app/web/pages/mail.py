"""An account's mail address, and the pages that links in mails lead to.

A link's secret code is in the query, which is never logged. Opening a link changes nothing, since
mail programs open links by themselves.
"""

from flask import Response, make_response, render_template, request

from app.accounts import logins
from app.archive.repositories import repos
from app.archive.storage.tables import repo as repo_table
from app.errors import Forbidden
from app.notify import addresses, mail, notifications, resets
from app.notify.links import Link, Purpose
from app.web import context
from app.web.pages import account, sign_in
from app.web.render.layout import errors_shown_on, form_of, go, page, submit
from app.web.routes import Pages

routes = Pages("mail", "/-")


@routes.post("/account/address")
@errors_shown_on(account.show)
def change_address() -> Response:
    database, user = context.database(), context.require_sign_in()
    if user.has_password and addresses.of(database, user):
        password = request.form.get("address-password", "")
        logins.check_password(database, user.name, password, context.address())
    if "remove" in request.form:
        addresses.remove(database, user)
        return go(page("-/account"), "Your address is removed, with its notifications.")
    address = mail.check_address(request.form.get("address", ""))
    addresses.ask(context.archive(), Link(user, Purpose.ACCOUNT, address), context.address())
    return go(page("-/account"), f"A link is on its way to {address}. Open it to confirm.")


@routes.post("/account/notifications/<int:number>/remove")
def remove_notification(number: int) -> Response:
    database, user = context.database(), context.require_sign_in()
    notifications.remove(database, notifications.get(database, None, user, number))
    return go(page("-/account"), "The notification is removed.")


@routes.form("/confirm", "code")
def confirm() -> Response | str:
    database, code = context.database(), request.args.get("code", "")
    link = addresses.request_of(database, code)
    # Otherwise a stranger who got the mail because of a typo could go on to reset the password.
    if link.purpose is Purpose.ACCOUNT and context.require_sign_in().id != link.user.id:
        raise Forbidden(f"This link is for {link.user.name}. Sign in as them, and open it again.")
    if request.method != "POST":
        return render_template("notify/confirm.html", link=link)
    started, user = addresses.confirm(database, link, code), context.signed_in()
    notice = f"{link.address} is confirmed."
    if user is None or user.id != link.user.id:
        return go(page(""), notice)
    followed = repos.matching(database, repo_table.c.id.in_(started))
    own = notifications.listed(database, followed[0], user) if len(followed) == 1 else []
    is_open = any(one.may_read for one in own)
    return go(page(followed[0], "/notifications") if is_open else page("-/account"), notice)


@routes.form("/unsubscribe", "code")
def unsubscribe() -> Response:
    """RFC 8058: the POST comes with no cookie or CSRF token, and must not be redirected."""
    one = notifications.with_code(context.database(), request.args.get("code", ""))
    is_done = one is not None and request.method == "POST"
    repo = repos.by_id(context.database(), one.repo_id) if one and one.may_read else None
    if one and is_done:
        notifications.remove(context.database(), one)
    shown = render_template("notify/unsubscribe.html", notification=one, repo=repo, is_done=is_done)
    return make_response(shown, 200 if one else 404)


@routes.form("/reset")
def ask_for_reset() -> Response | str:
    mail.check_available(context.settings())
    if request.method != "POST":
        return render_template("notify/reset.html")

    def action() -> Response:
        resets.ask(context.archive(), request.form.get("who", ""), context.address())
        notice = "If that account has a confirmed address, a link is on its way there."
        return go(page("-/sign-in"), notice)

    return submit(action, form_of("notify/reset.html"))


@routes.form("/reset/password", "code", queue="accounts")
def reset_password() -> Response | str:
    database, code = context.database(), request.args.get("code", "")
    link = resets.request_of(database, code)
    if request.method != "POST":
        return render_template("notify/password.html", link=link)

    def action() -> Response:
        user = resets.finish(database, code, request.form.get("password", ""))
        notice = "Your password is changed, and you are signed out everywhere else."
        return sign_in.start_session(user, "/-/account", f"{notice} Your tokens still work.")

    return submit(action, form_of("notify/password.html", link=link))
