# ruff: noqa: F811

import json
from hashlib import sha256

import pytest

from app.archive.reports import release_checksum
from app.upkeep import checksum_jobs
from tests.copies.conftest import fill
from tests.support import EX, push, sqlite_only
from tests.web.pages.conftest import stranger  # noqa: F401


def checksum(api, name):
    return sha256(api.get("/dump", datetime=f"@{name}").data).hexdigest()


def amended(api, name):
    return api.get("/dump", datetime=f"@{name}").headers.get("Everwas-Amended", "")


def rename(api, old, new):
    assert api.send("PATCH", "/releases", json.dumps({"name": new}), datetime=f"@{old}").json[
        "name"
    ]


def test_a_name_that_moves_shows_at_its_url(api, stranger):
    fill(api)
    old = checksum(api, "v1")
    rename(api, "v1", "old")
    assert "was renamed by owner" in api.get("/dump", datetime="@v1").text

    rename(api, "v2", "v1")

    assert f'sha256="{old}";datetime="2020-01-01T00:00:00Z";release="v1"' in amended(api, "v1")
    assert old in stranger.text("/owner/data/releases/notes?datetime=@v1")


@pytest.mark.parametrize("is_known", [True, False])
@pytest.mark.parametrize("write", ["update", "before a partial release", "erasure", "removal"])
def test_whatever_changes_a_release_shows_with_the_old_checksum(write, is_known, api, stranger):
    api.dump(":s :p 1 . :t :p 1 .", "2020-01-01", name="v1")
    api.dump(":s :p 2 .", "2020-02-01", name="v2", partial="true")
    api.dump(":s :p 3 . :t :p 3 .", "2020-03-01", name="v3")
    old = checksum(api, "v2")
    api.get("/releases", checksums=str(is_known))

    match write:
        case "update":
            api.push(":s :p 9 .", "2020-02-01", update="true")
        case "before a partial release":
            api.push(":t :p 9 .", "2020-01-15", key=f"{EX}t")
        case "erasure":
            api.send("DELETE", key=f"{EX}s", datetime="2020-02-01", update="true")
        case "removal":
            api.send("DELETE", "/dump", datetime="@v1")

    assert old in amended(api, "v2")
    assert not amended(api, "v3")
    assert old in api.get("/at/@v2/sparql", query="ASK {}").headers["Everwas-Amended"]
    for page in ("/releases/notes", "", "/query", "/cite"):
        assert old in stranger.text(f"/owner/data{page}?datetime=@v2")
    assert api.get("/releases").json["releases"][1]["sha256"] == checksum(api, "v2") != old


def test_writes_that_leave_a_release_as_it_is_amend_nothing(api):
    fill(api)
    before = api.get("/releases").json["releases"]
    api.push(":s :p 8 .", "2020-01-15")
    api.push(":other :p 8 . :s :q 1 .", "2020-06-01", key=f"{EX}document")
    api.send("PATCH", "/releases", json.dumps({"message": "Better"}), datetime="@v1")

    assert api.get("/amendments").json["amendments"] == []
    assert [checksum(api, one["name"]) for one in before] == [one["sha256"] for one in before]


def test_a_checksum_is_not_stored_if_the_release_changes_meanwhile(api, archive, repo, monkeypatch):
    fill(api)
    compute = release_checksum.of_state

    def overtaken(history, time):
        found = compute(history, time)
        monkeypatch.setattr(release_checksum, "of_state", compute)
        push(archive, repo, ":s :p 9 .", time, update=True)
        return found

    monkeypatch.setattr(release_checksum, "of_state", overtaken)
    api.get("/releases")

    assert api.get("/releases").json["releases"][0]["sha256"] == checksum(api, "v2")


@sqlite_only
def test_a_worker_has_them_ready(api, archive, wait):
    fill(api)
    assert [one["sha256"] for one in api.get("/releases", checksums="false").json["releases"]] == [
        None
    ] * 2
    wait(1)

    checksum_jobs.fill_some(archive, set())

    listed = api.get("/releases", checksums="false").json["releases"]
    assert [one["sha256"] for one in listed] == [checksum(api, "v2"), checksum(api, "v1")]
