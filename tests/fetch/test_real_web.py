"""Servers as they are: w3id.org's rules, Wikidata, Virtuoso and CDNs, imitated on loopback."""

import gzip
import zlib

import pytest

from app.fetch import observations
from app.rdf.decode import zstd
from tests.local_web import respond
from tests.support import sqlite_only

pytestmark = sqlite_only

TURTLE = b'<a:s> <a:p> "data" .\n'
SUMMARY = '<script type="application/ld+json">{"@id": "a:s", "a:p": "page"}</script>'
LINK = '<link rel="alternate" type="text/turtle" href="/o.ttl">'
ENCODINGS = {
    "gzip": gzip.compress,
    "x-gzip": gzip.compress,
    "deflate": zlib.compress,
    "Deflate": lambda data: zlib.compress(data, wbits=-15),
    "zstd": zstd.compress,
    "deflate, gzip": lambda data: gzip.compress(zlib.compress(data)),
}


def page(site, path, head=""):
    return site.answer(path, 200, f"<html><head>{head}</head></html>", content_type="text/html")


def negotiate(site, otherwise):
    def rule(request):
        if "html" in request.headers["Accept"]:
            return respond(request, 303, location="/page")
        return respond(request, otherwise, location="/o.ttl")

    site.routes["/ns"] = rule
    page(site, "/page", SUMMARY)
    return f"{site.url}/ns"


def test_html_is_not_mentioned_to_a_server_that_has_rdf(fetch, web):
    site = web.site()
    site.answer("/o.ttl", 200, TURTLE)

    assert fetch(negotiate(site, 303)).state == TURTLE
    assert site.paths == ["/ns", "/o.ttl"]


@pytest.mark.parametrize(("status", "failure"), [(406, 406), (303, 404)])
def test_html_is_asked_for_when_there_is_no_rdf(fetch, web, archive, status, failure):
    assert b'"page"' in fetch(negotiate(web.site(), status)).state
    kept, other, _ = observations.latest(archive.database, None, limit=9)
    assert (kept.status, other.purpose, other.status) == (200, "variant", failure)


def test_a_page_never_stands_in_during_an_outage_of_the_rdf(fetch, web):
    site = web.site()
    site.answer("/o.ttl", 503)
    for url in (negotiate(site, 303), page(site, "/linking", SUMMARY + LINK)):
        fetched = fetch(url)
        assert (fetched.state, fetched.observation.status) == (None, 503)


def test_the_rdf_that_an_answer_names_is_followed_once_and_conditionally(fetch, web):
    site, header = web.site(), '</o.ttl>; rel="alternate"; type="text/turtle"'
    target = site.answer("/o.ttl", 200, TURTLE, etag='"1"')
    for url in (
        site.answer("/report", 200, "%PDF", content_type="application/pdf", link=header),
        site.answer("/table", 200, "a,b", content_type="text/csv", link=header),
        page(site, "/plain", LINK),
        page(site, "/summary", SUMMARY + LINK),
    ):
        fetched = fetch(url)
        assert fetched.state == TURTLE
        assert [hop.url for hop in fetched.observation.chain] == [url, target]
    own = site.answer("/own", 200, "<a:s> <a:p> 1 .", content_type="text/plain", link=header)
    assert fetch(own).observation.final_url == own
    site.answer("/o.ttl", 304)
    assert fetch(url, fetched.validators).observation.outcome == "not-modified"
    page(site, "/o.ttl", LINK.replace("/o.ttl", "/plain"))
    assert fetch(f"{site.url}/plain").observation.outcome == "not-rdf"


def test_an_alternate_is_subject_to_robots_and_the_guard(fetch, web):
    site, outside = web.site(), web.site("127.0.0.1")
    site.answer("/robots.txt", 200, "User-agent: *\nDisallow: /o.ttl")
    inward = LINK.replace("/o.ttl", outside.serve("/o.ttl", ""))

    assert fetch(page(site, "/plain", LINK)).observation.outcome == "robots"
    assert b'"page"' in fetch(page(site, "/summary", SUMMARY + LINK)).state
    assert fetch(page(site, "/inward", inward)).observation.outcome == "not-public"
    assert ("/o.ttl" in site.paths, outside.requests) == (False, [])


def test_a_vendors_json_ld_is_read(fetch, web):
    text, media_type = '{"@id": "a:s", "a:p": "data"}', "application/vnd.schemaorg.ld+json"

    assert fetch(web.site().answer("/a", 200, text, content_type=media_type)).state == TURTLE


@pytest.mark.parametrize(
    ("rules", "asked"),
    [
        ("Disallow: /wiki/Special:EntityData/\nAllow: /wiki/Special:EntityData/*.", ["Q42.ttl"]),
        ("Disallow: /wiki/Special:EntityData/", []),
        ("Disallow: /w/", ["Q42"]),
    ],
)
def test_a_wikidata_entity_is_fetched_in_a_form_that_is_allowed(fetch, web, rules, asked):
    site, data = web.site(), "/wiki/Special:EntityData/"
    site.answer("/robots.txt", 200, f"User-agent: *\n{rules}")
    for name in ("Q42", "Q42.ttl"):
        site.answer(data + name, 200, TURTLE)
    fetched = fetch(site.redirect("/entity/Q42", f"{data}Q42", 303))

    assert fetched.observation.outcome == ("ok" if asked else "robots")
    assert site.paths[1:] == [data + name for name in asked]


def test_a_refusal_asks_for_a_contact_until_there_is_one(fetch, web):
    site = web.site()
    url = site.answer("/a", 403)

    assert "EVERWAS_FETCH_CONTACT" in fetch(url).observation.error
    assert "CONTACT" not in fetch(url, fetch_contact="ops@ex.test").observation.error
    assert "+ops@ex.test" in site.requests[-1].headers["User-Agent"]


@pytest.mark.parametrize("status", [200, 206])
@pytest.mark.parametrize("header", [{"x_sql_state": "S1TAT"}, {"x_sparql_maxrows": 10000}])
def test_a_partial_result_is_a_failure(fetch, web, status, header):
    fetched = fetch(web.site().answer("/sparql", status, TURTLE, **header))

    assert (fetched.observation.outcome, fetched.state) == ("partial", None)


def test_interim_answers_are_skipped(fetch, web):
    site = web.site()

    def hinting(request):
        request.wfile.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n")
        request.wfile.write(b"HTTP/1.1 102 Processing\r\n\r\n")
        respond(request, 200, TURTLE if request.path == "/a" else "User-agent: *\nDisallow: /b")

    site.routes |= dict.fromkeys(["/robots.txt", "/a", "/b"], hinting)

    assert fetch(f"{site.url}/a").state == TURTLE
    assert fetch(f"{site.url}/b").observation.outcome == "robots"


@pytest.mark.parametrize("name", ENCODINGS)
def test_encoded_answers_are_understood_and_bounded(fetch, web, name):
    site = web.site()

    def serve(path, data, end=None):
        return site.answer(path, 200, ENCODINGS[name](data)[:end], content_encoding=name)

    serve("/robots.txt", b"User-agent: *\nDisallow: /b")

    assert fetch(serve("/a", TURTLE)).state == TURTLE
    assert fetch(serve("/b", TURTLE)).observation.outcome == "robots"
    assert fetch(serve("/c", TURTLE, -6)).observation.outcome == "broken-answer"
    assert fetch(serve("/d", TURTLE * 999), fetch_max_size=999).observation.outcome == "too-large"


@pytest.mark.parametrize(
    ("status", "body", "headers"),
    [
        (200, b"\x1b\x19\x00", {"content_encoding": "br"}),
        (200, gzip.compress(b"User-agent: *\nDisallow: /")[:-9], {"content_encoding": "gzip"}),
        (200, gzip.compress(b"User-agent: *\nDisallow: /"), {}),
        (200, "User-agent: *\nDisallow: /".encode("utf-16"), {}),
        (200, b"\x1f\x8b", {"transfer_encoding": "gzip"}),
        (206, b"User-agent: *", {}),
        (101, b"", {}),
    ],
    ids=["unknown", "cut off", "undeclared", "UTF-16", "transfer", "a part", "switching"],
)
def test_an_odd_robots_txt_never_allows_everything(fetch, web, status, body, headers):
    site = web.site()
    site.answer("/robots.txt", status, body, **headers)

    assert (fetch(site.answer("/a", 200, TURTLE)).state, site.paths) == (None, [])
