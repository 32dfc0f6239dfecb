"""Who wrote what, how to check a memento, and the record of what was changed afterwards."""

import json
import subprocess
from hashlib import sha256

import pytest

from app.accounts import access, tokens, users
from tests import services
from tests.support import EX, KEY, Api, lines, sqlite_only, trig


def guest_of(api, archive, repo):
    guest = users.add(archive.database, "guest")
    access.share(archive.database, repo, guest, "write")
    return Api(api.client, tokens.add(archive.database, guest)[1])


def test_logs_name_who_made_each_write(api, archive, repo, everwas):
    guest = guest_of(api, archive, repo)
    guest.dump(":s :p 1 . :t :p 1 .", "2020-01-01")
    api.push(":s :p 2 .", "2020-01-02")
    guest.send("DELETE", key=KEY, datetime="2020-01-03")
    everwas("import", repo, "-", "--key", KEY, stdin="<> <p> 3 .")

    expected = ["the operator", "guest", "owner", "guest"]
    for query in ({}, {"key": KEY}):
        assert [entry["author"] for entry in api.get("/log", **query).json["log"]] == expected
    assert everwas("log", repo).stdout.count("guest") == 2


def test_a_claim_keeps_its_author_when_back_dating_makes_it_a_revision(api, archive, repo):
    guest = guest_of(api, archive, repo)
    api.push(":s :p 1 .", "2020-01-01")
    guest.push(":s :p 1 .", "2020-01-03", m="still so")

    for query in ({}, {"key": KEY}):
        quiet, _ = api.get("/log", unchanged="true", **query).json["log"]
        assert (quiet["key"], quiet["author"], quiet["message"]) == (KEY, "guest", "still so")
        assert len(api.get("/log", **query).json["log"]) == 1
    api.push(":s :p 2 .", "2020-01-02")
    assert [e["author"] for e in api.get("/log").json["log"]] == ["guest", "owner", "owner"]


@sqlite_only
def test_sha256sum_agrees_with_the_header_in_every_syntax(api):
    url = api.push(':s :p "é", [ :q 1 ] .')["memento"]
    summed = subprocess.run(
        [services.program("sha256sum")], input=api.client.get(url).data, capture_output=True
    )

    for accept in ("*/*", "text/turtle", "text/html"):
        response = api.client.get(url, headers={"Accept": accept})
        assert response.headers["Everwas-SHA256"] == summed.stdout.split()[0].decode()
    assert response.headers["Everwas-SHA256"] in response.text


def test_a_replaced_memento_says_so_in_log_page_and_headers(api, archive, repo, everwas):
    url = api.push(":s :p 1 .", "2020-01-01")["memento"]
    untouched = api.push(":s :p 3 .", "2020-01-02")["memento"]
    cited = api.client.get(url)
    guest_of(api, archive, repo).push(":s :p 2 .", "2020-01-01", update="true")

    (record,) = api.get("/amendments").json["amendments"]
    old = sha256(cited.data).hexdigest()
    assert (record["change"], record["key"], record["sha256"]) == ("replaced", KEY, old)
    header = f'replaced;at="{record["amended"]}";by="guest";sha256="{old}"'
    for response in (api.client.get(url), api.get(key=KEY, datetime="2020-01-01")):
        assert response.headers["Everwas-Amended"] == header
    assert not any("Everwas-Amended" in r.headers for r in (cited, api.client.get(untouched)))
    for query in ({}, {"key": KEY}):
        marks = [entry["amended"] for entry in api.get("/log", **query).json["log"]]
        assert marks == [None, {"datetime": record["amended"], "author": "guest"}]
    assert "was amended" in api.client.get(url, headers={"Accept": "text/html"}).text
    assert "amended at" in everwas("log", repo).stdout
    assert json.loads(everwas("amendments", repo, KEY, "--json").stdout) == [record]


def test_a_dump_that_replaces_leaves_a_record_of_the_release_and_of_each_revision(api):
    api.dump(":s :p 1 . :t :p 1 . :u :p 1 .", "2020-01-01")
    old = sha256(api.get("/dump").data).hexdigest()
    for _ in range(2):
        api.dump(":s :p 2 . :u :p 1 .", "2020-01-01", update="true")
    first = api.get("/amendments", limit=2).json
    found = first["amendments"] + api.client.get(first["next"]).json["amendments"]

    assert sorted(one["key"] or one["sha256"] for one in found) == [old, KEY, f"{EX}t"]


def test_an_erased_memento_says_so_and_a_takedown_leaves_not_even_its_checksum(api):
    url = api.push(":s :p 1 .", "2020-01-01")["memento"]
    old = api.client.get(url).headers["Everwas-SHA256"]
    api.send("DELETE", key=KEY, datetime="2020-01-01", update="true")

    for response in (api.client.get(url), api.get(key=KEY)):
        assert response.status_code == 404
        assert "was erased by owner" in response.text and old in response.text
    api.send("POST", "/takedown", key=KEY)
    listed = api.get("/amendments")
    assert [one["change"] for one in listed.json["amendments"]] == ["purged"]
    assert old not in listed.text + api.client.get(url).text and KEY not in listed.text


def test_a_revision_can_be_replaced_by_a_deletion(api):
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 2 .", "2020-01-02")
    where = {"key": KEY, "datetime": "2020-01-02"}

    advice = api.send("DELETE", **where).json["error"]["message"]
    assert "use `replace=true`" in advice and "the one before it holds again" in advice
    assert api.send("DELETE", replace="true", update="true", **where).status_code == 400
    assert api.send("DELETE", replace="true", **where).json["changed"]
    assert (api.get(key=KEY).status_code, len(api.times())) == (404, 2)
    assert lines(api.get(key=KEY, datetime="2020-01-01").data) == set(trig(":s :p 1 ."))


@pytest.mark.parametrize("how", ["push", "dump", "removal"])
def test_a_citation_is_amended_even_after_an_earlier_write_said_the_same(api, how):
    write = api.push if how == "push" else api.dump
    write(":s :p 1 .", "2020-03-01")
    cited = api.get(url := f"/memento/20200301000000/{KEY}").headers["Everwas-SHA256"]
    write(":s :p 1 .", "2020-02-01")
    assert "Everwas-Amended" not in api.get(url).headers
    if how == "removal":
        api.send("DELETE", "/dump", datetime="2020-03-01")
    write(":s :p 2 .", "2020-03-01", update="true")

    assert cited in api.get(url).headers["Everwas-Amended"]


@sqlite_only
def test_a_browser_is_told_that_the_revision_it_asks_for_is_gone(api):
    api.dump(":s :p 1 .", "2020-01-01", name="a/ü")
    api.dump(":s :p 2 .", "2020-01-02", name="v2")
    api.send("DELETE", "/dump", datetime="@v2")
    url = f"{api.base}/memento/20200102000000/{KEY}"
    page = api.client.get(url, headers={"Accept": "text/html"}, follow_redirects=True)

    assert "so an earlier citation may mean other content" in page.text
    assert "was removed by owner" in api.get("/dump", datetime="@v2").json["error"]["message"]
    assert api.get(f"/memento/@a%2F%C3%BC/{KEY}").location.endswith(f"/20200101000000/{KEY}")
    for name in ("@a/%C3%BC", "@a/ü".encode().decode("latin-1")):
        assert api.get(key=KEY, headers={"Accept-Datetime": name}).status_code == 200
