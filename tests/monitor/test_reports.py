import random

import pytest
import rdflib
from rdflib import RDF

from app.rdf import nquads
from tests.local_web import respond
from tests.support import EX, day, lines, push, sqlite_only, trig
from tests.web.pages.conftest import me, visit_as  # noqa: F401

CS = rdflib.Namespace("http://purl.org/vocab/changeset/schema#")
ONE = ("--single-valued", f"{EX}one")


@pytest.mark.parametrize(
    ("schema", "options"),
    [
        ("", ONE),
        (":one a owl:FunctionalProperty .", ()),
        (":T rdfs:subClassOf [ owl:onProperty :one ; owl:cardinality 1 ] .", ()),
        (
            '[] owl:onProperty :one ; owl:maxCardinality "1" .'
            "[] owl:onProperty :many ; owl:cardinality 10 .",
            (),
        ),
    ],
)
def test_the_papers_example(monitor, web, schema, options):
    site = web.site()
    profile = monitor(site.serve("/a", schema + ":A :one :B ; :many :C, :D ."), *options)
    assert {"B", "C", "D"} <= set(profile.update()["new"])

    site.serve("/a", schema + ":A :one :F ; :many :D, :E .")
    assert profile.update() == {"new": ["E"], "changed": ["B F"], "missing": ["C dropped"]}


def test_a_dropped_triple_is_missing_during_the_grace_and_then_retracted_once(
    monitor, web, wait, api
):
    site = web.site()
    profile = monitor(site.serve("/a", ":s :p :a, :b ."))
    profile.update()
    site.serve("/a", ":s :p :a .")

    for days in (1, 5):
        wait(days)
        assert profile.update() == {"missing": ["b dropped"]}
    assert lines(api.get(f"{profile.path}/export").data) == set(trig(":s :p :a ."))
    wait(2)
    assert profile.update() == {"retracted": ["b dropped"]}
    assert profile.update() == {}
    assert len(api.get(f"{profile.path}/reports").json["reports"]) == 3

    site.serve("/a", ":s :p :a, :b .")
    assert profile.update() == {"new": ["b"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "outage",
    [
        lambda site: site.answer("/a", 503),
        lambda site: site.answer("/a", 404),
        lambda site: site.answer("/a", 200, "<html>Back soon</html>", content_type="text/html"),
        lambda site: site.close(),
    ],
)
def test_an_outage_is_no_change_until_the_grace_runs_out(monitor, web, wait, api, outage):
    site, linked = web.site(), web.site()
    other = linked.serve("/b", ":t :p :b .")
    uri = site.serve("/a", f":s rdfs:seeAlso <{other}> .")
    profile = monitor(uri)
    profile.update()
    before = api.get(key=uri).data
    outage(site)

    wait(6)
    assert profile.update() == {"missing": [f"{other} unreachable"]}
    assert api.get(key=uri).data == before
    assert len(api.times(uri)) == 1
    wait(2)
    assert profile.update() == {"missing": ["b unreachable"], "retracted": [f"{other} unreachable"]}
    assert api.get(key=uri).status_code == 404
    wait(7)
    assert profile.update() == {"retracted": ["b unreachable"]}


def test_what_returns_from_an_outage_is_not_new_and_an_edit_meanwhile_is_seen(monitor, web):
    site = web.site()
    profile = monitor(site.serve("/a", ":s :p :a ; :one :x ; :q :gone ."), *ONE)
    profile.update()
    site.answer("/a", 500)
    profile.update()
    site.serve("/a", ":s :p :a ; :one :y .")

    assert profile.update() == {
        "changed": ["x y"],
        "missing": ["gone dropped"],
        "returned": ["a unreachable"],
    }


@sqlite_only
def test_a_value_from_another_source_does_not_replace_one_that_is_out_of_reach(monitor, web):
    site = web.site()
    start = site.serve("/0", "<> rdfs:seeAlso <a>, <b> .")
    site.serve("/a", ":s :one :x ; :p :shared .")
    site.serve("/b", ":s :p :shared .")
    profile = monitor(start, *ONE)
    profile.update()
    site.answer("/a", 500)
    site.serve("/b", ":s :one :y ; :p :shared .")

    assert profile.update() == {"new": ["y"], "missing": ["x unreachable"]}


@pytest.mark.parametrize(
    ("values", "report"),
    [
        (":c", {"changed": ["b c"], "missing": ["a dropped"]}),
        (":c, :d", {"new": ["d"], "changed": ["b c"], "missing": ["a dropped"]}),
        (":b, :c", {"new": ["c"], "missing": ["a dropped"]}),
        (":a", {"changed": ["b a"]}),
        (":a, :c", {"changed": ["b c"], "returned": ["a dropped"]}),
    ],
)
def test_a_new_value_replaces_the_last_one_and_none_that_went_before(monitor, web, values, report):
    site = web.site()
    profile = monitor(site.serve("/a", ":s :one :a, :b ."), *ONE)
    profile.update()
    site.serve("/a", ":s :one :b .")
    profile.update()
    site.serve("/a", f":s :one {values} .")

    assert profile.update() == report


@sqlite_only
def test_a_new_value_replaces_that_of_its_own_source(monitor, web):
    site = web.site()
    profile = monitor(site.serve("/0", "<> rdfs:seeAlso <a>, <b> ."), *ONE)
    for first, second in ("ab", "dc"):
        site.serve("/a", f":s :one :{first} .")
        site.serve("/b", f":s :one :{second} .")
        report = profile.update()

    assert {kind: sorted(found) for kind, found in report.items()} == {"changed": ["a d", "b c"]}


def test_blank_nodes_are_not_endless_new_knowledge(monitor, web, api):
    site = web.site()
    uri = site.serve("/a", ":s :p [ :q ( 1 2 ) ], _:x . _:x :p _:x .")
    profile = monitor(uri)
    profile.update()
    site.serve("/a", "_:y :p _:y . :s :p _:y, [ :q ( 1 2 ) ] .")

    assert profile.update() == {}
    assert len(api.times(uri)) == 1


def test_an_ignored_property_is_archived_and_raises_no_report(monitor, web, api):
    site, text = (
        web.site(),
        ':s dct:modified "{0}", [ :at "{0}" ] ; :part [ :p 1 ; dct:modified "{0}" ] .',
    )
    uri = site.serve("/a", text.format("Monday"))
    profile = monitor(uri, "--ignore", "dct:modified")
    profile.update()
    site.serve("/a", text.format("Friday"))

    assert profile.update() == {}
    assert api.get(key=uri).text.count("Friday") == 3
    assert api.get(f"{profile.path}/reports/latest").json["number"] == 1


def test_an_unmodified_source_keeps_its_graph_and_its_links(monitor, web, api):
    site = web.site()
    site.serve("/b", ":t :p :old .")
    site.routes["/a"] = lambda request: (
        respond(request, 304)
        if request.headers["If-None-Match"]
        else respond(
            request, 200, "<> <http://www.w3.org/2000/01/rdf-schema#seeAlso> <b>, [] .", etag='"1"'
        )
    )
    profile = monitor(site.url + "/a")
    profile.update()
    site.serve("/b", ":t :p :old, :new .")

    assert profile.update() == {"new": ["new"]}
    assert [step["outcome"] for step in api.get(profile.path).json["steps"]] == [
        "not-modified",
        "ok",
    ]
    assert {nquads.terms(line)[3] for line in lines(api.get(key=profile.uri).data)} == {
        f"<{site.url}/{name}>".encode() for name in "ab"
    }


@sqlite_only
def test_an_edit_of_the_same_length_with_no_etag_is_archived(monitor, web):
    site = web.site()
    profile = monitor(site.serve("/a", ":s :one :x ."), *ONE)
    profile.update()
    site.serve("/a", ":s :one :y .")

    assert profile.update() == {"changed": ["x y"]}


@sqlite_only
def test_a_push_or_an_erasure_between_updates_does_no_harm(monitor, web, archive, repo, api):
    site = web.site()
    uri = site.serve("/a", ":s :p :a .", etag='"1"')
    profile = monitor(uri)
    profile.update()
    first = api.get(key=uri).data
    api.push(":s :p :pushed .", key=uri)
    assert (profile.update(), api.get(key=uri).data) == ({}, first)

    api.send("DELETE", key=uri, datetime=api.times(uri)[-1], update="true")
    assert (profile.update(), api.get(key=uri).data) == ({}, first)
    assert site.requests[-1].headers["If-None-Match"] is None


def test_a_dead_uri_lives_on_the_archives_copy_which_is_no_success(
    monitor, web, archive, repo, api
):
    dead = web.site().url + "/gone"
    push(archive, repo, ":s :p :old .", day(1), key=dead)
    profile = monitor(dead)

    assert [profile.update(), profile.update()] == [{"new": ["old"]}, {}]
    assert f"/memento/20200101000000/{dead}> ." in api.get(key=dead).text
    state = api.get(profile.path).json
    assert (state["last_success"], state["problem"]) == (None, "The server answered 404.")


@pytest.mark.slow
@sqlite_only
def test_replaying_the_changesets_gives_the_export_after_any_history(monitor, web, wait, api):
    chance, site = random.Random(4), web.site()
    profile = monitor(site.serve("/0", "<> rdfs:seeAlso <a>, <b> ."), *ONE, "--grace", "2d")
    replica, seen = set(), 0
    for _ in range(40):
        for path in ("/a", "/b"):
            values = ", ".join(map(str, chance.sample(range(4), 2)))
            text = f"<> :one {chance.randrange(3)} ; :many {values} ."
            site.answer(path, 500) if chance.random() < 0.4 else site.serve(path, text)
        wait(0.9)
        if (number := profile.report()["number"]) is not None:
            assert number == (seen := seen + 1)
            graph = rdflib.Graph().parse(
                data=api.get(f"{profile.path}/reports/{number}", format="nt").data, format="nt"
            )
            for role, apply in ((CS.removal, replica.discard), (CS.addition, replica.add)):
                for node in graph.objects(None, role):
                    apply(
                        tuple(
                            graph.value(node, part)
                            for part in (RDF.subject, RDF.predicate, RDF.object)
                        )
                    )
        assert replica == set(
            rdflib.Graph().parse(data=api.get(f"{profile.path}/export").data, format="nt")
        )
    assert seen > 30


@sqlite_only
def test_a_source_that_was_seen_alive_is_retracted_and_not_revived_from_a_copy(
    monitor, web, wait, archive, repo
):
    site = web.site()
    uri = site.serve("/a", ":s :p :current .")
    push(archive, repo, ":s :p :ancient .", day(1), key=uri)
    profile = monitor(uri)
    profile.update()
    site.answer("/a", 410)
    wait(8)

    assert [profile.update(), profile.update()] == [{"retracted": ["current unreachable"]}, {}]


@sqlite_only
def test_a_source_that_leaves_after_an_outage_has_dropped_its_triples(monitor, web):
    site = web.site()
    profile = monitor(site.redirect("/a", site.serve("/one", ":s :one :x .")), *ONE)
    profile.update()
    site.answer("/a", 503)
    assert profile.update() == {"missing": ["x unreachable"]}

    site.redirect("/a", site.serve("/two", ":s :one :y ."))
    assert profile.update() == {"changed": ["x y"]}


@sqlite_only
def test_a_triple_is_not_dropped_while_a_source_that_is_out_of_reach_holds_it(monitor, web):
    site = web.site()
    site.serve("/b", ":s :p :shared .")
    profile = monitor(site.serve("/a", "<> rdfs:seeAlso <b> . :s :p :shared ."))
    profile.update()
    site.answer("/b", 503)
    profile.update()
    site.serve("/a", "<> rdfs:seeAlso <b> .")

    assert profile.update() == {"missing": ["shared unreachable"]}


def test_a_loss_is_counted_once_and_a_failing_source_is_shown(monitor, web, api, me):  # noqa: F811
    site, other = web.site(), web.site()
    link = f"<> owl:sameAs <{other.serve('/b', '<> :p :far .')}> ."
    profile = monitor(site.serve("/a", link + ":s :p :a, :b ."))
    profile.update()
    site.serve("/a", link + ":s :p :a .")
    profile.update()
    assert "up to date" in me.text("/owner/data/profiles")
    other.answer("/b", 500)
    profile.update()

    latest = api.get(f"{profile.path}/reports/latest", format="json").json
    assert [one["outstanding"] for one in latest["missing"]] == [False, True]
    assert latest["counts"]["missing"] == 1 and "1 source failing" in me.text(
        "/owner/data/profiles"
    )
    assert "Outstanding" in me.text(f"/owner/data{profile.path}/reports/3")
