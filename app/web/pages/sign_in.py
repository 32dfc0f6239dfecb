"""Signing up, in and out."""

import re
from datetime import timedelta

from flask import Response, render_template, request, session

from app.accounts import logins, users
from app.accounts.throttle import Limit
from app.errors import Forbidden
from app.web import context
from app.web.render.layout import errors_shown_on, form_of, go, page, submit
from app.web.routes import Pages

_SIGN_UPS = Limit("sign-ups from this address", 20, timedelta(hours=1))

routes = Pages("sign_in", "/-", writes="accounts")


def start_session(
    user: users.User, destination: str | None = None, notice: str | None = None
) -> Response:
    return _set_session(logins.begin(context.database(), user), destination, notice)


def _set_session(login: str, destination: str | None, notice: str | None = None) -> Response:
    session.clear()  # this also drops the CSRF token, which an attacker may have planted
    session["login"] = login
    session.permanent = True
    is_ours = destination and re.fullmatch(r"/(?![/\\])[^\s\\\x00-\x1f]*", destination)
    return go(page("").rstrip("/") + (destination if destination and is_ours else "/"), notice)


def check_sign_up() -> None:
    if not context.settings().signup:
        raise Forbidden("Sign-up is closed here. Ask the operator of this archive for an account.")


def create_account(password: str | None, github_id: int | None = None) -> Response:
    _SIGN_UPS.spend(context.database(), context.address())
    name = request.form.get("name", "").strip()
    user = users.sign_up(context.database(), name, password, github_id)
    if destination := request.args.get("next"):
        return start_session(user, destination, f"Welcome, {user.name}.")
    return start_session(user, "/-/new", f"Welcome, {user.name}. Your data goes in a repository.")


@routes.get("/sign-in", "next")
def form() -> str:
    return render_template("sign_in.html")


@routes.post("/sign-in", "next", repeat="harmless")
@errors_shown_on(form_of("sign_in.html"))
def sign_in() -> Response:
    name, password = request.form.get("name", "").strip(), request.form.get("password", "")
    login = logins.sign_in(context.database(), name, password, context.address())
    return _set_session(login, request.args.get("next"))


@routes.form("/sign-up", "next")
def sign_up() -> Response | str:
    check_sign_up()
    if request.method != "POST":
        return render_template("sign_up.html")
    return submit(lambda: create_account(request.form.get("password", "")), form_of("sign_up.html"))


@routes.post("/sign-out", repeat="harmless")
def sign_out() -> Response:
    logins.end(context.database(), session.get("login", ""))
    session.clear()
    return go(page(""))
