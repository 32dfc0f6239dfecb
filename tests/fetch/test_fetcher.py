import gzip
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest
import trustme

from app import times
from app.archive.storage.archive import Archive
from app.fetch import documents, observations, transport
from app.fetch.client import Client
from tests.local_web import gaps, respond
from tests.rdf.test_parse import EXPECTED, SAMPLES
from tests.support import lines, sqlite_only, trig

NOTICE = '<fault xmlns="urn:api:"><text>Busy</text></fault>'


@pytest.fixture
def fetch(settings):
    """Each call is a new piece of work, as if in another process."""

    def run(url, known=None, **changes):
        with Archive(replace(settings, **changes)) as archive:
            return documents.fetch(Client(archive), url, known)

    return run


def outcome(fetched):
    return fetched.observation.outcome


def test_every_attempt_is_stored_with_its_chain_and_iris_resolve_against_the_last_url(
    fetch, web, archive
):
    first, second = web.site(), web.site()
    new = second.serve("/new", "<#me> :p 1 .", x_note="kept", set_cookie="not=kept")
    old = first.redirect("/old", new, 303)

    assert lines(fetch(old).state) == set(trig(f"<{new}#me> :p 1 ."))
    fetch(first.url + "/missing")
    missing, seen, *robots = observations.latest(archive.database, None, limit=9)
    assert [(hop.url, hop.status) for hop in seen.chain] == [(old, 303), (new, 200)]
    assert seen.chain[1].headers["x-note"] == "kept"
    assert "set-cookie" not in seen.chain[1].headers
    assert len(seen.graph_hash) == 32
    assert (missing.outcome, missing.status, missing.graph_hash) == ("http-error", 404, None)
    assert [one.purpose for one in robots] == ["robots", "robots"]
    assert second.requests[-1].headers["User-Agent"].startswith("Everwas/")
    assert second.requests[-1].headers["Accept"].startswith("text/turtle")


@sqlite_only
def test_the_graphs_hash_ignores_syntax_and_blank_node_labels(fetch, web):
    site, hashes = web.site(), []
    for text in (":s :p [ :q 1 ] .", "_:x :q 1 . :s :p _:x .", ":s :p [ :q 2 ] ."):
        hashes.append(fetch(site.serve("/a", text)).observation.graph_hash)
    assert hashes[0] == hashes[1] != hashes[2]


@sqlite_only
@pytest.mark.parametrize(
    "media_type", [None, "text/plain", "text/html", "application/rdf+xml", "x/y"]
)
def test_every_syntax_is_recognised_whatever_the_server_calls_it(fetch, web, media_type):
    site = web.site()
    for text in SAMPLES.values():
        url = site.answer(
            "/a",
            200,
            gzip.compress(text.encode()),
            content_type=media_type,
            content_encoding="gzip",
        )
        assert lines(fetch(url).state) == set(EXPECTED)


@sqlite_only
def test_a_charset_is_used_only_where_utf8_makes_no_sense(fetch, web):
    site = web.site()
    for encoding in ("utf-8", "latin-1"):
        url = site.answer(
            "/a",
            200,
            SAMPLES["ttl"].encode(encoding),
            content_type="text/turtle; charset=ISO-8859-1",
        )
        assert lines(fetch(url).state) == set(EXPECTED)


@sqlite_only
def test_failures_are_told_apart(fetch, web):
    site, gone = web.site(), web.site()
    gone.close()
    site.routes["/garbage"] = lambda request: request.wfile.write(b"\x00\x01 not HTTP\r\n\r\n")
    turtle = {"content_type": "text/turtle"}
    for url, expected in [
        (
            site.answer("/html", 200, "<html><h1>Back soon</h1></html>", content_type="text/html"),
            "not-rdf",
        ),
        (
            site.answer("/json", 200, '{"error": "busy"}', content_type="application/json"),
            "not-rdf",
        ),
        (site.answer("/empty", 200, "", content_type="text/html"), "not-rdf"),
        (site.answer("/image", 200, "<a:s> <a:p> 1 .", content_type="image/png"), "not-rdf"),
        (site.answer("/nothing", 200, "", **turtle), "not-rdf"),
        (site.answer("/comment", 200, "# none\n", **turtle), "ok"),
        (site.answer("/notice", 200, NOTICE, content_type="application/rdf+xml"), "not-rdf"),
        (site.answer("/cut", 200, "<a:s> <a:p> 1 .", content_length=99, **turtle), "broken-answer"),
        (
            site.answer(
                "/chunk",
                200,
                "f\r\n<a:s> <a:p> 1 .\r\n",
                content_length=None,
                transfer_encoding="chunked",
            ),
            "broken-answer",
        ),
        (site.url + "/garbage", "broken-answer"),
        (site.answer("/large", 200, " " * 2000, **turtle), "too-large"),
        (site.answer("/endless", 200, " " * 2000, content_length=None, **turtle), "too-large"),
        (site.answer("/bomb", 200, gzip.compress(b" " * 99_000), **turtle), "too-large"),
        (site.answer("/error", 500), "http-error"),
        (site.answer("/unasked", 304), "http-error"),
        (site.redirect("/loop", "/loop"), "redirect-loop"),
        (site.redirect("/file", "file:///etc/hosts"), "bad-url"),
        (gone.url, "no-connection"),
    ]:
        assert outcome(fetch(url, fetch_max_size=1000)) == expected, url


@sqlite_only
@pytest.mark.parametrize(
    "start", [b"HTTP/1.0 200 OK\r\nX: ", b"HTTP/1.0 200 OK\r\n\r\n<a:s> <a:p> 1 ."]
)
def test_a_slow_drip_ends_at_the_time_limit(fetch, web, start):
    site = web.site()

    def drip(request):
        request.wfile.write(start)
        while not site.released.wait(0.05):
            request.wfile.write(b" ")

    site.routes["/drip"] = drip
    assert outcome(fetch(site.url + "/drip", fetch_timeout=timedelta(seconds=0.5))) == "timeout"


@sqlite_only
def test_an_address_outside_the_allowed_ranges_is_never_connected_to_at_any_hop(fetch, web):
    outside, allowed = web.site("127.0.0.1"), web.site()
    secret = outside.serve("/secret", ":s :p 1 .")
    by_name = secret.replace("127.0.0.1", "localhost")
    for url in (secret, by_name, allowed.redirect("/a", secret), allowed.redirect("/b", by_name)):
        assert outcome(fetch(url)) == "not-public"
    assert outcome(fetch(allowed.serve("/c", ""), fetch_allow=())) == "not-public"

    other = web.site()
    other.redirect("/robots.txt", secret)
    assert outcome(fetch(other.serve("/a", ""))) == "not-public"
    assert outside.requests == []


@sqlite_only
def test_the_address_that_was_checked_is_the_one_connected_to(fetch, web, monkeypatch):
    site, resolve = web.site(), socket.getaddrinfo
    url = site.serve("/a", ":s :p 1 .").replace("127.0.1.1", "changing.test")
    answers = iter(["127.0.1.1", "127.0.1.1"])  # one each for the document and robots.txt

    def changing(host, *arguments, **options):
        return resolve(
            next(answers, "127.0.0.1") if host == "changing.test" else host, *arguments, **options
        )

    monkeypatch.setattr(socket, "getaddrinfo", changing)
    assert outcome(fetch(url)) == "ok"
    assert outcome(fetch(url)) == "not-public"
    assert site.requests[-1].headers["Host"].startswith("changing.test:")


@sqlite_only
def test_https_checks_the_certificate(fetch, web, monkeypatch):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.1.1").configure_cert(server)
    right, wrong = (web.site(tls=server).serve("/a", ":s :p 1 .") for _ in range(2))

    assert outcome(fetch(right)) == "tls-error"
    monkeypatch.setattr(transport, "_tls", lambda: trusting)
    assert (outcome(fetch(right)), outcome(fetch(wrong))) == ("ok", "tls-error")


@sqlite_only
def test_a_conditional_get_is_made_only_with_a_validator_that_can_be_trusted(fetch, web):
    site = web.site()
    old, just_now = (
        "Sat, 04 Jan 2020 09:30:00 GMT",
        times.http_date(times.now() + timedelta(seconds=5)),
    )
    for headers, expected in [
        ({"etag": '"1"'}, ('"1"', None)),
        ({"last_modified": old}, (None, old)),
        ({"last_modified": just_now}, (None, None)),
    ]:
        known = fetch(site.serve("/a", ":s :p 1 .", **headers)).validators
        again = fetch(site.answer("/a", 304), known)
        sent = site.requests[-1].headers

        assert (sent["If-None-Match"], sent["If-Modified-Since"]) == expected
        assert (outcome(again) == "not-modified") == any(expected)


def test_robots_rules_go_by_the_longest_match_and_are_cached(fetch, web):
    site = web.site()
    rules = (
        "User-agent: *\nDisallow: /\n\nUser-agent: everwas\nDisallow: /data/\nAllow: /data/*.ttl\n"
    )
    site.answer("/robots.txt", 200, rules.encode("utf-8-sig"))
    urls = [
        site.serve("/data/a.ttl", ""),
        site.serve("/data/a", ""),
        site.redirect("/b", "/data/a"),
    ]

    assert [outcome(fetch(url)) for url in urls] == ["ok", "robots", "robots"]
    assert [request.path for request in site.requests] == ["/robots.txt", "/data/a.ttl", "/b"]


@sqlite_only
def test_robots_that_cannot_be_reached_forbid_everything_unless_an_old_copy_exists(
    fetch, web, wait
):
    site = web.site()
    url = site.serve("/a", "")
    site.answer("/robots.txt", 503)
    assert outcome(fetch(url)) == "robots"
    site.answer("/robots.txt", 403)
    assert outcome(fetch(url)) == "ok"

    wait(1.1)
    site.answer("/robots.txt", 503)
    assert outcome(fetch(url)) == "ok"
    site.answer("/robots.txt", 200, "User-agent: *\nDisallow: /")
    assert outcome(fetch(url)) == "robots"


@pytest.mark.slow
def test_the_delay_covers_robots_redirects_ports_and_threads(fetch, web):
    sites = web.site("127.0.1.9"), web.site("127.0.1.9")
    urls = [site.redirect(f"/{n}", site.serve("/a", "")) for site in sites for n in range(2)]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda url: fetch(url, fetch_delay=timedelta(seconds=0.15)), urls)

    assert set(map(outcome, results)) == {"ok"}
    assert len(gaps(*sites)) >= 9
    assert min(gaps(*sites)) >= 0.15


@sqlite_only
def test_crawl_delay_is_kept(fetch, web):
    site = web.site()
    site.answer("/robots.txt", 200, "User-agent: *\nCrawl-delay: 0.4")
    for path in ("/a", "/b"):
        fetch(site.serve(path, ""))

    assert len(site.requests) == 3
    assert min(gaps(site)) >= 0.4


def test_a_short_retry_after_is_waited_for_and_a_long_one_closes_the_domain(fetch, web):
    site, answers = web.site(), iter([429, 200])
    site.routes["/a"] = lambda request: respond(
        request, next(answers), "<a:s> <a:p> 1 .", retry_after=1
    )

    assert outcome(fetch(site.url + "/a")) == "ok"
    assert gaps(site)[-1] >= 1
    tomorrow = times.http_date(times.now() + timedelta(hours=20))
    assert outcome(fetch(site.answer("/b", 503, retry_after=tomorrow))) == "http-error"
    assert outcome(fetch(site.serve("/c", ""))) == "postponed"
    assert "/c" not in site.paths


@sqlite_only
def test_a_slip_is_mended_without_trusting_the_charset_that_a_server_adds(fetch, web):
    text = SAMPLES["rdf"].replace('"fr"', '"fr_CA"')
    url = web.site().answer("/a", 200, text, content_type="application/rdf+xml; charset=latin1")
    fetched = fetch(url)

    assert lines(fetched.state) == lines(EXPECTED[0].replace(b"@fr", b"@fr-ca") + b"\n")
    assert "'fr_CA' as 'fr-ca'" in fetched.observation.error
