import io
import json
import re
import subprocess
import sys
import threading
from dataclasses import replace

import bagit
import pytest
import sqlalchemy as sa

from app.accounts import access, tokens, users
from app.archive.repositories import repos
from app.archive.storage.tables import HISTORY, ledger
from tests.copies.conftest import FORGERIES, answers, at, bag_of, files_of, fill, forged, zip_of
from tests.support import EX, KEY, Api, lines, sqlite_only
from tests.web.pages.conftest import visible


def rows(archive):
    counts = (sa.select(sa.func.count()).select_from(table) for table in (ledger, *HISTORY))
    return [archive.database.first(query)[0] for query in counts], repos.every(archive.database)


@pytest.mark.parametrize("name", ["bag", "bag.zip"])
def test_a_repository_comes_back_whole(name, api, everwas, tmp_path):
    fill(api)
    api.push(":s :p 9 .", "2020-01-01", update="true")
    api.send("POST", "/takedown", key=f"{EX}t", block="true")
    (policy := tmp_path / "policy.toml").write_text('ignore = ["dct:modified"]\n')
    described = "--title", "Birds", "--creator", "A", "--creator", "B", "--description", "All"
    everwas("repo", "edit", "owner/data", "--by", "document", "--policy", policy, *described)

    everwas("repo", "export", "owner/data", tmp_path / name)
    everwas("repo", "import", "owner/copy", tmp_path / name)

    copy = at(api, "copy")
    assert answers(copy) == answers(api)
    for path in ("/amendments", "/policy"):
        assert copy.get(path).data == api.get(path).data
    assert copy.get("/dump", format="ttl").text == api.get("/dump", format="ttl").text
    settings = copy.get("/settings").json
    assert (settings["title"], settings["creators"]) == ("Birds", ["A", "B"])
    assert "is blocked" in copy.put(f"<{EX}t> <{EX}p> 1 .", key=f"{EX}t").text
    assert copy.push(":s :p 4 .")["changed"]


@sqlite_only
def test_it_can_be_read_without_everwas(api, everwas, tmp_path):
    fill(api)
    api.push(f':s :p 3 ; :q "{"long " * 50}" .', "2020-04-01")
    api.push(f':s :p 4 ; :q "{"long " * 50}" .', "2020-04-02")
    everwas("repo", "export", "owner/data", bag := tmp_path / "bag")

    bagit.Bag(str(bag)).validate()
    assert (bag / "data/latest.nq").read_bytes() == api.get("/dump").data
    program = re.search("```python\n(.*)```", (bag / "data/README.md").read_text(), re.S)[1]
    history = (bag / "data/history.jsonl").read_bytes()
    assert b'"patch"' in history
    for time in ("2020-01-15T00:00:00Z", "2020-03-03T00:00:00Z", "2021-01-01T00:00:00Z"):
        printed = subprocess.check_output([sys.executable, "-c", program, time], input=history)
        assert lines(printed) == lines(api.get("/dump", datetime=time).data)


@sqlite_only
def test_it_has_no_secret_and_no_erased_text(api, archive, repo, token, everwas):
    fill(api)
    api.push(':gone :p "a birth date" .', key=f"{EX}gone")
    api.send("POST", "/takedown", key=f"{EX}gone")
    access.share(archive.database, repo, users.add(archive.database, "collaborator"), "read")
    everwas("watch", "add", repo, "http://127.0.1.9/o.ttl", "--token", "watch-secret")

    text = b"".join(files_of(api.get("/package").data).values()).decode()

    for secret in (token, "watch-secret", "collaborator", "birth", "gone"):
        assert secret not in text


@pytest.mark.slow
def test_an_author_gives_the_local_user_of_that_name_nothing(origin, api, archive):
    fill(origin)
    origin.change(private=True)
    newcomer = users.add(archive.database, "newcomer")
    theirs = Api(api.client, tokens.add(archive.database, newcomer)[1])
    theirs.base = "/api/newcomer/copy"

    assert theirs.send("PUT", "/package", origin.get("/package").data).json["private"]

    assert "owner" in {one["author"] for one in theirs.get("/log").json["log"]}
    assert api.client.get(f"{theirs.base}/log", headers=api.auth).status_code == 404
    assert not repos.get(archive.database, "newcomer/copy").trusted


@sqlite_only
def test_only_a_reader_gets_it_and_only_the_user_can_import_into_their_name(api, client, archive):
    fill(api)
    package = api.get("/package").data
    users.add(archive.database, "other")
    api.send("PATCH", "/settings", json.dumps({"private": True}))

    for path in ("package", "mirror", "cite"):
        assert client.get(f"{api.base}/{path}").status_code == 404
    assert client.put("/api/owner/new/package", data=package).status_code == 404
    assert client.put("/api/other/new/package", data=package, headers=api.auth).status_code == 404
    assert api.send("PUT", "/package", package).status_code == 409


def without(files, name):
    return {other: content for other, content in files.items() if other != name}


DAMAGE = {
    "cut": (lambda files: zip_of(files)[:-300], "cut off"),
    "no zip": (lambda files: b"<a:s> <a:p> 1 .", "must be a zip"),
    "empty": (lambda files: b"", "must be a zip"),
    "no bag": (lambda files: zip_of({"a.ttl": b""}), "not a BagIt bag"),
    "a missing file": (lambda files: zip_of(without(files, "data/latest.nq")), "is missing"),
    "no manifest": (lambda files: zip_of(without(files, "manifest-sha256.txt")), "is missing"),
    "altered": (lambda files: zip_of(files | {"data/latest.nq": b""}), "altered or damaged"),
    "an added file": (lambda files: zip_of(files | {"data/../../x": b""}), "x"),
    "many files": (lambda files: zip_of(files | dict.fromkeys(map(str, range(200)), b"")), "100"),
    "another bag": (lambda files: bag_of({"data/a": b""}), "not one that Everwas has made"),
    "another state": (lambda files: bag_of(files | {"data/latest.nq": b""}), "does not belong"),
    "a cut history": (
        lambda files: bag_of(files | {HISTORY_FILE: files[HISTORY_FILE][:-80]}),
        "cut off",
    ),
    "a newer version": (
        lambda files: bag_of(
            files | {HISTORY_FILE: files[HISTORY_FILE].replace(b'"version":1', b'"version":2')}
        ),
        "newer Everwas",
    ),
}
HISTORY_FILE = "data/history.jsonl"


@sqlite_only
def test_a_damaged_or_forged_package_is_refused_and_nothing_is_stored(api, archive):
    fill(api)
    files, before = files_of(api.get("/package").data), rows(archive)
    cases = {name: (damage(files), said) for name, (damage, said) in DAMAGE.items()}
    for name, (edit, said) in FORGERIES.items():
        cases[name] = bag_of(files | {HISTORY_FILE: forged(files[HISTORY_FILE], edit)}), said

    for name, (package, said) in cases.items():
        answer = at(api, "copy").send("PUT", "/package", package)
        assert answer.status_code == 400, (name, answer.text)
        assert said in answer.json["error"]["message"], name
    assert rows(archive) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "said"),
    [
        ({"max_dump": 100_000}, "larger than"),
        ({"user_quota": 100}, "100 bytes"),
        ({"user_disk": 5_000}, "room"),
        ({"max_repositories": 1}, "repositor"),
    ],
)
def test_limits_hold(limit, said, origin, make_client, settings, archive, repo, token):
    fill(origin)
    origin.push(f':s :p "{"0" * 200_000}" .')
    origin.dump("".join(f":r{n} :p {n} ." for n in range(200)), "2021-01-01")
    api, before = Api(make_client(replace(settings, **limit)), token), rows(archive)

    answer = at(api, "copy").send("PUT", "/package", origin.get("/package").data)

    assert answer.status_code in (403, 409, 413), answer.text
    assert said in answer.text
    assert rows(archive) == before


def test_of_two_imports_under_one_name_one_wins(api, token):
    fill(api)
    package, statuses = api.get("/package").data, []

    def send():
        own = at(Api(api.client.application.test_client(), token), "copy")
        statuses.append(own.send("PUT", "/package", package).status_code)

    threads = [threading.Thread(target=send) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))

    assert sorted(statuses) == [201, 409]
    assert answers(at(api, "copy")) == answers(api)


@sqlite_only
def test_export_overwrites_nothing(api, everwas, tmp_path):
    (path := tmp_path / "kept.zip").write_text("mine")

    assert "exists already" in everwas("repo", "export", "owner/data", path, status=1).stderr
    assert path.read_text() == "mine"


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("name", ["bag", "bag.zip"])
def test_both_commands_work_on_a_server(name, origin, everwas, tmp_path, monkeypatch):
    fill(origin)
    monkeypatch.setenv("EVERWAS_TOKEN", origin.token)

    everwas("repo", "export", origin.url, tmp_path / name)
    said = everwas("repo", "import", f"{origin.root}/owner/copy", tmp_path / name, "--private")

    assert "private repository owner/copy" in said.stderr
    assert answers(at(origin, "copy")) == answers(origin)


@sqlite_only
def test_owners_do_both_in_the_browser(api, me):
    fill(api)
    assert "/api/owner/data/package" in me.get("/owner/data/settings").text
    package = me.get("/api/owner/data/package").data

    refused = me.post("/-/import", package=(io.BytesIO(package[:-9]), "copy.zip"))
    done = me.post("/-/import", package=(io.BytesIO(package), "copy.zip"))

    assert "cut off" in visible(refused)
    assert "Imported 6 revisions and 2 releases" in me.text(done.location)
    assert at(api, "copy").get(key=KEY).data == api.get(key=KEY).data
