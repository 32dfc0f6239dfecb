"""Signing in with GitHub. Accounts are matched by GitHub's user id, never by name."""

from typing import Any

from flask import Flask, Response, current_app, render_template, request, session, url_for

from app.accounts import users
from app.errors import Invalid, NotFound
from app.web import context
from app.web.pages import sign_in
from app.web.render.layout import form_of, go, page, submit
from app.web.routes import Pages
from config import Settings

# The parameters that the provider may add to the callback URL (RFC 6749 and RFC 9207).
_OAUTH = ("code", "state", "iss", "error", "error_description", "error_uri")

routes = Pages("github", "/-/github", writes="accounts")


def install(app: Flask, settings: Settings) -> None:
    if settings.github_client_id:
        from authlib.integrations.flask_client import OAuth

        proxy_options: dict[str, Any] = {}
        if proxy := settings.fetch_proxy:
            proxy_options = {"proxies": {"http": proxy, "https": proxy}}
        app.extensions["github"] = OAuth(app).register(
            "github",
            client_id=settings.github_client_id,
            client_secret=settings.github_client_secret,
            authorize_url=f"{settings.github_url}/login/oauth/authorize",
            access_token_url=f"{settings.github_url}/login/oauth/access_token",
            api_base_url=f"{settings.github_api_url}/",
            client_kwargs={"code_challenge_method": "S256", "default_timeout": 10} | proxy_options,
        )


def _provider() -> Any:
    if "github" not in current_app.extensions:
        raise NotFound("Signing in with GitHub is not set up here.")
    return current_app.extensions["github"]


@routes.get("", "next")
def begin() -> Any:
    provider = _provider()
    session["next"] = request.args.get("next", "")[:1000]
    return provider.authorize_redirect(url_for(".callback", _external=True))


def _identity() -> tuple[int, str]:
    provider = _provider()
    from authlib.common.errors import AuthlibBaseError

    try:
        answer = provider.get("user", token=provider.authorize_access_token())
        answer.raise_for_status()
        profile = answer.json()
        return int(profile["id"]), str(profile["login"])
    except (AuthlibBaseError, OSError, ValueError, KeyError, TypeError) as error:
        raise Invalid("GitHub did not confirm who you are. Try signing in again.") from error


@routes.get("/callback", *_OAUTH, queue="accounts")
def callback() -> Response:
    github_id, login = _identity()
    database = context.database()
    if user := context.signed_in():
        users.link_github(database, user, github_id)
        return go(page("-/account"), f"You can now sign in with the GitHub account {login}.")
    if user := users.with_github_id(database, github_id):
        return sign_in.start_session(user, session.get("next"))
    sign_in.check_sign_up()
    session["github"] = [github_id, login]
    return go(page("-/github/name"))


@routes.form("/name", "next")
def choose_name() -> Response | str:
    sign_in.check_sign_up()
    if "github" not in session:
        return go(page("-/sign-up"))
    github_id, login = session["github"]
    if request.method != "POST":
        return render_template("sign_up.html", github=login)
    show = form_of("sign_up.html", github=login)
    return submit(lambda: sign_in.create_account(None, github_id), show)
