"""States that may be a publisher's accident: none is stored unseen, and none stays hidden."""

import gzip

import pytest

from app.watch import watches
from tests.local_web import PREFIXES, respond
from tests.support import EX, run_due_jobs, sqlite_only
from tests.watch.test_endpoints import DCAT

pytestmark = sqlite_only
MANY = ":a :p 1 . :b :p 1 . :c :p 1 . "
LINES = [f'<{EX}s{n:03}> <{EX}p> "{n}" .\n' for n in range(100)]
XML = (
    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="http://ex.test/">'
    '<rdf:Description rdf:about="http://ex.test/a"><p>x</p></rdf:Description></rdf:RDF>'
)
TYPED = "[ dcat:downloadURL <b> ; dcat:mediaType 'text/turtle' ]"


def catalogue(site, second):
    site.serve("/a.ttl", MANY)
    text = f":set dcat:distribution [ dcat:downloadURL <a.ttl> ], {second} ."
    return site.serve("/catalogue", DCAT + text)


def test_a_distribution_that_loses_its_type_is_still_followed(watch, web, everwas, repo):
    (site := web.site()).serve("/b", ":d :p 1 .")
    watched = watch(catalogue(site, TYPED))
    watched.run()
    catalogue(site, "[ dcat:downloadURL <b> ]")
    assert watched.run() == "unchanged"

    everwas("watch", "edit", repo, "--every", "2d")
    site.serve("/b", ":d :p 2 .")

    assert watched.run() == "released" and watched.has(MANY + ":d :p 2 .")


def test_a_distribution_that_is_left_out_is_named_after_each_check(watch, web, everwas, repo):
    watched = watch(catalogue(site := web.site(), "[ dcat:downloadURL <b> ]"))

    for _ in range(2):
        assert watched.check()["warnings"][0].endswith(f"is RDF: {site.url}/b.")
    assert "Left out" in everwas("watch", "list", repo).output


def test_a_distribution_that_moves_out_of_sight_is_held(watch, web):
    (site := web.site()).serve("/b", ":d :p 1 .")
    watched = watch(catalogue(site, TYPED))
    watched.run()
    catalogue(site, "[ dcat:downloadURL <b2> ]")

    assert [watched.run(), watched.run()] == ["held", "held"]
    assert f"{site.url}/b2" in watched.state["held"]["reason"]


@pytest.mark.parametrize(
    ("status", "body"), [(404, ""), (200, "<html><p>Down"), (200, "<a> <b>"), (200, "")]
)
def test_a_distribution_that_fails_is_named(watch, web, status, body):
    (site := web.site()).answer("/b", status, body, content_type="text/turtle")

    check = watch(catalogue(site, TYPED)).check()

    assert f"{site.url.removeprefix('http://')}/b" in check["message"]


def test_a_description_of_an_endpoint_is_not_taken_for_the_data(watch, web):
    watched = watch(web.site().serve("/void", DCAT + ":set void:sparqlEndpoint :sparql ."))

    assert f"give {EX}sparql as the URL" in watched.check()["message"]
    assert (watched.names, watched.state["kind"]) == ([], None)


@pytest.mark.parametrize(
    ("kept", "headers", "outcome"),
    [
        (LINES[:80], {"content_length": None}, "held"),
        (LINES[:99], {"content_length": None}, "held"),
        (LINES[:80], {}, "held"),
        (LINES[:99], {}, "released"),
        (LINES[20:], {"content_length": None}, "released"),
    ],
)
def test_a_file_that_is_the_start_of_the_last_one_is_held(watch, web, kept, headers, outcome):
    site = web.site()
    watched = watch(site.answer("/o.nt", 200, "".join(LINES)))
    watched.run()
    site.routes["/o.nt"] = lambda request: respond(request, 200, "".join(kept), **headers)

    check = watched.check()

    assert check["outcome"] == outcome
    assert ("may be cut off" in check["message"]) == (outcome == "held")


def test_a_state_that_loses_most_statements_is_held(watch, web):
    site = web.site()
    watched = watch(site.serve("/o", ":a :p 1, 2, 3 . :b :p 1, 2, 3 ."))
    watched.run()
    site.serve("/o", ":a :p 3 . :b :p 3 .")

    assert "4 removed. That is most of the 6" in watched.check()["message"]


@pytest.fixture
def held(watch, web):
    site = web.site()
    watched = watch(site.serve("/o", MANY))
    watched.run()
    site.serve("/o", ":error :p 1 .")
    assert watched.run() == "held"
    return watched, site


def test_what_is_held_can_be_inspected_also_while_the_source_fails(held, everwas, repo, client):
    watched, site = held
    site.answer("/o", 503)
    watched.run()

    listed = everwas("watch", "list", repo).output

    for said in ("503", "delete 3 of the 3", "create 1", f"{EX}b", f"{EX}error"):
        assert said in listed
    assert watched.state["held"]["reason"] is None
    assert watched.state["held"]["examples"] == {
        "deleted": [f"{EX}a", f"{EX}b", f"{EX}c"],
        "created": [f"{EX}error"],
    }
    assert f"{EX}error" not in client.get(f"/api/{repo}/watches").text


@pytest.mark.parametrize(
    ("text", "outcome"), [(MANY, "released"), (":x :p 1 . :y :p 1 . :z :p 1 .", "held")]
)
def test_recovering_from_an_accepted_accident_is_not_held(held, everwas, repo, text, outcome):
    watched, site = held
    everwas("watch", "accept", repo)
    site.serve("/o", text)

    assert watched.run() == outcome


@pytest.mark.parametrize("has_worker", [False, True])
def test_accepting_tells_its_release_whoever_stores_it(
    held, everwas, repo, archive, monkeypatch, has_worker
):
    watched, site = held
    site.answer("/o", 503)
    watched.run()
    accept = watches.accept
    if has_worker:
        monkeypatch.setattr(watches, "accept", lambda *all: (accept(*all), run_due_jobs(archive)))

    told = everwas("watch", "accept", repo).stdout
    run_due_jobs(archive)

    assert "1 created, 0 changed, 3 deleted" in told
    assert watched.state["result"].startswith(told.strip()) and not watched.state["problem"]


def test_a_check_without_news_names_the_latest_release(watch, web, archive, everwas, repo):
    watch(web.site().serve("/o", ":o a owl:Ontology ; owl:versionInfo '1.0' ."))
    run_due_jobs(archive)

    for command in ("run", "list"):
        assert "The latest release is 1.0." in everwas("watch", command, repo).output


@pytest.mark.parametrize(
    ("name", "media_type", "body"),
    [
        ("x.ttl", "application/rdf+xml", XML),
        ("x.ttl", "text/plain", XML),
        ("x.ttl.gz", "application/gzip", gzip.compress(XML.encode())),
        ("x.ttl", "application/rdf+xml", PREFIXES + ":a :p 'x' ."),
        ("x.nt", "text/turtle", PREFIXES + ":a :p 'x' ."),
        ("x", "application/ld+json", XML),
    ],
    ids=range(6),
)
def test_a_wrong_extension_or_type_yields_to_the_content(watch, web, name, media_type, body):
    watched = watch(web.site().answer(f"/{name}", 200, body, content_type=media_type))

    assert watched.run() == "released" and watched.has(":a :p 'x' .")


def test_an_error_notice_in_xml_is_not_read_as_rdf(watch, web):
    notice = '<?xml version="1.0"?><Error xmlns="http://ex.test/"><Code>Down</Code></Error>'
    url = web.site().answer("/x.ttl", 200, notice, content_type="application/xml")

    assert watch(url, "--kind", "dump").run() == "failed"
