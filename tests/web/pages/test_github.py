"""Against a provider on loopback that speaks GitHub's OAuth."""

import threading
from base64 import urlsafe_b64encode
from dataclasses import replace
from hashlib import sha256
from urllib.parse import urlencode

import pytest
import requests
from flask import Flask, abort, redirect, request
from werkzeug.serving import make_server

from app.accounts import users
from tests.web.pages.conftest import PASSWORD, Visitor, visible


@pytest.fixture
def provider():
    app, challenges = Flask("provider"), []

    @app.get("/login/oauth/authorize")
    def authorize():
        challenges.append(request.args["code_challenge"])
        answer = urlencode({"code": "granted", "state": request.args["state"]})
        return redirect(f"{request.args['redirect_uri']}?{answer}")

    @app.post("/login/oauth/access_token")
    def access_token():
        proof = urlsafe_b64encode(sha256(request.form["code_verifier"].encode()).digest())
        known = request.authorization.password == "secret" and request.form["code"] == "granted"
        if known and proof.decode().rstrip("=") in challenges:
            return {"access_token": "access", "token_type": "bearer"}
        return {"error": "bad_verification_code"}

    @app.get("/user")
    def user():
        return (
            {"id": 42, "login": "owner"} if request.authorization.token == "access" else abort(401)
        )

    server = make_server("127.0.0.1", 0, app)
    thread = threading.Thread(target=server.serve_forever)
    thread.start()
    yield f"http://127.0.0.1:{server.port}"
    server.shutdown()
    thread.join()


@pytest.fixture
def visitor(settings, make_client, provider):
    def make(**changes):
        urls = {"github_url": provider, "github_api_url": provider}
        keys = {"github_client_id": "id", "github_client_secret": "secret"}
        return Visitor(make_client(replace(settings, **urls, **keys, **changes)))

    return make


def callback(visitor):
    return requests.get(visitor.get("/-/github").location, allow_redirects=False).headers[
        "Location"
    ]


def test_a_github_login_never_takes_over_the_user_of_the_same_name(visitor, owner):
    first, second = visitor(), visitor()
    assert first.get(callback(first)).location == "/-/github/name"
    assert "already a user" in visible(first.post("/-/github/name", name="owner"))
    first.post("/-/github/name", name="other")

    second.get(callback(second))
    assert "signed in as other" in second.text("/-/account")


def test_a_user_can_connect_github_even_where_sign_up_is_closed(visitor, archive, owner):
    users.set_password(archive.database, owner, PASSWORD)
    first, second = visitor(signup=False), visitor(signup=False)
    assert second.get(callback(second)).status_code == 403

    first.sign_in("owner")
    first.get(callback(first))
    second.get(callback(second))
    assert "signed in as owner" in second.text("/-/account")


def test_a_callback_meant_for_another_browser_or_with_a_bad_code_is_refused(visitor):
    first, second = visitor(), visitor()

    assert second.get(callback(first)).status_code == 400
    assert first.get(callback(first).replace("granted", "forged")).status_code == 400
    assert first.get("/-/github/name").location == "/-/sign-up"


def test_without_the_settings_there_is_no_github(stranger):
    assert "GitHub" not in stranger.text("/-/sign-in")
    assert stranger.get("/-/github").status_code == 404


def test_github_is_reached_through_the_outbound_proxy(visitor, web):
    proxy = web.site()
    first = visitor(fetch_proxy=proxy.url)

    assert first.get(callback(first)).status_code == 400
    assert [path.rpartition("/")[2] for path in proxy.paths] == ["access_token"]
