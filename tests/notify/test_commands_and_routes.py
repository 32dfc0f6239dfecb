import json
from dataclasses import replace

import jsonschema
import pytest

from app.accounts import tokens, users
from app.archive.repositories import repos
from app.notify import addresses
from tests.notify.conftest import PATH, Hook, terms, work
from tests.notify.mail_server import link_in
from tests.support import EX, Api, day, load, sqlite_only

pytestmark = sqlite_only


def add(api, target, **fields):
    return api.send("POST", "/notifications", json.dumps({"target": target, **fields}))


def test_commands_add_test_list_and_remove(everwas, repo, web, inbox, monkeypatch):
    hook = Hook(web.site())
    assert "EVERWAS_SMTP_URL" in everwas("notify", "add", repo, "mailto:a@x.test", status=1).stderr
    monkeypatch.setenv("EVERWAS_SMTP_URL", inbox.url)
    monkeypatch.setenv("EVERWAS_PUBLIC_URL", "https://archive.example/past")
    everwas("notify", "test", repo, status=1)
    everwas("notify", "add", repo, hook.url, "--on", "breaking", "--term", "RO:0002131")
    everwas("notify", "add", repo, "mailto:a@x.test")
    assert "is the same" in everwas("notify", "add", repo, "mailto:a@x.test", status=1).stderr

    everwas("notify", "test", repo)
    assert hook.messages[0]["url"] == "https://archive.example/past/owner/data/notifications"
    assert [one["Subject"] for one in inbox.mails] == ["owner/data: test message"]
    hook.status = 404
    assert "answered 404" in everwas("notify", "test", repo, 1, status=1).stdout
    assert PATH not in everwas("notify", "list", repo).stdout

    everwas("notify", "remove", repo, 2)
    everwas("notify", "remove", repo, 2, status=1)
    (left,) = json.loads(everwas("notify", "list", repo, "--json").stdout)
    assert (left["on"], left["state"]) == ("breaking", "failing")
    assert left["terms"] == ["http://purl.obolibrary.org/obo/RO_0002131"]


def test_a_reader_manages_their_own_and_sees_no_others(archive, api, web):
    reader = Api(api.client, tokens.add(archive.database, users.add(archive.database, "r"))[1])
    hook = Hook(web.site())
    added = add(reader, hook.url, on="breaking", terms=[f"{EX}a"])
    operations = api.client.get("/-/openapi.json").json["paths"]["/api/{user}/{repo}/notifications"]
    described = operations["post"]["responses"]["201"]["content"]["application/json"]["schema"]
    jsonschema.validate(added.json, described)

    assert api.client.get(f"{api.base}/notifications").status_code == 401
    assert api.get("/notifications").json == {"notifications": []}
    assert api.send("DELETE", "/notifications/1").status_code == 404
    assert added.json["secret"] not in reader.get("/notifications").text
    assert PATH not in added.text
    statuses = [reader.send("POST", "/notifications/1/test").status_code for _ in range(21)]
    assert (statuses[-2:], len(hook.messages)) == ([200, 429], 20)
    assert reader.send("DELETE", "/notifications/1").status_code == 204


def test_bad_input_is_refused_with_its_cause(api, web, inbox):
    url = Hook(web.site()).url
    for target, fields, cause in [
        ("", {}, "The target must be"),
        ("ftp://x.test/", {}, "The target must be"),
        (f"{url}\ud800", {}, "The target must be"),
        ("mailto:a@x.test%0D%0ABcc:b@x.test", {}, "not one mail address"),
        ("mailto:a@x.test,b@x.test", {}, "not one mail address"),
        ("mailto:a@x.test?bcc=b@x.test", {}, "not one mail address"),
        (url, {"on": "all"}, "any or breaking"),
        (url, {"terms": [1]}, "list of IRIs"),
        *((url, {"terms": [t]}, "not a term") for t in ("kidney", "nope:x", '"a"', "", "?s")),
        (url, {"terms": [f"{EX}{n}" for n in range(201)]}, "200 terms"),
    ]:
        response = add(api, target, **fields)
        assert response.status_code == 400, (target, fields)
        assert cause in response.json["error"]["message"]
    assert api.get("/notifications").json["notifications"] == inbox.mails == []


def test_a_user_has_a_limit(settings, make_client, repo, token, web):
    api, url = Api(make_client(replace(settings, max_notifications=2)), token), web.site().url
    assert [add(api, f"{url}/{n}").status_code for n in range(3)] == [201, 201, 403]


def test_an_address_from_the_api_is_confirmed_by_its_reader_and_cannot_reset_passwords(
    archive, owner, api, stranger, inbox
):
    assert add(api, "mailto:team@example.org").json["state"] == "unconfirmed"
    assert api.send("POST", "/notifications/1/test").status_code == 409
    stranger.post(link_in(inbox.mails[0], "/confirm").removeprefix("http://127.0.0.1:8000"))

    assert api.get("/notifications").json["notifications"][0]["state"] == "active"
    assert addresses.of(archive.database, owner) is None


@pytest.mark.parametrize("private", [True, False])
def test_a_revoked_token_reads_no_private_data_through_a_webhook(
    archive, owner, repo, client, web, private
):
    repos.update(archive.database, repo, private=private)
    made, value = tokens.add(archive.database, owner, repo_id=repo.id)
    hook = Hook(web.site())
    add(Api(client, value), hook.url)
    load(archive, repo, terms("a"), day(1))
    work(archive)
    tokens.revoke(archive.database, owner, made.id)
    load(archive, repo, terms("b"), day(2))
    work(archive)

    assert len(hook.messages) == (1 if private else 2)
