from dataclasses import replace
from xml.etree import ElementTree

import pytest

from app.archive.write import pushes
from tests.support import EX, day, run_due_jobs, sqlite_only


def test_own_host_comes_first_then_mentions_then_size(index):
    index.put(":own :p :it .")
    index.put("<http://a.test/often> :p :it ; :q :it . <http://a.test/small> :p :it .")
    index.put("<http://a.test/large> :p :it ; :q 1, 2, 3 . <http://a.test/predicate> :it 1 .")
    index.update()

    assert index.sources(":it") == [
        ":own",
        *(f"http://a.test/{name}" for name in ("often", "large", "small")),
    ]


def test_a_pushed_key_cannot_pass_for_the_host_when_a_vouched_source_exists(index, trusted):
    index.put(":impostor :p :it .")
    index.put("<http://a.test/often> :p :it ; :q :it .", repo=trusted)
    index.update()

    assert index.sources(":it") == ["http://a.test/often", ":impostor"]


def test_any_past_time_also_after_back_dating_and_erasing(index, archive, repo):
    index.put(":a :p :it .", day(1))
    index.put(":a :p :other .", day(5))
    index.update()
    index.put(":a :p :other . :b :p :it .", day(3))
    index.update()
    at = [index.sources(":it", datetime=day(n).isoformat()) for n in (1, 2, 3, 9)]
    assert at == [[":a"], [":a"], [":b"], [":b"]]

    pushes.erase(archive, repo, f"{EX}b", day(3))
    index.update()
    assert index.sources(":it") == []


@sqlite_only
def test_xml_and_text_keep_odd_keys_as_text(index):
    key = 'k <"&\ufffe'
    index.put(":a :p :it .", key=key)
    index.update()

    root = ElementTree.fromstring(index.get("lookup", uri=":it", format="xml").data)
    assert root[0].get("url") == 'k <"&\ufffd'
    assert index.get("lookup", uri=":it", format="text").text == f"{key}\n"
    assert index.get("lookup").status_code == 400


@pytest.mark.slow
def test_a_ping_is_archived_indexed_and_revisited_conditionally(index, archive, web, wait, backend):
    site = web.site()
    url = site.serve("/doc", '<#me> rdfs:label "Pinged" .', etag='"1"')
    assert index.client.post("/api/-/ping", data={"url": url}).status_code == 202
    run_due_jobs(archive)
    index.update()
    assert index.sources(f"{url}#me") == [url]
    assert index.found("pinged") == [f"{url}#me"]

    site.answer("/doc", 304)
    if backend == "sqlite":  # MariaDB goes by its own clock
        wait(8)
    else:
        index.client.post("/api/-/ping", json={"url": url})
    run_due_jobs(archive)
    assert site.requests[-1].headers["If-None-Match"] == '"1"'
    assert len(index.client.get("/api/everwas/pings/log").json["log"]) == 1

    site.answer("/doc", 410)
    index.client.post("/api/-/ping", json={"url": url})
    run_due_jobs(archive)
    index.update()
    assert index.found("pinged") == []


@sqlite_only
def test_a_pinged_document_that_has_moved_leaves_no_copy_behind(index, archive, web):
    site = web.site()
    for move in (lambda: site.serve("/old", ":s :p 1 ."), lambda: site.redirect("/old", "/new")):
        site.serve("/new", ":s :p 1 .")
        index.client.post("/api/-/ping", data={"url": move()})
        run_due_jobs(archive)
    index.update()
    assert index.sources(":s") == [f"{site.url}/new"]


@sqlite_only
@pytest.mark.parametrize(
    ("who", "statuses"), [("anyone", [202, 429]), ("users", [401, 401]), ("nobody", [403, 403])]
)
def test_who_may_ping_and_how_often(settings, make_client, web, who, statuses):
    client = make_client(replace(settings, ping=who, pings_per_hour=1))
    url = web.site().url
    assert [client.post("/api/-/ping", data={"url": url}).status_code for _ in "ab"] == statuses


@sqlite_only
@pytest.mark.parametrize("url", ["", "file:///etc/hosts", "not a url"])
def test_a_ping_needs_a_web_address(client, url):
    assert client.post("/api/-/ping", data={"url": url}).status_code == 400
