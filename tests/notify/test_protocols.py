"""Slow, final and rate-limited answers, and links that stand alone."""

import asyncio
from datetime import timedelta

import pytest
import sqlalchemy as sa
from aiosmtpd.smtp import SMTP

from app import times
from app.agenda.tables import job
from app.notify import addresses, mail, notifications
from app.notify.messages import Undelivered
from app.notify.notifications import Options
from tests.notify.conftest import PATH, terms, work
from tests.notify.test_pages import ADA, FOLLOW, path_in
from tests.support import day, load, sqlite_only

pytestmark = sqlite_only
TEAM = "team@example.org"


def test_a_server_that_is_slow_after_the_final_dot_gets_one_copy(
    archive, repo, inbox, monkeypatch, api
):
    usual = SMTP._call_handler_hook

    async def hooked(server, hook, *arguments):
        answer = await usual(server, hook, *arguments)
        await asyncio.sleep(0.6 * (hook == "DATA"))
        return answer

    monkeypatch.setattr(SMTP, "_call_handler_hook", hooked)
    monkeypatch.setattr(mail, "_TIMEOUT", 0.4)
    notifications.add(archive, repo, Options(f"mailto:{ADA}"), None)
    load(archive, repo, terms("a"), day(1))
    work(archive)

    (shown,) = api.get("/notifications").json["notifications"]
    assert (len(inbox.mails), shown["waiting"], shown["error"]) == (1, 0, None)


@pytest.mark.parametrize(
    ("answer", "is_final"),
    [("550 5.1.1 No such user", True), ("450 4.2.0 Later", False), ("550 5.7.1 No relay", False)],
)
def test_only_an_unknown_recipient_is_final(settings, monkeypatch, answer, is_final):
    async def refuse(server, _):
        await server.push(answer)

    monkeypatch.setattr("aiosmtpd.smtp.SMTP.smtp_RCPT", refuse)
    with pytest.raises(Undelivered, match=answer[4:]) as refusal:
        mail.send(settings, ADA, "Subject", "Text")

    assert refusal.value.is_final == is_final


def test_retry_after_is_obeyed_and_the_reason_is_shown(archive, repo, web, api):
    body = f'{{"message": "Slow down at {PATH}"}}'
    url = web.site().answer(PATH, 429, body, retry_after=7200, content_type="application/json")
    notifications.add(archive, repo, Options(url), None)
    load(archive, repo, terms("a"), day(1))
    work(archive)

    error = api.get("/notifications").json["notifications"][0]["error"]
    assert 'answered 429. It said: {"message": "Slow down' in error and "secret" not in error
    due = archive.database.scalar(sa.select(job.c.due).where(job.c.error == error))
    assert due > times.now() + timedelta(minutes=119)


def test_each_link_stands_alone_and_only_the_first_address_is_the_accounts(
    archive, owner, me, inbox, api
):
    me.post(FOLLOW, by="mail", address="list@example.org", shared="on")
    for address in (ADA, TEAM):
        me.post(FOLLOW, by="mail", address=address)
    me.post("/-/account/address", address="new@example.org")
    shared, own, team, new = inbox.mails

    assert ["password" in one.get_content() for one in (shared, own, team)] == [False, True, False]
    for one in (new, own, team, shared):
        assert me.post(path_in(one, "/confirm")).status_code == 303
    assert addresses.of(archive.database, owner) == "new@example.org"
    assert [one["state"] for one in api.get("/notifications").json["notifications"]] == [
        "active"
    ] * 3
