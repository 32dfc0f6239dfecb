import json
import shutil
from dataclasses import replace

import pytest

from app.archive.repositories import repos
from tests.copies.conftest import FORGERIES, answers, at, fill, forged
from tests.support import EX, KEY, links, run_due_jobs, sqlite_only
from tests.watch.conftest import Watched


@pytest.fixture
def synced(origin, mirror):
    fill(origin)
    watched = mirror()
    assert watched.check()["message"] == "Revisions copied: 6. Releases copied: 2."
    return watched


def changes(api):
    return [one["change"] for one in api.get("/amendments").json["amendments"]]


def test_it_copies_the_past_once_and_then_only_what_is_new(synced, origin, api):
    assert synced.state["kind"] == "everwas"
    assert answers(api) == answers(origin)
    origin.requests.clear()
    assert synced.run() == "unchanged"
    assert [one for one in origin.requests if one != "/robots.txt"] == ["/api/owner/data/mirror"]
    position = json.loads(origin.get("/mirror").text.splitlines()[1])["position"]

    origin.push(":s :p 4 .")

    sent = [
        json.loads(one).get("table")
        for one in origin.get("/mirror", since=position).text.splitlines()
    ]
    assert (sent.count("revision"), sent.count("release")) == (1, 0)
    assert synced.check()["message"] == "Revisions copied: 1."
    assert answers(api) == answers(origin)


@pytest.mark.slow
@sqlite_only
def test_a_worker_does_it_too(origin, mirror, archive, api):
    fill(origin)
    mirror()
    run_due_jobs(archive)
    assert answers(api) == answers(origin)


@pytest.mark.slow
@sqlite_only
def test_pages_and_mementos_name_the_origin(synced, origin, api, stranger, me):
    for _ in range(4):  # through each of the ways that a memento takes
        for time in ("20200101000000", "20200201000000"):
            memento = api.get(f"/memento/{time}/{KEY}")
            assert links(memento.headers["Link"])["via"]["url"] == origin.url
    assert f"mirror of {origin.url}" in stranger.text(f"/owner/data?key={KEY}")
    assert "Upload" not in me.text("/owner/data/releases")
    assert "Detach" in me.text("/owner/data/watches")
    assert origin.url in api.get("/void").text

    me.post("/owner/data/watches", action="remove")

    assert "via" not in links(api.get(f"/memento/20200101000000/{KEY}").headers["Link"])


@pytest.mark.slow
def test_it_takes_no_other_write_until_it_is_detached(synced, origin, api, everwas, tmp_path):
    (file := tmp_path / "a.ttl").write_text(text := f"<{KEY}> <{EX}p> 7 .")
    refused = [
        api.put(text),
        api.send("DELETE", key=KEY),
        api.send("PATCH", "", f"A <{KEY}> <{EX}p> <{EX}o> ."),
        api.dump(":s :p 7 .", "2021-01-01"),
        api.send("PUT", "/dump", text, {"Prefer": "respond-async"}),
        api.send("POST", "/batch", json.dumps({"key": KEY, "text": text})),
        api.send("PUT", "/store", text, graph=f"{EX}g"),
        api.send("DELETE", "/dump", datetime="@v1"),
        api.send("PATCH", "/releases", json.dumps({"name": "x"}), datetime="@v1"),
        api.send("PATCH", "/settings", json.dumps({"by": "graph"})),
        api.send("PATCH", "/settings", json.dumps({"key_template": EX + "{stem}"})),
        api.send("POST", "/profiles", json.dumps({"uri": "http://127.0.1.9/a"})),
    ]
    assert [(one.status_code, "is a mirror" in one.text) for one in refused] == [(409, True)] * 12
    assert "watch remove" in everwas("import", "owner/data", file, status=1).stderr
    assert answers(api) == answers(origin)

    everwas("watch", "remove", "owner/data")

    assert api.put(text).json["changed"]


@pytest.mark.slow
def test_a_takedown_is_followed_even_without_room(synced, origin, api, monkeypatch):
    origin.send("POST", "/takedown", key=KEY)
    origin.dump("".join(f":r{n} :p {n} ." for n in range(300)), "2021-01-01")

    with monkeypatch.context() as patch:
        patch.setenv("EVERWAS_USER_QUOTA", "500")
        said = synced.check()["message"]

    assert "500 bytes" in said
    assert api.get(key=KEY, datetime="2020-01-01").status_code == 404
    assert synced.run() == "released"
    assert answers(api) == answers(origin)
    assert changes(api) == changes(origin) == ["purged"]


@pytest.mark.slow
def test_its_owners_takedown_holds_until_it_is_lifted(synced, origin, api):
    assert api.send("POST", "/takedown", key=KEY).json["revisions"] == 3
    origin.dump(":s :p 5 . :t :p 5 .", "2021-01-01")

    assert synced.run() == "released"
    assert api.get(key=KEY).status_code == 404
    assert api.get(key=f"{EX}t").data == origin.get(key=f"{EX}t").data

    assert api.send("DELETE", "/takedown", key=KEY).status_code == 204
    synced.run()
    assert answers(api) == answers(origin)


@pytest.mark.slow
def test_rewritings_are_followed_and_show_as_amendments(synced, origin, api):
    old = api.get("/releases").json["releases"][1]["sha256"]
    origin.push(":s :p 9 .", "2020-01-01", update="true")
    origin.send("DELETE", "/dump", datetime="@v2")

    assert "Releases removed or renamed: 1" in synced.check()["message"]

    assert answers(api) == answers(origin)
    assert api.get("/amendments").json == origin.get("/amendments").json
    assert old in api.get("/dump", datetime="@v1").headers["Everwas-Amended"]


@pytest.mark.slow
def test_a_private_origin_needs_a_token_and_makes_the_mirror_private(origin, mirror, everwas, api):
    fill(origin)
    origin.change(private=True)
    watched = mirror()
    assert "private and needs a token" in watched.check()["message"]

    everwas("watch", "edit", "owner/data", "--token", origin.token)

    assert watched.run() == "released"
    assert api.client.get(f"{api.base}/log").status_code == 404
    everwas("repo", "edit", "owner/data", "--public")
    origin.push(":s :p 4 .")
    assert watched.run() == "released"
    assert origin.token not in api.client.get(f"{api.base}/watches").text
    assert not api.get("/settings").json["private"]


@pytest.mark.slow
@sqlite_only
def test_it_follows_a_renamed_origin_and_serves_when_that_is_gone(synced, origin, api):
    origin.change(name="new", title="Birds")
    renamed = at(origin, "new")
    renamed.push(":s :p 4 .")
    assert synced.run() == "released"
    settings, before = api.get("/settings").json, answers(renamed)
    assert (settings["origin"], settings["title"]) == (f"{origin.root}/owner/new", "Birds")

    renamed.send("DELETE", "/settings", confirm="owner/new", purge="true")
    assert synced.run() == "failed"
    origin.stop()
    origin.server.server_close()
    assert synced.run() == "failed"

    assert answers(api) == before


@pytest.mark.slow
def test_a_restored_origin_is_followed_only_once_the_owner_accepts(
    synced, origin, api, everwas, tmp_path, alerted
):
    everwas("backup", backup := tmp_path / "backup.gz", on=origin.settings)
    origin.push(":s :p 'only in the mirror' .", "2020-05-01")
    origin.send("POST", "/takedown", key=f"{EX}u")
    synced.run()
    before = answers(api)
    origin.archive.close()
    shutil.rmtree(origin.settings.data_dir)
    everwas("restore", backup, on=origin.settings)
    origin.open()
    origin.push(":t :p 'after the restore' .", key=f"{EX}t")

    held = synced.check()

    assert held["outcome"] == "held"
    assert "restore from a backup" in held["message"]
    assert (answers(api), alerted) == (before, ["The mirror waits"])
    assert "watch remove" in everwas("watch", "reject", "owner/data", status=1).stderr
    origin.push(":v :p 1 .", key=f"{EX}v")
    origin.send("POST", "/takedown", key=f"{EX}t")
    assert "Revisions copied: 1." in synced.check()["message"]
    assert api.get(key=f"{EX}t", datetime="2020-01-01").status_code == 404
    origin.send("DELETE", "/dump", datetime="@v2")
    assert "accepted again" in everwas("watch", "accept", "owner/data", status=1).stdout
    everwas("watch", "accept", "owner/data")
    assert api.times() == origin.times()
    assert api.get(key=f"{EX}v").status_code == 200
    assert "erased" in changes(api)
    assert api.get(key=f"{EX}u", datetime="2020-02-01").status_code == 404
    assert synced.run() == "unchanged"


@pytest.mark.slow
@sqlite_only
def test_a_replaced_origin_is_noticed(synced, origin, api):
    before = answers(api)
    repos.delete(origin.archive.database, origin.repo)
    repos.add(origin.archive.database, origin.owner, "data")
    origin.push(":s :p 0 .")
    origin.send("POST", "/takedown", key=KEY)

    assert "Another repository has taken this name" in synced.check()["message"]
    assert answers(api) == before


@pytest.mark.slow
@sqlite_only
def test_a_history_of_its_own_is_not_overwritten_unasked(origin, mirror, api):
    fill(origin)
    api.push(":mine :p 1 .", key=f"{EX}mine")

    assert "has a history of its own" in mirror().check()["message"]
    assert api.get(key=f"{EX}mine").status_code == 200


@pytest.mark.slow
@sqlite_only
def test_an_imported_package_can_go_on_as_a_mirror(origin, api, everwas):
    fill(origin)
    (copy := at(api, "copy")).send("PUT", "/package", origin.get("/package").data)
    origin.push(":s :p 4 .")

    Watched(everwas, "owner/copy", copy).add(origin.url).run()
    everwas("watch", "accept", "owner/copy", status=None)

    assert answers(copy) == answers(origin)
    assert changes(copy) == []


@pytest.mark.slow
@sqlite_only
def test_a_cut_or_hostile_answer_stores_nothing(origin, web, watch, api):
    fill(origin)
    site, text = web.site(), origin.get("/mirror").data
    watched = watch(f"{site.url}/owner/data", "--kind", "everwas")
    cases = {name: (forged(text, edit), said) for name, (edit, said) in FORGERIES.items()}
    cases["cut"] = text[:-200], "cut off"
    cases["altered"] = text.replace(b"By hand", b"By foot"), "does not match"
    cases["a page"] = b"<html>", "not one that Everwas has written"

    for name, (body, said) in cases.items():
        site.answer("/api/owner/data/mirror", body=body)
        check = watched.check()
        assert (check["outcome"], said in check["message"]) == ("failed", True), (name, check)
    assert api.get("/stats").json["keys"] == 0
    assert api.push(":s :p 1 .")["changed"]


@pytest.mark.slow
@sqlite_only
def test_an_oversized_answer_is_refused(origin, mirror, everwas, settings, api, monkeypatch):
    origin.push(f':s :p "{"0" * 500_000}" .')
    mirror()
    monkeypatch.setenv("EVERWAS_MAX_DUMP", "100000")

    assert "larger than" in everwas("watch", "run", "owner/data", status=None).output
    assert api.get("/stats").json["keys"] == 0


@pytest.mark.slow
@sqlite_only
def test_robots_txt_is_obeyed(origin, web, watch):
    site = web.site()
    site.answer("/robots.txt", body="User-agent: *\nDisallow: /api/")

    assert "robots.txt" in watch(f"{site.url}/owner/data", "--kind", "everwas").check()["message"]
    assert site.paths == []


@pytest.mark.slow
@sqlite_only
def test_a_watch_of_a_dump_is_pointed_to_the_mirror(origin, watch):
    said = watch(f"{origin.root}/api/owner/data/dump").check()["message"]
    assert "To mirror that repository" in said
    assert origin.url in said


@pytest.mark.slow
@sqlite_only
def test_it_cannot_mirror_itself(origin, everwas, settings):
    own = replace(
        origin.settings, fetch_allow=settings.fetch_allow, fetch_delay=settings.fetch_delay
    )
    everwas("watch", "add", "owner/data", origin.url, on=own)
    assert "cannot mirror itself" in everwas("watch", "run", "owner/data", on=own).stdout
