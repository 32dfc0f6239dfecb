"""No form acts twice, and none undoes what someone else has changed since it was opened."""

import io
import json
import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import pytest
from flask import Response

from app.accounts import access, tokens, users
from app.archive.repositories import renames, repos
from tests import services
from tests.support import EX, sqlite_only
from tests.web.pages.conftest import visible

SETTINGS = "/owner/data/settings"


class _Forms(HTMLParser):
    """The action and fields of each form, as a browser would send them."""

    def __init__(self, url):
        super().__init__()
        self.url, self.found, self.open = url, [], None

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.found.append((given.get("action", self.url), {}))
        elif tag in ("select", "textarea"):
            self.open = given["name"]
            self.found[-1][1].update({self.open: ""} if tag == "textarea" else {})
        elif tag == "option" and ("selected" in given or self.open not in self.found[-1][1]):
            self.found[-1][1][self.open] = given["value"]
        elif tag == "input" and "name" in given:
            is_sent = given.get("type") not in ("checkbox", "radio", "file") or "checked" in given
            if is_sent:
                self.found[-1][1][given["name"]] = given.get(
                    "value", "on" if "checked" in given else ""
                )

    def handle_data(self, data):
        if self.open and self.lasttag == "textarea":
            self.found[-1][1][self.open] += data.replace("\n", "\r\n")

    def handle_endtag(self, tag):
        self.open = None if tag in ("select", "textarea") else self.open


def form_in(response, url, field):
    """Returns a function that sends the form which has this field, with some values changed."""
    (parser := _Forms(url)).feed(response.text)
    action, fields = next(one for one in parser.found if field in one[1])
    return lambda client, **changes: client.post(action, data=fields | changes)


def open_form(me, url, field):
    send = form_in(me.get(url), url, field)
    return lambda **changes: send(me.client, **changes)


@sqlite_only
def test_no_declared_form_reaches_its_view_twice(me, repo):
    app, reached, repeated = me.client.application, [], set()
    for rule in app.url_map.iter_rules():
        if "POST" not in rule.methods or not rule.endpoint.startswith("pages."):
            continue
        app.view_functions[rule.endpoint] = lambda **_: (reached.append(1), Response(status=303))[1]
    token = re.search(r'name="csrf_token" value="(.*?)"', me.get("/-/account").text)[1]
    rules = [
        one
        for one in app.url_map.iter_rules()
        if one.endpoint.startswith("pages.") and "POST" in one.methods
    ]
    for rule in rules:
        path = re.sub(r"<int:\w+>", "1", rule.rule.replace("<owner>/<name>", str(repo)))
        reached.clear()
        for form_id in "aab":
            me.client.post(path, data={"csrf_token": token, "form_id": form_id})
        assert len(reached) >= 2, path
        repeated |= {path} if len(reached) == 3 else set()

    assert len(rules) > 25
    harmless = {"/-/sign-in", "/-/sign-out", "/owner/data/query"}
    assert repeated == harmless | {"/owner/data/notifications"}


def test_every_form_in_a_template_has_an_id():
    templates = (services.ROOT / "app/web/templates").rglob("*.html")
    bare = {one.name for one in templates if re.search(r'<form[^>]*method="post"', one.read_text())}
    assert bare == {"components.html", "unsubscribe.html"}  # a mail program posts to the latter


def test_a_reload_makes_no_second_token_but_other_values_do(me, archive, owner):
    send = open_form(me, "/-/account", "note")
    assert send(note="x" * 300).status_code == send(note="x" * 300).status_code == 400

    assert "Copy your new token" in visible(send(note="one"))
    assert "sent already" in visible(send(note="one"))
    send(note="two")

    assert [one.note for one in tokens.of(archive.database, owner)] == ["one", "two"]


@pytest.mark.slow
def test_of_many_clicks_at_once_one_counts(me, archive, owner):
    send, cookie = form_in(me.get("/-/account"), "", "note"), me.client.get_cookie("everwas").value

    def click(_):
        (client := me.client.application.test_client()).set_cookie("everwas", cookie)
        return send(client).status_code

    with ThreadPoolExecutor(4) as clicks:
        assert set(clicks.map(click, range(8))) == {200}
    assert len(tokens.of(archive.database, owner)) == 1


def test_a_reload_shows_a_new_webhooks_secret_again(me, repo, web):
    send, url = open_form(me, "/owner/data/notifications", "webhook"), web.site().url + "/hook"
    first, second = (
        re.search(
            r"cannot be shown again.{0,80}?\b(\w{30,})", visible(send(by="webhook", webhook=url))
        )
        for _ in "12"
    )

    assert first[1] == second[1]


def test_a_reload_makes_no_second_release_but_a_dry_run_can_be_repeated(me, api):
    send = open_form(me, "/owner/data/upload", "release")

    def upload(**more):
        return visible(send(files=[(io.BytesIO(b"<a:s> <a:p> 1 ."), "o.ttl")], **more))

    assert "sent already" not in upload(dry_run="on") + upload(dry_run="on") + upload()
    assert "sent already" in upload()
    assert len(api.get("/releases").json["releases"]) == 1


def test_an_old_settings_tab_leaves_a_repository_private(me, api):
    send, send_rule = open_form(me, SETTINGS, "description"), open_form(me, SETTINGS, "by")
    api.send("PATCH", "/settings", '{"private": true, "by": "document"}')

    assert send(action="edit", description="Places", guard="on").status_code == 303
    assert send_rule(action="rule", key_template=EX + "{stem}").status_code == 303

    found = api.get("/settings").json
    assert [found[name] for name in ("private", "guard", "description", "by")] == [
        True,
        True,
        "Places",
        "document",
    ]


def test_two_changes_of_one_field_are_caught_and_the_second_can_be_insisted_on(me, api):
    send = open_form(me, SETTINGS, "description")
    api.send("PATCH", "/settings", '{"private": true, "description": "Theirs"}')

    refused = send(action="edit", description="Mine")
    assert (refused.status_code, "now 'Theirs'" in visible(refused)) == (409, True)
    assert api.get("/settings").json["description"] == "Theirs"

    form_in(refused, SETTINGS, "description")(me.client, action="edit")
    found = api.get("/settings").json
    assert (found["description"], found["private"]) == ("Mine", True)


def test_old_forms_for_a_release_a_watch_and_a_profile_keep_others_changes(
    me, api, everwas, repo, web
):
    api.dump(":a :p 1 .", "2020-01-01")
    everwas(
        "watch", "add", repo, web.site().url + "/o.ttl", "--ignore", EX + "a", "--ignore", EX + "b"
    )
    everwas("profile", "add", repo, uri := web.site().url + "/me")
    number = api.get("/profiles").json["profiles"][0]["id"]
    release = open_form(me, "/owner/data/releases/edit?datetime=2020-01-01", "message")
    watch = open_form(me, "/owner/data/watches", "every")
    profile = open_form(me, f"/owner/data/profiles/{number}", "grace")
    api.send("PATCH", "/releases", '{"name": "v1"}', datetime="2020-01-01")
    everwas(
        "watch", "edit", repo, api.get("/watches").json["watches"][0]["id"], "--ignore", EX + "c"
    )
    everwas("profile", "edit", repo, uri, "--ignore", EX + "c")

    release(message="Hello")
    watch(action="edit", every="2h")
    profile(action="edit", every="3h")

    stored = api.get("/releases").json["releases"][0]
    assert (stored["name"], stored["message"]) == ("v1", "Hello")
    for path, every in (("/watches", "2h"), ("/profiles", "3h")):
        assert f'"every": "{every}"' in (text := json.dumps(api.get(path).json))
        assert f'"ignore": ["{EX}c"]' in text


def test_a_former_collaborator_does_not_learn_a_new_name(archive, repo, visit_as):
    database, guest = archive.database, users.add(archive.database, "guest")
    repos.update(database, repo, private=True)
    access.share(database, repo, guest, "read")
    tokens.add(database, guest, repo_id=repo.id)
    assert tokens.of(database, guest)[0].repository == "owner/data"

    access.share(database, repo, guest, "none")
    renames.rename(database, repo, "merger")

    page = visit_as(guest).text("/-/account")
    assert ("merger" in page, tokens.UNREADABLE in page) == (False, True)


@sqlite_only
def test_an_old_tab_cannot_change_another_repository_that_has_taken_the_name(me, api):
    api.send("PATCH", "/settings", '{"private": true}')
    send = open_form(me, SETTINGS, "description")
    api.send("PATCH", "/settings", '{"name": "old"}')
    api.client.post("/api/owner", json={"name": "data", "private": True}, headers=api.auth)

    assert send(action="edit", description="Places").status_code == 409
    assert api.get("/settings").json["description"] == ""


@sqlite_only
def test_a_double_click_on_delete_ends_on_the_owners_page(me, repo):
    send = open_form(me, SETTINGS, "confirm")
    clicks = [send(action="delete", confirm="owner/data") for _ in range(2)]
    assert [(one.status_code, one.location) for one in clicks] == [(303, "/owner")] * 2
    assert [send(action="delete", confirm="other").status_code for _ in range(2)] == [404, 404]
