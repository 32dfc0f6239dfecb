"""Naming releases, removing them, and the guard against dumps that delete too much."""

import json
import re
import shlex
from dataclasses import replace
from hashlib import sha256

import pytest
import sqlalchemy as sa

from app.accounts import access, tokens, users
from app.archive.repositories import repos
from app.archive.storage.tables import confirmation, cset
from tests.support import EX, KEY, PREFIXES, Api, lines, sqlite_only, trig

A, B, C = ":s :p 1 . :a :p 1 .", ":s :p 2 . :a :p 1 . :b :p 1 .", ":s :p 3 . :b :p 1 ."
FOUR = ":a :p 1 . :b :p 1 . :c :p 1 . :d :p 1 ."


def dumped(api, **query):
    return lines(api.get("/dump", **query).data)


def remove(api, time, **query):
    return api.send("DELETE", "/dump", datetime=time, **query)


def rename(api, time, **fields):
    return api.send("PATCH", "/releases", json.dumps(fields), datetime=time)


def names(api):
    return [one["name"] for one in api.get("/releases").json["releases"]]


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(PREFIXES + text)
        return tmp_path / name

    return write


def test_releases_are_listed_with_name_message_and_author(api):
    api.dump(A, "2020-01-01", name="v1", m="First")
    api.dump(":b :p 1 .", "2021-01-01", partial="true", author="The editors")
    first = api.get("/releases", limit=1).json
    (old,), (new,) = api.client.get(first["next"]).json["releases"], first["releases"]

    assert old == {
        "datetime": "2020-01-01T00:00:00Z",
        "name": "v1",
        "message": "First",
        "author": "owner",
        "imported_by": "owner",
        "complete": True,
        "created": 2,
        "changed": 0,
        "deleted": 0,
        "added": 2,
        "removed": 0,
        "sha256": sha256(api.get("/dump", datetime="@v1").data).hexdigest(),
    }
    assert (new["author"], new["imported_by"], new["complete"]) == ("The editors", "owner", False)


def test_a_name_works_wherever_a_time_is_read(api, everwas, repo):
    # Within one second, so that a name must mean its very instant.
    api.dump(A, "2020-01-01T00:00:00Z", name="v 1/ä")
    api.dump(B, "2020-01-01T00:00:00.5Z", name="v2")
    at, old, html = "@v 1/ä", set(trig(A)), {"Accept": "text/html"}
    count = "SELECT (COUNT(*) AS ?n) %s { ?s ?p ?o }"

    assert dumped(api, datetime=at) == old
    assert api.get(key=KEY, datetime=at).data.strip() in old
    assert dumped(api, headers={"Accept-Datetime": "@v2"}) == set(trig(B))
    assert api.get("/diff", from_=at, to="@v2").text.count("\n") == 3
    assert len(api.get("/log", until=at).json["log"]) == 1
    assert api.get(key=KEY, delta=at, datetime="@v2").text.count("\n") == 2
    assert api.get(f"/memento/@v2/{KEY}").location.endswith(f"/20200101000000.500000/{KEY}")
    assert api.get("/sparql", query=count % "", datetime=at, format="csv").text.split() == [
        "n",
        "2",
    ]
    in_from = count % "FROM <dump?datetime=@v2>"
    assert api.get("/sparql", query=in_from, datetime=at, format="csv").text.split() == ["n", "3"]
    assert lines(everwas("export", repo, "--datetime", at).stdout_bytes) == old
    assert everwas("diff", repo, "--from", at, "--to", "@v2").stdout.count("\n") == 3
    assert everwas("get", repo, KEY, "--datetime", at).stdout_bytes.strip() in old
    assert everwas("query", repo, count % "", "--datetime", at).stdout.split() == ["?n", "2"]
    for path in ("?datetime=@v2", "?date=@v2", "/diff?to=@v2", "/history?until=@v2"):
        assert api.client.get(f"/{repo}{path}", headers=html).status_code == 200


def test_a_name_that_repeats_or_is_unknown_gets_a_clear_error(api, everwas, repo):
    for time in ("2020-01-01", "2020-01-02"):
        assert api.dump(A, time, name="nightly").status_code == 200
    repeated, unknown = (api.get("/dump", datetime=f"@{name}") for name in ("nightly", "Nightly"))

    assert (repeated.status_code, unknown.status_code) == (400, 404)
    assert "2020-01-02T00:00:00Z, 2020-01-01T00:00:00Z" in repeated.json["error"]["message"]
    assert "Did you mean 'nightly'" in unknown.json["error"]["message"]
    assert "ambiguous" in everwas("release", "remove", repo, "@nightly", "--yes", status=1).stderr
    assert "needs a repository" in api.client.get(f"/api/-/lookup?uri={KEY}&datetime=@a").text


def test_only_the_name_option_and_renaming_refuse_a_name_that_is_taken(api, everwas, repo, file):
    for time in ("2020-01-01", "2020-01-02"):
        everwas("import", repo, file("dump.ttl", A), "--datetime", time)
    named = ("import", repo, file("2020-01-03.ttl", B), "--name")
    everwas(*named, "v1")
    everwas(*named, "v1")  # the same release again

    assert "already named" in everwas(*named, "dump.ttl", status=1).stderr
    assert "one release" in everwas(*named, "v2", file("2020-01-04.ttl", C), status=2).stderr
    assert rename(api, "2020-01-01", name="v1").status_code == 409
    for name in ("", "@v0", "x" * 256):
        assert rename(api, "2020-01-01", name=name).status_code == 400
    assert rename(api, "2020-01-01", name="V1", message="Oldest").json["message"] == "Oldest"
    everwas("release", "rename", repo, "@dump.ttl", "v0.5")
    assert names(api) == ["v1", "v0.5", "V1"]
    assert re.search("v1 +yes.*the operator", everwas("releases", repo).stdout)


def test_importing_a_file_again_keeps_the_name_that_its_release_was_given(api, everwas, repo, file):
    everwas("import", repo, path := file("2020-01-01.ttl", A))
    rename(api, "@2020-01-01.ttl", name="v1")
    everwas("import", repo, path)

    assert names(api) == ["v1"]


def test_a_mistyped_date_can_be_taken_back(api, everwas, repo):
    api.dump(A, "2020-01-01")
    api.dump(B, "2025-01-01")
    api.dump(B, "2021-01-01")
    api.dump(C, "2024-01-01")
    assert dumped(api) == set(trig(B))

    plan = remove(api, "2025-01-01", dry_run="true").json
    assert (plan["revisions"], plan["latest_changed"], dumped(api)) == (2, 2, set(trig(B)))
    assert remove(api, "2025-01-01").json == plan | {"dry_run": False}
    assert dumped(api) == set(trig(C))
    assert [one["datetime"][:4] for one in api.get("/log").json["log"]] == ["2024", "2021", "2020"]
    everwas("verify", repo)


def test_erasing_a_revision_of_a_complete_release_says_what_that_now_claims(api):
    api.dump(A, "2020-01-01")
    api.dump(B, "2025-01-01", name="typo")
    changed, created = (
        api.send("DELETE", key=key, datetime="2025-01-01", update="true").json["warnings"][0]
        for key in (KEY, f"{EX}b")
    )

    assert f"now claims that {KEY} was as in its revision of 2020-01-01" in changed
    assert f"now claims that {EX}b had no description" in created
    assert "everwas release remove owner/data 2025-01-01T00:00:00Z" in created
    api.dump(B, "2021-01-01")
    api.dump(C, "2024-01-01")
    remove(api, "@typo")
    assert dumped(api) == set(trig(C))


@pytest.mark.parametrize("partial", ["true", "false"])
@pytest.mark.parametrize("push_first", [True, False])
def test_a_push_at_the_same_instant_outlives_the_release(api, partial, push_first):
    steps = [
        lambda: api.dump(A, "2020-01-01", partial=partial),
        lambda: api.push(":s :p 1 .", "2020-01-01", m="mine"),
    ]
    for step in steps[:: -1 if push_first else 1]:
        step()

    assert remove(api, "2020-01-01").json["kept"] == 1
    assert dumped(api) == set(trig(":s :p 1 ."))
    assert [(e["message"], e["author"]) for e in api.get("/log").json["log"]] == [("mine", "owner")]


def test_a_push_from_before_authors_were_kept_outlives_a_new_release_too(api, archive):
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 1 .", "2020-01-03")
    with archive.database.write() as connection:
        for table in (cset, confirmation):
            connection.execute(sa.update(table).values(author=None))
    for time in ("2020-01-01", "2020-01-03"):
        api.dump(A, time)
        remove(api, time)
    api.push(":s :p 2 .", "2020-01-02")

    assert [time[8:10] for time in api.times()] == ["01", "02", "03"]


@pytest.mark.slow
def test_search_and_queries_follow(api, everwas):
    def found():
        everwas("index")
        hits = api.client.get("/api/-/search?q=zebra").json["results"]
        answer = api.get("/sparql", query="ASK { ?s ?p 'zebra' }", format="json").json
        return len(hits), answer["boolean"]

    api.dump(A, "2020-01-01")
    api.dump(A + ':z <http://www.w3.org/2000/01/rdf-schema#label> "zebra" .', "2020-01-02")
    assert found() == (1, True)
    remove(api, "2020-01-02")
    assert found() == (0, False)


def test_a_removal_hits_only_the_release_at_exactly_that_time(api, archive, repo, everwas):
    api.dump(A, "2020-01-01T00:00:00.5Z", name="v1")
    reader = users.add(archive.database, "reader")
    access.share(archive.database, repo, reader, "read")
    guest = Api(api.client, tokens.add(archive.database, reader)[1])

    assert "Nearest: 'v1' of 2020-01-01T00:00:00.5" in remove(api, "2020-01-01").text
    assert api.send("DELETE", "/dump").status_code == 400
    assert remove(api, "@v1", dryrun="true").status_code == 400
    assert (remove(guest, "@v1").status_code, rename(guest, "@v1").status_code) == (403, 403)
    assert "2 created" in everwas("release", "remove", repo, "@v1", stdin="n\n", status=1).stderr
    assert json.loads(everwas("release", "remove", repo, "@v1", "--dry-run", "--json").stdout)
    assert names(api) == ["v1"]
    everwas("release", "remove", repo, "@v1", stdin="y\n")
    assert names(api) == []


def test_a_removed_release_leaves_a_record_with_the_checksums_that_were_cited(api):
    api.dump(A, "2020-01-01")
    api.dump(B, "2021-01-01", name="v2")
    cited = {key: f"/memento/20210101000000/{key}" for key in (KEY, f"{EX}b")}
    whole, old = api.get("/dump", datetime="@v2").data, api.get(cited[KEY]).data
    remove(api, "@v2")

    (record,) = api.get("/amendments").json["amendments"]
    assert (record["change"], record["release"], record["author"]) == ("removed", "v2", "owner")
    assert record["sha256"] == sha256(whole).hexdigest()
    moved, gone = map(api.get, cited.values())
    assert (moved.status_code, gone.status_code) == (302, 404)
    assert f'by="owner";sha256="{sha256(old).hexdigest()}"' in moved.headers["Everwas-Amended"]
    assert "was removed with its release by owner" in gone.json["error"]["message"]


@sqlite_only
def test_a_full_quota_does_not_prevent_a_removal(api, settings, make_client, token):
    noise = " ".join(sha256(bytes([n])).hexdigest() for n in range(30))
    api.dump(f':s :p "{noise}" .', "2020-01-01")
    api.dump(f':s :p "{noise}", 1 .', "2020-01-02")
    tight = Api(make_client(replace(settings, user_quota=1)), token)

    assert remove(tight, "2020-01-01").status_code == 200


def test_a_dump_that_deletes_most_warns_with_a_command_that_undoes_it(api, everwas):
    api.dump(FOUR, "2020-01-01")
    assert api.dump(":a :p 1 . :b :p 2 .", "2020-01-02", dry_run="true").json["warnings"] == []
    wrong_file = api.send("PUT", "/dump", PREFIXES + FOUR.replace(" :p", "2 :p") + ":a :p 1 .")

    (warning,) = wrong_file.json["warnings"]
    assert "deleted 3 of the 4 resources" in warning
    everwas(*shlex.split(re.search("`everwas (.*?)`", warning)[1]), "--yes")
    assert dumped(api) == set(trig(FOUR))


def test_a_guarded_repository_refuses_it_unless_it_insists(api, archive, repo, everwas, file):
    api.dump(FOUR, "2020-01-01")
    repos.update(archive.database, repo, guard=True)
    small = file("2020-01-02.ttl", ":a :p 1 .")

    assert api.dump(":a :p 1 .", "2020-01-02").status_code == 409
    assert api.send("PUT", "/dump", "", allow_empty="true").status_code == 409
    assert "force" in api.dump(":a :p 1 .", "2020-01-02", dry_run="true").json["warnings"][0]
    assert "--force" in everwas("import", repo, small, status=1).stderr
    assert dumped(api) == set(trig(FOUR))
    everwas("import", repo, small, "--force")
    assert api.dump(":z :p 1 .", "2020-01-03", force="true").json["deleted"] == 1
