"""Following from a browser, confirming addresses, and resetting passwords."""

import re
import threading
from dataclasses import replace

import pytest

from app.accounts import users
from app.archive.repositories import repos
from app.notify import addresses, notifications
from tests import services
from tests.notify.conftest import PATH, Hook, terms, work
from tests.notify.mail_server import link_in
from tests.support import day, load, sqlite_only
from tests.web.pages.browser import audit, browsing
from tests.web.pages.conftest import PASSWORD, Visitor, visible

FOLLOW = "/owner/data/notifications"
ADA = "ada@example.org"


def path_in(mail, part):
    return link_in(mail, part).removeprefix("http://127.0.0.1:8000")


def ask_for_reset(visitor, who):
    response = visitor.post("/-/reset", who=who)
    for thread in threading.enumerate():
        if thread.name == "reset":
            thread.join()
    return response


@pytest.fixture
def ada(me, inbox):
    """The owner, with a confirmed address."""
    me.post("/-/account/address", address=ADA)
    assert me.post(path_in(inbox.mails.pop(), "/confirm")).status_code == 303
    return me


def test_mail_starts_once_confirmed_and_ends_with_one_click(archive, repo, visit_as, inbox, client):
    reader = visit_as(user := users.add(archive.database, "reader"))
    assert reader.post(FOLLOW, by="mail", address=ADA).status_code == 303
    load(archive, repo, terms("a"), day(1))
    work(archive)
    (request,) = inbox.mails
    assert "asks that notifications go to" in reader.text(link := path_in(request, "/confirm"))
    assert "unconfirmed" in reader.text(FOLLOW)
    assert reader.post(link).location == FOLLOW
    assert reader.post(link).status_code == 400
    assert addresses.of(archive.database, user) == ADA

    load(archive, repo, terms("a", "b"), day(2))
    work(archive)
    (_, mail) = inbox.mails
    assert mail["Subject"] == "owner/data: release 2020-01-02 (additive: 1 added)"
    assert mail["List-Unsubscribe-Post"] == "List-Unsubscribe=One-Click"
    leave = re.search(rb"\nList-Unsubscribe: <(\S+)>\r", inbox.envelopes[1].content)[1].decode()
    assert client.get(leave).status_code == 200
    assert "owner/data" in client.get(leave).text
    assert client.post(leave[:-1]).status_code == 404
    assert notifications.listed(archive.database, repo, user)
    assert client.post(leave, data={"List-Unsubscribe": "One-Click"}).status_code == 200
    assert notifications.listed(archive.database, repo, user) == []


@sqlite_only
def test_whoever_gets_a_mistyped_confirmation_cannot_take_the_account(
    archive, owner, me, stranger, visit_as, inbox
):
    me.post("/-/account/address", address="typo@example.org")
    link = path_in(inbox.mails[0], "/confirm")
    stranger.post(link)
    assert visit_as(users.add(archive.database, "other")).post(link).status_code == 403
    assert stranger.get(link.replace("/confirm", "/reset/password")).status_code == 400
    assert addresses.of(archive.database, owner) is None
    assert "code" in stranger.get(link).location  # after signing in, the link goes on


@sqlite_only
def test_strangers_cannot_have_many_mails_sent_to_someone(archive, repo, visit_as, inbox):
    spellings = ["vic.tim@example.org", "Victim@example.org", "victim+1@EXAMPLE.org"]
    first, second = (visit_as(users.add(archive.database, name)) for name in ("one", "two"))
    for address in spellings:
        assert first.post(FOLLOW, by="mail", address=address).status_code == 303

    assert second.post(FOLLOW, by="mail", address="victim+2@example.org").status_code == 429
    statuses = [first.post(FOLLOW, by="mail", address=f"{n}@example.org") for n in range(8)]
    assert [response.status_code for response in statuses] == [303] * 7 + [429]
    assert len(inbox.mails) == len(notifications.listed(archive.database, repo, None)) == 10


@sqlite_only
def test_a_webhooks_url_is_shown_in_part_and_only_to_its_maker(archive, repo, me, visit_as, web):
    reader, hook = visit_as(users.add(archive.database, "reader")), Hook(web.site())
    added = reader.post(FOLLOW, by="webhook", webhook=hook.url)
    hook.status = 500
    tested = reader.post(f"{FOLLOW}/1/test")

    assert "cannot be shown again" in added.text
    assert "The server answered 500." in visible(tested)
    assert PATH not in added.text + tested.text + reader.get("/-/account").text
    assert "127.0.1" not in me.text(FOLLOW)
    assert me.post(f"{FOLLOW}/1/remove").status_code == 404

    repos.update(archive.database, repo, private=True)
    assert "stopped" in reader.text("/-/account")
    assert "owner/data" not in reader.text("/-/account")
    reader.post("/-/account/notifications/1/remove")
    assert notifications.listed(archive.database, repo, None) == []


def test_a_reset_link_works_once_and_ends_other_logins(ada, stranger, inbox):
    ask_for_reset(stranger, "OWNER")
    ask_for_reset(stranger, ADA.upper())
    first, second = (path_in(mail, "/reset") for mail in inbox.mails)

    assert stranger.post(first, password="short").status_code == 400
    assert stranger.post(first, password="a new password").status_code == 303
    assert stranger.is_signed_in
    assert not ada.is_signed_in
    assert {ada.post(link, password="yet another").status_code for link in (first, second)} == {400}
    assert ada.sign_in("owner", "a new password").status_code == 303


@sqlite_only
def test_a_reset_tells_nothing_of_accounts_and_its_link_expires(ada, stranger, inbox, wait):
    answers = [ask_for_reset(stranger, who) for who in ("nobody", "no@example.org", *["owner"] * 5)]
    assert len({(one.status_code, one.location, one.text) for one in answers}) == 1
    assert len(inbox.mails) == 3

    wait(1 / 23)
    assert stranger.get(path_in(inbox.mails[0], "/reset")).status_code == 400


@sqlite_only
def test_a_link_never_leads_to_the_host_that_a_request_named(ada, client, inbox):
    visitor = Visitor(client.application.test_client())
    client.application.config["SERVER_NAME"] = "elsewhere.test"  # the test client's Host
    ask_for_reset(visitor, "owner")

    assert link_in(inbox.mails[0], "/reset").startswith("http://127.0.0.1:8000/")


@sqlite_only
def test_a_new_address_needs_the_password_and_takes_over_from_the_old(
    archive, repo, owner, ada, stranger, inbox
):
    ada.post(FOLLOW, by="mail", address=ADA)
    ask_for_reset(stranger, "owner")
    (reset,) = inbox.mails
    assert ada.post("/-/account/address", address="new@example.org").status_code == 400
    ada.post("/-/account/address", address="new@example.org", **{"address-password": PASSWORD})
    ada.post(path_in(inbox.mails[-1], "/confirm"))

    assert notifications.listed(archive.database, repo, owner)[0].address == "new@example.org"
    assert stranger.get(path_in(reset, "/reset")).status_code == 400
    ada.post("/-/account/address", remove="", **{"address-password": PASSWORD})
    assert notifications.listed(archive.database, repo, owner) == []


@sqlite_only
def test_without_mail_only_webhooks_are_offered(settings, make_client, repo, owner, archive):
    users.set_password(archive.database, owner, PASSWORD)
    visitor = Visitor(make_client(replace(settings, smtp_url=None)).application.test_client())
    assert "Lost your password?" not in visitor.text("/-/sign-in")
    visitor.sign_in("owner")

    assert "Mail address" not in visitor.text(FOLLOW) + visitor.text("/-/account")
    assert "EVERWAS_SMTP_URL" in visitor.post(FOLLOW, by="mail", address=ADA).text


@pytest.mark.slow
@sqlite_only
def test_from_sign_up_to_a_mail_its_release_and_a_new_password(archive, repo, settings, inbox):
    with (
        services.serving(settings, jobs=True, EVERWAS_SMTP_URL=inbox.url) as address,
        browsing(address, viewport={"width": 390, "height": 800}) as page,
    ):

        def press(name):
            audit(page)
            page.get_by_role("button", name=name, exact=True).click()

        page.goto("/-/sign-up")
        page.get_by_label("User name").fill("ada")
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Create account").click()
        page.goto(FOLLOW)
        page.get_by_label("Mail address").fill(ADA)
        press("Follow")
        page.goto(link_in(inbox.wait_for("Confirm"), "/confirm"))
        press("Confirm")
        audit(page)
        load(archive, repo, terms("kidney"), day(1))
        mail = inbox.wait_for("release 2020-01-01")
        page.goto(link_in(mail, "/releases"))
        assert "kidney" in page.inner_text("main")

        page.goto("/-/account")
        press("Sign out")
        page.goto(link_in(mail, "/unsubscribe"))
        press("Unsubscribe")
        assert "You are unsubscribed" in page.inner_text("main")
        page.goto("/-/sign-in")
        page.get_by_role("link", name="Lost your password?").click()
        page.get_by_label("User name or mail address").fill("ada")
        press("Send a link")
        page.goto(link_in(inbox.wait_for("Reset"), "/reset"))
        page.get_by_label("New password").fill("a new password")
        press("Set password")
        assert "Your password is changed" in page.inner_text("main")
