import re
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app import times
from app.accounts import tables, users
from app.archive.write.writer import writing
from tests.support import KEY, Api, sqlite_only
from tests.web.pages.conftest import PASSWORD, Visitor, visible


def test_signing_up_signs_in_and_stores_an_argon2_hash(stranger, archive):
    response = stranger.post("/-/sign-up", name="newcomer", password=PASSWORD)
    with archive.database.read() as connection:
        stored = connection.scalar(sa.select(tables.user.c.password_hash))

    assert stranger.is_signed_in
    assert stored.startswith("$argon2id$")
    assert re.search("HttpOnly.*SameSite=Lax", response.headers["Set-Cookie"])


@sqlite_only
@pytest.mark.parametrize(
    ("name", "password", "cause"),
    [
        ("Owner", PASSWORD, "already"),
        ("API", PASSWORD, "reserved"),
        ("admin", PASSWORD, "reserved"),
        ("-", PASSWORD, "cannot be a user name"),
        ("newcomer", "short", "password needs"),
    ],
)
def test_a_refused_sign_up_says_why_and_keeps_the_name(stranger, owner, name, password, cause):
    response = stranger.post("/-/sign-up", name=name, password=password)

    assert cause in visible(response)
    assert f'value="{name}"' in response.text
    assert not stranger.is_signed_in


@sqlite_only
def test_sign_up_can_be_closed(settings, make_client):
    visitor = Visitor(make_client(replace(settings, signup=False)))

    assert visitor.post("/-/sign-up", name="newcomer", password=PASSWORD).status_code == 403
    assert "Sign up" not in visitor.text("/")


@sqlite_only
def test_behind_https_the_cookie_is_secure_and_links_keep_the_prefix(settings, make_client, repo):
    response = make_client(replace(settings, public_url="https://pub.test/arch")).get("/-/sign-in")

    assert re.search("Secure.*Path=/arch", response.headers["Set-Cookie"])
    assert all(
        url.startswith(("/arch/", "#"))
        for url in re.findall(r'(?:href|src)="(.*?)"', response.text)
    )


@sqlite_only
@pytest.mark.parametrize(
    ("wanted", "reached"),
    [
        ("/-/new?a=1", "/-/new?a=1"),
        ("//ex.test", "/"),
        ("/%5Cex.test", "/"),
        ("http://ex.test", "/"),
    ],
)
def test_signing_in_returns_only_to_our_own_pages(me, stranger, wanted, reached):
    assert stranger.sign_in("owner", url=f"/-/sign-in?next={wanted}").location == reached


def test_wrong_passwords_are_throttled_for_a_while_and_right_ones_are_not(
    me, stranger, monkeypatch
):
    assert {me.sign_in("owner").status_code for _ in range(6)} == {303}
    assert [stranger.sign_in("owner", "wrong").status_code for _ in range(6)] == [400] * 5 + [429]
    assert int(stranger.sign_in("OWNER").headers["Retry-After"]) <= 900

    elsewhere = Visitor(stranger.client.application.test_client())
    elsewhere.client.environ_base["REMOTE_ADDR"] = "127.0.0.2"
    assert elsewhere.sign_in("owner").status_code == 303

    later = times.now() + timedelta(minutes=16)
    monkeypatch.setattr(times, "now", lambda: later)
    assert stranger.sign_in("owner").status_code == 303


@sqlite_only
def test_a_user_without_a_password_cannot_sign_in(stranger, owner):
    for password in ("", "no user has this hash"):
        assert stranger.sign_in("owner", password).status_code == 400


def test_signing_out_ends_a_copied_cookie_too(me, stranger):
    stranger.client.set_cookie("everwas", me.client.get_cookie("everwas").value)
    assert stranger.is_signed_in

    me.post("/-/sign-out")
    assert not me.is_signed_in
    assert not stranger.is_signed_in


def test_changing_the_password_needs_the_old_one_and_ends_other_logins(me, stranger):
    stranger.sign_in("owner")

    assert (
        me.post("/-/account/password", current="wrong", password="new password").status_code == 400
    )
    assert (
        me.post("/-/account/password", current=PASSWORD, password="new password").status_code == 303
    )
    assert me.is_signed_in
    assert not stranger.is_signed_in
    assert stranger.sign_in("owner", "new password").status_code == 303


def test_an_operator_resets_passwords_and_disables_accounts(everwas, me, api):
    everwas("user", "password", "owner", "--password-stdin", stdin="set by the operator\n")
    assert not me.is_signed_in
    assert me.sign_in("owner", "set by the operator").status_code == 303

    everwas("user", "disable", "owner")
    assert not me.is_signed_in
    assert me.sign_in("owner", "set by the operator").status_code == 403
    assert api.put("").status_code == 401

    everwas("user", "enable", "owner")
    assert api.put("").status_code == 200


def test_a_token_is_shown_once_shows_its_last_use_and_can_be_revoked(me, client, repo):
    made = me.post("/-/account/tokens", note="nightly", repository="owner/data")
    value = re.search(r"<code>(\w{40})</code>", made.text)[1]

    assert made.cache_control.no_store
    assert value not in me.get("/-/account").text
    assert "never used" in me.text("/-/account")
    Api(client, value).push(":s :p 1 .")
    assert "last used" in me.text("/-/account")

    me.post(re.search(r'action="(\S*revoke)"', made.text)[1])
    assert Api(client, value).put("").status_code == 401


def test_noting_a_tokens_use_does_not_wait_for_an_import(api, archive, repo):
    with writing(archive, repo):
        assert api.get("/stats").status_code == 200


@sqlite_only
def test_no_form_works_without_its_csrf_token_and_no_cookie_writes_to_the_api(me, repo, archive):
    forms = [
        rule.rule.replace("<owner>/<name>", str(repo)).replace("<int:token_id>", "1")
        for rule in me.client.application.url_map.iter_rules()
        if "POST" in rule.methods and not rule.rule.startswith("/api/")
    ]
    responses = [me.client.post(re.sub("<.*?>", "1", url), data={"name": "new"}) for url in forms]

    assert len(forms) >= 9
    assert all("form has expired" in response.text for response in responses)
    assert me.client.put(f"/api/{repo}?key={KEY}").status_code == 401
    assert [user.name for user in users.everyone(archive.database)] == ["owner"]
