"""Asking for an IRI with a fragment, over HTTP, on pages and by commands."""

from urllib.parse import quote

import pytest

from app import times
from app.archive.split.rules import By
from app.archive.write import refiling
from app.rdf import labels, nquads
from tests.notes.conftest import KNOWN
from tests.notes.test_records import place
from tests.support import EX, day, links, sqlite_only, trig
from tests.web.pages.conftest import link, visible

A, THIS, SPOT = f"{EX}a", f"{EX}a#this", f"{EX}a#spot"


def encoded(iri):
    return quote(iri, safe="")


def page_of(key, path=""):
    return f"/owner/data{path}?key={encoded(key)}"


@pytest.fixture(params=[By.DOCUMENT, By.FILE])
def records(request, archive, repo, api):
    refiling.set_rule(archive, repo, request.param)
    api.push(KNOWN + place("a", "Aachen"), "2020-01-01", A)
    api.push(
        KNOWN + place("a", "Aachen", 2, more=f"<{THIS}> :near <{EX}b#this> ."), "2020-01-02", A
    )
    api.push(KNOWN + place("b", "Bonn"), "2020-01-01", f"{EX}b")


@pytest.mark.usefixtures("records")
class TestRecords:
    def test_queries(self, api):
        for path, query in (
            ("", {}),
            ("", {"datetime": "2020-01-01"}),
            ("", {"timemap": "true"}),
            ("", {"delta": "true"}),
            ("", {"delta": "2020-01-01"}),
            ("/log", {}),
            ("/diff", {"from": "2020-01-01"}),
            ("/notes", {}),
            ("/changes", {"format": "json"}),
            ("/changes", {"format": "atom"}),
        ):
            whole = api.get(path, key=A, **query)
            for _ in range(2):  # the fast paths have learnt from the first answers
                part = api.get(path, key=THIS, **query)
                assert (part.status_code, part.data) == (200, whole.data), (path, query)
                for name in ("Link", "Content-Location", "Memento-Datetime"):
                    assert part.headers.get(name) == whole.headers.get(name)

    @pytest.mark.parametrize("tail", [encoded(THIS), f"{A}%23this"])
    def test_paths(self, api, tail):
        for path in ("timegate", "timemap/json", "memento/20200101000000", "memento/20200105"):
            whole, part = api.get(f"/{path}/{A}"), api.get(f"/{path}/{tail}")
            assert (part.status_code, part.data) == (whole.status_code, whole.data)
            assert part.status_code < 400
            assert part.headers["Link"] == whole.headers["Link"]
        found = api.get(f"/memento/20200101000000/{tail}?format=nt")
        assert found.mimetype == "application/n-triples"
        assert found.headers["Content-Location"].endswith(f"{encoded(A)}?format=nt")

    def test_statements_and_unknown_documents(self, api):
        held = api.get("/statements", s=f"<{A}#geo>").json["statements"]

        assert [one["key"] for one in held] == [A, A]
        assert api.get(key=f"{EX}c#this").status_code == 404

    def test_commands(self, everwas):
        for command in (["get"], ["log"], ["diff", "--from", "2020-01-01"]):
            whole = everwas(*command, "owner/data", A).stdout
            assert whole
            assert everwas(*command, "owner/data", THIS).stdout == whole

    def test_pages(self, me):
        shown = me.get(page_of(THIS))

        assert "<h1><bdi>Aachen</bdi></h1>" in shown.text
        assert link(shown, "Bonn") == link(me.get("/owner/data"), "Bonn")
        assert visible(shown).index("About Aachen") < visible(shown).index(f"About {A}#geo")
        assert "What pointed to it" not in visible(shown)
        assert "is the :near of Aachen" in me.text(page_of(f"{EX}b"))
        for path in ("/history", "/diff"):
            assert me.text(page_of(THIS, path)) == me.text(page_of(A, path))
        assert (
            f"Aachen {A} " in me.text(f"/owner/data?q={encoded(THIS)}").partition("Releases Res")[0]
        )

    def test_a_link_to_a_deleted_record(self, api, me):
        api.send("DELETE", key=f"{EX}b", datetime="2020-01-03")

        assert "Bonn" in me.text(link(me.get(page_of(A)), "Bonn"))
        assert "see its timeline" in me.text(f"/owner/data?q={encoded(EX + 'b#this')}")


@sqlite_only
def test_many_changed_records_are_summed_up(archive, repo, api, me):
    refiling.set_rule(archive, repo, By.DOCUMENT)
    for number in (1, 2):
        streets = ["Old", *[f"Street {number}"] * 13]
        records = (place(f"p{n}", lat=number, street=one) for n, one in enumerate(streets))
        api.dump(KNOWN + "".join(records), f"2020-01-0{number}")
    shown = me.get("/owner/data/diff")

    assert "13 instances of :Place , changed in several properties" in visible(shown)
    assert me.text(link(shown, "Show all 13")).count("History Statements") == 13


def test_a_fragment_keeps_its_mementos_from_before_the_rule(archive, repo, api, me):
    api.push(":a :p 1 .", "2020-01-01", A)
    api.push(f"<{SPOT}> :p 2 .", "2020-01-02", SPOT)
    own = [api.get(key=SPOT).data for _ in range(3)][-1]
    permanent = f"/memento/20200102000000/{encoded(SPOT)}"
    assert api.get(key=THIS).status_code == 404

    changed = refiling.set_rule(archive, repo, By.DOCUMENT).time

    for _ in range(3):
        assert api.get(key=SPOT).data == api.get(key=A).data != own
        assert api.get(key=SPOT, datetime="2020-01-03").data == api.get(permanent).data == own
    assert links(api.get(permanent).headers["Link"])["original"]["url"] == SPOT
    assert api.get(key=SPOT, datetime="2020-01-01").status_code == 404
    assert api.get(key=THIS, datetime="2020-01-01").data == nquads.join(trig(":a :p 1 ."))
    gate = api.get(
        f"/timegate/{encoded(SPOT)}", headers={"Accept-Datetime": times.http_date(day(3))}
    )
    assert "/20200102000000/" in gate.location
    old = me.get(page_of(SPOT) + "&datetime=2020-01-03")
    assert "was deleted" not in visible(old)
    assert "As it is now" in me.text(link(old, A))
    assert f"of {SPOT}" in me.text(link(old, "With messages and releases"))
    assert me.get(link(old, "JSON")).json["original_uri"] == SPOT

    refiling.set_rule(archive, repo, By.SUBJECT)

    assert api.get(key=SPOT).data == own
    assert api.get(key=THIS).status_code == 404
    assert api.get(key=SPOT, datetime=times.iso_exact(changed)).data.count(b"\n") == 2


@sqlite_only
def test_under_file_a_fragment_may_be_a_key(archive, repo, api):
    refiling.set_rule(archive, repo, By.FILE)
    api.push(":a :p 1 .", key=A)
    api.push(":a :p 2 .", key=SPOT)

    assert api.times(SPOT) != api.times(A) == api.times(THIS)


@sqlite_only
def test_without_a_rule_a_document_has_only_its_own_label(api, me):
    api.push(KNOWN + place("a", "Aachen"), key=A)

    assert "Aachen" not in me.text("/owner/data")
    assert api.get(key=THIS).status_code == 404


@pytest.mark.parametrize(
    ("text", "title"),
    [
        (":a rdfs:label 'own' . a:this rdfs:label 'x' .", "own"),
        (":a foaf:primaryTopic a:y . a:y rdfs:label 'y' . a:this rdfs:label 'x' .", "y"),
        ("a:p rdfs:label 'p' ; :geo a:geo . a:geo rdfs:label 'geo' .", "p"),
        ("a:p rdfs:label 'p' . a:q rdfs:label 'q' .", None),
        ("a:this :geo a:geo . a:geo rdfs:label 'geo' .", None),
        (":a a owl:Ontology . a:Class rdfs:label 'class' .", None),
        (":other rdfs:label 'other' .", "other"),
    ],
)
def test_a_title_is_that_of_the_main_thing(text, title):
    state = nquads.join(sorted(trig(f"{KNOWN} @prefix a: <{A}#> . {text}")))

    assert labels.title_of(A, state) == title
