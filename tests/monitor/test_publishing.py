from dataclasses import replace

import feedparser
import pytest
import rdflib
from rdflib import RDF, Literal, URIRef

from tests.monitor.test_reports import CS
from tests.support import EX, Api, lines, sqlite_only, trig

AAT = rdflib.Namespace("http://www.dotnetrdf.org/AllAboutThat/")


@pytest.fixture
def profile(monitor, web):
    site = web.site()
    monitored = monitor(site.serve("/a", ":s :p :kept, :dropped ."))
    monitored.first = monitored.report()["datetime"]
    site.serve("/a", ':s :p :kept, "<b>new</b> & \\u0007" .')
    monitored.report()
    return monitored


def graph(response):
    return rdflib.Graph().parse(data=response.data, format=response.mimetype)


def test_the_annotated_form_has_each_triples_sources_times_and_status(api, profile):
    annotated = graph(api.get(profile.path, "text/turtle"))
    kept, dropped = (
        annotated.value(None, RDF.object, URIRef(EX + name)) for name in ("kept", "dropped")
    )

    assert annotated.value(
        annotated.value(None, RDF.type, AAT.Profile), AAT.profileSource
    ) == URIRef(profile.uri)
    assert annotated.value(kept, AAT.source) == URIRef(profile.uri)
    assert annotated.value(dropped, AAT.status) == Literal("missing")
    assert annotated.value(dropped, AAT.lastAsserted) == annotated.value(kept, AAT.firstAsserted)
    assert (
        annotated.value(kept, AAT.lastAsserted).value
        > annotated.value(kept, AAT.firstAsserted).value
    )
    (listed,) = api.get(f"{profile.path}/triples", status="missing", source=profile.uri).json[
        "triples"
    ]
    assert listed["reason"] == "dropped"


def test_an_earlier_version_is_exported_in_its_original_form(api, profile):
    then = api.get(f"{profile.path}/export", datetime=profile.first)
    assert lines(then.data) == set(trig(":s :p :kept, :dropped ."))


def test_changesets_are_chained_and_every_url_in_the_history_answers(api, profile):
    latest = api.get(f"{profile.path}/reports/latest", "text/turtle")
    own = URIRef(latest.headers["Content-Location"])
    preceding = graph(latest).value(own, CS.precedingChangeSet)
    first = api.client.get(preceding, headers={"Accept": "application/vnd.talis.changeset+xml"})
    first = rdflib.Graph().parse(data=first.data, format="xml")

    assert graph(latest).value(own, CS.subjectOfChange) == URIRef(profile.uri)
    assert len(list(first.objects(preceding, CS.addition))) == 2
    assert first.value(preceding, CS.precedingChangeSet) is None
    urls = {
        node
        for node in graph(api.get(f"{profile.path}/history", "text/turtle")).all_nodes()
        if "localhost" in node
    }
    assert len(urls) == 7
    assert {api.client.get(url).status_code for url in urls} == {200}


def test_the_atom_feed_is_well_formed_whatever_the_data(api, profile):
    feed = feedparser.parse(api.get(f"{profile.path}/reports", "application/atom+xml").data)

    assert not feed.bozo
    assert [entry.title.split(": ")[1] for entry in feed.entries] == ["1 new, 1 missing", "2 new"]
    assert "<b>new</b>" in feed.entries[0].content[0].value
    assert feed.entries[0].content[0].type == "text/plain"


def test_adding_changing_and_removing_over_the_api(api, web, everwas, wait):
    uri = web.site().serve("/a", ":s :p 1 .")

    def send(method, path, **body):
        return api.client.open(api.base + path, method=method, json=body, headers=api.auth)

    added = send("POST", "/profiles", uri=uri, every="12h", ignore=["dct:modified"])
    path = f"/profiles/{added.json['id']}"
    assert (added.status_code, added.json["job"]["state"]) == (201, "waiting")
    assert api.get(f"{path}/reports/latest").status_code == 404
    assert api.client.post(f"{api.base}{path}/update").status_code == 401

    everwas("profile", "update", "owner/data", uri)
    changed = send("PATCH", path, grace=60).json
    assert (changed["every"], changed["grace"], changed["job"]["state"]) == (
        "12h",
        "1m",
        "scheduled",
    )
    assert changed["ignore"] == ["http://purl.org/dc/terms/modified"]
    assert send("POST", f"{path}/update").json["job"]["state"] == "waiting"
    assert not changed["overdue"]
    wait(1)
    assert api.get(path).json["overdue"]

    for body, status in [
        ({"uri": uri}, 409),
        ({"uri": "not a URI"}, 400),
        ({"uri": f"{uri}2", "every": "1s"}, 400),
        ({"uri": f"{uri}2", "every": "999999999d"}, 400),
        ({"uri": f"{uri}2", "ignore": ["typo:name"]}, 400),
        ({"uri": f"{uri}2", "expansion": "nonsense"}, 400),
    ]:
        assert send("POST", "/profiles", **body).status_code == status
    assert send("DELETE", path).status_code == 204
    assert (api.get("/profiles").json["profiles"], api.get(key=uri).status_code) == ([], 200)


def test_profiles_and_updates_are_limited_for_each_user(settings, make_client, repo, token):
    api = Api(make_client(replace(settings, max_profiles=1, updates_per_hour=3)), token)
    first, second = (
        api.client.post(f"{api.base}/profiles", json={"uri": f"urn:{n}"}, headers=api.auth)
        for n in "ab"
    )
    updates = [
        api.send("POST", f"/profiles/{first.json['id']}/update").status_code for _ in range(2)
    ]

    assert (second.status_code, updates) == (403, [202, 429])


def test_deleting_a_repository_takes_its_profiles_along(api, profile, archive):
    assert api.send("DELETE", "/settings", confirm="owner/data", purge="true").status_code == 204
    with archive.database.read() as connection:
        for table in ("profile", "triple", "finding", "job", "observation"):
            assert connection.exec_driver_sql(f"SELECT COUNT(*) FROM {table}").scalar() == 0


@sqlite_only
def test_the_commands_for_people(everwas, repo, profile):
    everwas("profile", "edit", repo, profile.uri, "--every", "2h", "--grace", "0")

    assert "retracted" in everwas("profile", "update", repo, profile.uri).stdout
    assert "2h" in everwas("profile", "list", repo).stdout
    everwas("profile", "remove", repo, profile.uri)
    assert "has no profile" in everwas("profile", "update", repo, profile.uri, status=1).stderr
