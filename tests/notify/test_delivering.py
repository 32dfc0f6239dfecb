"""How messages travel, and what happens when they cannot."""

import hmac
import json
import re
import ssl
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa
import trustme
from aiosmtpd.smtp import AuthResult
from markdown_it import MarkdownIt

from app.agenda.tables import job
from app.archive.corrections import trash
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import blob
from app.errors import Invalid
from app.fetch.tables import observation
from app.notify import alerts, mail, message_queue, notifications
from app.notify.messages import Undelivered
from app.notify.notifications import Options
from app.notify.tables import announcer, notification, outbox
from config import Settings
from tests.notify.conftest import terms, work
from tests.notify.mail_server import mail_server
from tests.support import day, load, sqlite_only


def retry_now(archive):
    archive.database.execute(sa.update(job).values(due=None))
    work(archive)


def status(archive, repo):
    return notifications.listed(archive.database, repo, None)[0]


def alert(archive, repo, *titles):
    with archive.database.write() as connection:
        for title in titles:
            alerts.add(connection, repo.id, title, "Text.", "")


def test_retries_keep_order_survive_a_restart_and_repeat_nothing(archive, settings, repo, follow):
    hook = follow()
    alert(archive, repo, "first")
    work(archive)
    hook.status = 503
    alert(archive, repo, "second", "third")
    work(archive)
    failing = status(archive, repo)
    assert (failing.state, failing.waiting) == ("failing", 2)
    assert failing.error == "The server answered 503."

    hook.status = 202
    with Archive(settings) as restarted:
        retry_now(restarted)
        retry_now(restarted)
    assert hook.titles == ["first", "second", "third"]
    assert json.loads(hook.received[1][2])["id"] == hook.messages[1]["id"]
    assert (status(archive, repo).state, status(archive, repo).waiting) == ("active", 0)


def test_what_is_given_up_is_counted(archive, repo, follow, monkeypatch):
    monkeypatch.setattr(message_queue, "MAX_WAITING", 3)
    hook = follow()
    hook.status = 400
    alert(archive, repo, *"abcd")
    work(archive)
    assert (status(archive, repo).dropped, status(archive, repo).waiting) == (2, 2)

    hook.status = 500
    archive.database.execute(sa.update(outbox).values(created=day(1)))
    retry_now(archive)
    assert (status(archive, repo).dropped, status(archive, repo).waiting) == (4, 0)


def test_a_failure_to_work_out_the_notes_is_shown(archive, repo, follow):
    follow()
    load(archive, repo, terms("a"), day(1))
    archive.database.execute(sa.update(blob).values(data=b"damaged"))
    work(archive)

    assert status(archive, repo).error.startswith("No messages can be made: ")


@sqlite_only
def test_a_webhook_is_signed_and_its_url_is_kept_nowhere_else(archive, repo, follow):
    hook = follow()
    alert(archive, repo, "news")
    work(archive)
    ((_, headers, body),) = hook.received

    expected = hmac.new(hook.added.secret.encode(), body, "sha256").hexdigest()
    assert headers["X-Hub-Signature"] == f"sha256={expected}"
    assert headers["Content-Type"] == "application/json"
    with archive.database.read() as connection:
        assert connection.execute(sa.select(observation)).all() == []


@sqlite_only
def test_the_guard_refuses_a_receiver_that_is_not_allowed(archive, repo, follow):
    hook = follow()
    archive.settings = replace(archive.settings, fetch_allow=())
    alert(archive, repo, "news")
    work(archive)

    assert hook.received == []
    assert "EVERWAS_FETCH_ALLOW" in status(archive, repo).error


@sqlite_only
def test_labels_and_names_stay_text_in_chat_and_mail(archive, repo, follow, inbox, api):
    hook = follow()
    notifications.add(archive, repo, Options("mailto:ada@example.org"), None)
    labels = {
        "a": "<!channel> <@U123> @channel @here &lt;!everyone&gt; ~town-square",
        "b": "<https://evil.test|click> [click](//evil.test) ![x](http://evil.test) www.evil.test",
        "c": "*bold* _it_ `code` :smile:\n# Heading\r\nBcc: eve@evil.test\n.\nMAIL FROM:<x>",
    }
    name = "@all =?utf-8?q?=0D=0ABcc:_eve@evil.test?= \u2028é"
    assert api.dump(terms(**labels), "2020-01-01", name=name).status_code == 200
    work(archive)

    *lines, url = hook.messages[0]["text"].split("\n")
    text = "\n".join(lines)
    assert (len(lines), url) == (5, hook.messages[0]["url"])
    assert not re.search(r"[<>*`~]|@\w|&\w+;|://|evil\.test|:smile:", text)
    assert re.findall("<[^>]*>", MarkdownIt().render(text)) == ["<p>", "</p>"]
    assert "‹!channel›" in text
    assert inbox.envelopes[0].rcpt_tos == ["ada@example.org"]
    assert inbox.mails[0]["Bcc"] is None
    assert inbox.mails[0]["Subject"].endswith("é (additive: 3 added)")
    assert "<!channel>" in inbox.mails[0].get_content()


@sqlite_only
def test_mail_is_tried_again_under_the_same_id(archive, repo, inbox):
    notifications.add(archive, repo, Options("mailto:ada@example.org"), None)
    inbox.answer = "451 Come back later"
    alert(archive, repo, "news")
    work(archive)
    assert status(archive, repo).error == "The mail server answered 451 Come back later."
    with archive.database.read() as connection:
        waiting = connection.scalar(sa.select(outbox.c.message))

    inbox.answer = "250 OK"
    retry_now(archive)
    assert [one["Message-ID"] for one in inbox.mails] == [f"<{waiting['id']}@localhost>"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_a_login_goes_over_verified_tls_and_is_never_shown(scheme, tmp_path, monkeypatch):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    options = {
        "smtp": {"tls_context": tls, "require_starttls": True},
        "smtps": {"ssl_context": tls, "auth_require_tls": False},
    }[scheme]

    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=given == (b"me@x", b"p/ss word"), handled=False)

    with mail_server(authenticator=check, auth_required=True, **options) as inbox:

        def send(password):
            url = f"{scheme}://me%40x:{password}@127.0.0.1:{inbox.port}"
            given = {"EVERWAS_SMTP_URL": url, "EVERWAS_MAIL_FROM": "Ärchiv <a@example.org>"}
            settings = Settings.from_environment(given | {"EVERWAS_DATA_DIR": str(tmp_path)})
            assert password not in repr(settings)
            mail.send(settings, "ada@example.org", "Hello", "Text")

        with pytest.raises(Undelivered, match="CERTIFICATE_VERIFY_FAILED"):
            send("p%2Fss%20word")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        with pytest.raises(Undelivered, match=r"^[\w ]+ login in EVERWAS_SMTP_URL \(535\)\.$"):
            send("wrong")
        send("p%2Fss%20word")

    assert [one["From"] for one in inbox.mails] == ["Ärchiv <a@example.org>"]


def test_tls_can_be_required(inbox, tmp_path):
    settings = Settings(data_dir=tmp_path, smtp_url=f"{inbox.url}?tls=required")
    with pytest.raises(Undelivered, match="no STARTTLS"):
        mail.send(settings, "ada@example.org", "Hello", "Text")
    assert inbox.mails == []


@pytest.mark.parametrize("url", ["smtp://me:hunter2/x@host", "imap://me:hunter2@host"])
def test_a_malformed_smtp_url_is_refused_without_its_password(url):
    with pytest.raises(Invalid, match="expected smtp://") as refusal:
        Settings.from_environment({"EVERWAS_SMTP_URL": url})
    assert "hunter2" not in str(refusal.value)


def test_a_deleted_repository_keeps_its_followers_until_it_is_purged(archive, repo, follow):
    hook = follow()
    load(archive, repo, terms("a"), day(1))
    deleted = trash.delete(archive, repo)
    work(archive)
    assert hook.received == []
    trash.restore(archive, deleted, "renamed")
    work(archive)
    assert hook.messages[0]["repository"] == "owner/renamed"

    alert(archive, repo, "news")
    repos.delete(archive.database, repos.by_id(archive.database, repo.id))
    with archive.database.read() as connection:
        for table in (notification, outbox, announcer):
            assert connection.execute(sa.select(table)).all() == []


@pytest.mark.slow
@sqlite_only
def test_a_backup_keeps_what_waits_and_what_is_not_yet_read(
    archive, repo, follow, everwas, empty, tmp_path
):
    hook = follow()
    alert(archive, repo, "waiting")
    load(archive, repo, terms("a"), day(1))
    everwas("backup", tmp_path / "backup")
    elsewhere = replace(empty("mariadb"), fetch_allow=archive.settings.fetch_allow)
    everwas("restore", tmp_path / "backup", on=elsewhere)
    with Archive(replace(elsewhere, fetch_delay=timedelta())) as restored:
        work(restored)

    assert hook.titles == ["waiting", "release 2020-01-01 (additive: 1 added)"]
