"""Another name or another owner, and the redirects that they leave."""

import json
from dataclasses import replace
from urllib.parse import quote

import pytest
import requests
import sqlalchemy as sa

from app import times
from app.accounts import access, users
from app.archive.corrections import trash
from app.archive.repositories import renames, repos
from app.discover import pings
from app.discover.index import ids
from app.discover.index.tables import source
from app.errors import TooLarge
from tests import services
from tests.archive.repositories.conftest import bearer, whole
from tests.support import EX, KEY, day, export, load, push, run_due_jobs, sqlite_only

HOST = "http://localhost"


def patch(api, repository="owner/data", **fields):
    return api.client.patch(f"/api/{repository}/settings", json=fields, headers=api.auth)


def leads(client, name):
    response = client.get(f"/api/{name}/settings")
    return (
        response.location[len(f"{HOST}/api/") : -9] if response.location else response.status_code
    )


def test_every_former_name_leads_to_the_present_one_until_it_is_taken(api, everwas, client):
    assert patch(api, name="second").json["name"] == "second"
    everwas("repo", "rename", "owner/second", "owner/third")
    assert [leads(client, f"OWNER/{n}") for n in ("Data", "second")] == ["owner/third"] * 2

    everwas("repo", "rename", "owner/third", "owner/data")
    assert [leads(client, f"owner/{n}") for n in ("data", "third")] == [200, "owner/data"]

    assert patch(api, name="DATA").json["name"] == "DATA"
    assert [leads(client, f"owner/{n}") for n in ("data", "third")] == [200, "owner/DATA"]

    everwas("repo", "add", "owner/Third")
    assert leads(client, "owner/third") == 200
    everwas("repo", "delete", "owner/third", "--purge", "--yes")
    assert [leads(client, f"owner/{n}") for n in ("third", "second")] == [404, "owner/DATA"]


def test_a_refused_rename_changes_nothing(api, archive, owner, repo, heir, monkeypatch):
    repos.add(archive.database, owner, "taken")
    access.share(archive.database, repo, heir, "write")
    guest = api.client.patch(
        f"{api.base}/settings", json={"name": "x"}, headers=bearer(archive, heir)
    )

    assert guest.status_code == 403
    assert patch(api, name="TAKEN", private=True).status_code == 409
    assert {patch(api, name=n).status_code for n in ("", "heir/data", "~1", "a b")} == {400}
    assert patch(api, name="fine", description="x" * 1001).status_code == 400
    assert repos.by_id(archive.database, repo.id) == repo

    monkeypatch.setattr(renames, "MAX_FORMER_NAMES", 1)
    assert patch(api, name="b").status_code == 200
    assert patch(api, "owner/b", name="c").status_code == 403
    assert patch(api, "owner/b", name="data").status_code == 200


@sqlite_only
def test_a_redirect_is_also_an_error_and_is_not_stored(api, stranger):
    patch(api, name="new")
    put, page = api.put("<s> <p> 1 ."), stranger.get("/owner/data/history?page=2")

    assert (put.status_code, put.json["error"]["code"]) == (308, 308)
    assert "now owner/new. Nothing was done" in put.json["error"]["message"]
    assert put.json["error"]["location"] == put.location
    assert (page.status_code, page.location) == (308, f"{HOST}/owner/new/history?page=2")
    assert put.headers["Cache-Control"] == page.headers["Cache-Control"] == "no-store"
    assert api.client.get("/api/owner/new/dump?format=nq").data == b""


@sqlite_only
@pytest.mark.parametrize("sent", ["/old/api/owner/data", "/api/owner/data", "/api/owner/d%61ta"])
def test_the_rest_of_the_url_stays_as_it_was_sent(api, settings, make_client, sent):
    patch(api, name="new")
    client = make_client(replace(settings, public_url="https://ex.test/old"))

    for rest in (
        "",
        "?key=a%2Bb+c",
        "/timegate/http://ex.test//a%2Fb/api/owner/data?",
        "/timegate/http%3A%2F%2Fex.test%2F%2525%C3%A9%0D%0A?format=nq",
        "/timegate/http://ex.test/[a]%5B|?q=%ff&r",
    ):
        response = client.get(sent + rest, environ_overrides={"RAW_URI": sent + rest})
        assert response.location == f"https://ex.test/old/api/owner/new{rest}"


@pytest.mark.slow
@sqlite_only
def test_a_real_client_writes_and_reads_through_the_old_name(api, settings):
    key = f"{EX}a%2Fb?c=é"
    dump = f'<{key}> <{EX}p> "{"x" * 5_000_000}" .\n'.encode()
    patch(api, name="new")

    with services.serving(settings) as address:
        old = f"{address}/api/owner/data"
        headers = api.auth | {"Content-Type": "application/n-triples"}
        put = requests.put(f"{old}/dump?datetime=2020-01-01", dump, headers=headers, timeout=60)
        got = requests.get(f"{old}/timegate/{quote(key, safe='')}?format=nt", timeout=60)

    assert (put.history[0].status_code, put.json()["created"]) == (308, 1)
    assert got.content == dump


def test_a_private_repository_redirects_only_its_readers(api, archive, heir, stranger):
    admin = bearer(archive, users.add(archive.database, "admin", admin=True))

    def answers():
        return [
            whole(api.client.open(url, method=method, headers=headers))
            for url in (api.base, f"{api.base}/dump", "/owner/data")
            for method in ("GET", "PUT", "POST")
            for headers in ({}, admin)
        ]

    patch(api, private=True)
    before = answers()
    patch(api, name="hush")

    assert answers() == before
    assert {status for status, _, _ in before} == {404}
    assert api.get().status_code == 308
    assert "Access-Control-Allow-Origin" not in api.get().headers


@sqlite_only
def test_commands_follow_an_old_name_except_to_delete(everwas, archive, repo):
    load(archive, repo, ":s :p 1 .", day(1))
    everwas("repo", "rename", "owner/data", "owner/new")
    everwas("repo", "edit", "owner/data", "--guard")

    assert KEY in everwas("export", "owner/data").stdout
    assert "now owner/new" in everwas("repo", "delete", "owner/data", "--yes", status=1).stderr
    assert "no user" in everwas("repo", "rename", "owner/new", "nobody/new", status=1).stderr
    assert json.loads(everwas("repo", "list", "--json").stdout)[0]["guard"] is True


@sqlite_only
def test_the_guard_can_be_set_by_route_and_page(api, me):
    assert patch(api, guard=True).json["guard"] is True
    me.post("/owner/data/settings", action="edit")
    assert api.get("/settings").json["guard"] is False
    me.post("/owner/data/settings", action="edit", guard="on")
    assert api.get("/settings").json["guard"] is True


def test_the_operator_gives_it_away_with_its_history(api, archive, repo, heir, everwas, index):
    guest = users.add(archive.database, "guest")
    for user in (heir, guest):
        access.share(archive.database, repo, user, "read")
    limited = bearer(archive, users.get(archive.database, "owner"), repo_id=repo.id)
    index.put(":s :p 1 .")
    index.update()
    everwas("repo", "rename", repo, "heir/gift")
    index.update()

    def writes(headers):
        return api.client.put("/api/heir/gift?key=k", headers=headers).status_code

    assert leads(api.client, "owner/data") == "heir/gift"
    assert [writes(one) for one in (bearer(archive, heir), api.auth, limited)] == [200, 403, 403]
    assert list(access.collaborators(archive.database, repo)) == ["guest"]
    assert index.get("lookup", uri=":s").json["sources"][0]["repository"] == "heir/gift"
    with archive.database.read() as connection:
        assert connection.scalar(sa.select(source.c.domain)) == ids.of(f"user {heir.id}")
    everwas("repo", "share", "heir/gift", "owner", "write")
    assert writes(limited) == 200


def test_over_http_it_takes_the_recipients_consent(api, archive, repo, heir):
    repos.update(archive.database, repo, trusted=True, private=True)
    repos.add(archive.database, heir, "data")
    client, theirs = api.client, bearer(archive, heir)

    def offer(to):
        return client.put(f"{api.base}/offer", json={"to": to}, headers=api.auth).status_code

    def accept(headers=theirs, **fields):
        return client.post(f"/api/-/offers/{repo.id}/accept", json=fields, headers=headers)

    users.service(archive.database)
    assert [offer(to) for to in ("", "owner", "everwas", "nobody")] == [400, 400, 400, 404]
    assert accept().status_code == 404
    for end in (
        lambda: api.send("DELETE", "/offer"),
        lambda: client.delete(f"/api/-/offers/{repo.id}", headers=theirs),
    ):
        assert (offer("heir"), end().status_code, accept().status_code) == (200, 204, 404)

    offer("heir")
    (listed,) = client.get("/api/-/offers", headers=theirs).json["offers"]
    assert (listed["id"], listed["repository"]) == (repo.id, "owner/data")
    assert client.get(f"{api.base}/settings", headers=theirs).status_code == 404
    assert accept(api.auth).status_code == 404
    assert accept().status_code == 409

    given = accept(name="gift").json
    assert (given["owner"], given["trusted"], given["private"]) == ("heir", False, True)
    assert api.get("/settings").status_code == 404
    assert client.get(f"{api.base}/settings", headers=theirs).status_code == 308
    assert client.get("/api/-/offers", headers=theirs).json["offers"] == []


def test_the_recipients_limits_hold(api, archive, settings, repo, heir, make_client):
    api.push(":s :p 1 .")
    repos.add(archive.database, heir, "own")
    api.client.put(f"{api.base}/offer", json={"to": "heir"}, headers=api.auth)

    def accept(**limits):
        client = make_client(replace(settings, **limits))
        url = f"/api/-/offers/{repo.id}/accept"
        return client.post(url, headers=bearer(archive, heir)).status_code

    assert [accept(user_quota=1), accept(max_repositories=1)] == [413, 403]
    trash.restore(archive, trash.delete(archive, repo))
    assert accept() == 404


def test_a_write_that_began_earlier_counts_against_the_new_owner(archive, repo, heir):
    load(
        archive,
        repos.add(archive.database, heir, "full"),
        " ".join(f":r{n} :p {n} ." for n in range(99)),
    )
    archive.settings = replace(archive.settings, user_quota=500)
    push(archive, repo, ":s :p 1 .")
    renames.rename(archive.database, repo, "gift", heir)

    with pytest.raises(TooLarge, match="new owner"):
        push(archive, repo, ":s :p 2 .")


def test_a_subscription_lasts_until_a_namesake_takes_its_topic(
    api, archive, owner, repo, subscriber, work
):
    subscriber.request()
    work()
    renamed = renames.rename(archive.database, repo, "new")
    push(archive, renamed, ":s :p 1 .", message="renamed")
    work()
    assert subscriber.messages == ["renamed"]
    assert b"/api/owner/new/" in subscriber.received[0]
    assert b"/api/owner/data" not in subscriber.received[0]

    repos.add(archive.database, owner, "data")
    push(archive, renamed, ":s :p 2 .", message="lost its name")
    work()
    assert (subscriber.messages, subscriber.asked[-1]["hub.mode"]) == (["renamed"], "denied")


@pytest.mark.parametrize("how", ["renamed", "given away", "deleted"])
def test_pings_are_still_archived_and_never_in_a_users_account(archive, heir, web, how):
    url = web.site().serve("/a", "<> <p> 1 .")
    first, _ = pings.submit(archive, url, "someone")
    if how == "deleted":
        trash.delete(archive, first)
    else:
        renames.rename(archive.database, first, "inbox", heir if how == "given away" else None)
    second, _ = pings.submit(archive, url, "someone")
    run_due_jobs(archive)

    assert str(second) == ("everwas/inbox" if how == "renamed" else "everwas/pings")
    assert url.encode() in export(archive, second, times.END)
