from dataclasses import replace
from datetime import timedelta
from urllib.parse import quote

import pytest
from requests.utils import parse_header_links

from app.archive.write.writer import writing
from app.web.api import timemaps
from tests.support import EX, KEY, Api, day, lines, links, read, sqlite_only, trig

MARCH, JUNE = "Sun, 01 Mar 2020 00:00:00 GMT", "Mon, 01 Jun 2020 00:00:00 GMT"


@pytest.fixture
def year(api):
    """Revisions in January, March and June, and a deletion in September."""
    for month in (1, 3, 6):
        api.push(f":s :p {month} .", f"2020-0{month}-01")
    api.send("DELETE", key=KEY, datetime="2020-09-01")
    return api


def url(stamp):
    return f"http://localhost{Api.base}/memento/{stamp}000000/{KEY}"


def at(time):
    return {"Accept-Datetime": time}


def test_the_timegate_redirects_to_the_revision_in_force_even_if_a_later_is_closer(year):
    response = year.get(f"/timegate/{KEY}", headers=at("Sun, 31 May 2020 00:00:00 GMT"))
    found = links(response.headers["Link"])

    assert (response.status_code, response.location) == (302, url("20200301"))
    assert "accept-datetime" in response.vary
    assert "Memento-Datetime" not in response.headers
    assert found["original"]["url"] == KEY
    assert found["timemap"]["type"] == "application/link-format"
    assert [found[rel]["url"] for rel in ("first", "prev", "next", "last")] == [
        url(stamp) for stamp in ("20200101", "20200101", "20200601", "20200901")
    ]
    assert found["next"]["datetime"] == JUNE


def test_before_the_first_revision_the_path_form_selects_it_and_the_query_form_is_404(year):
    assert year.get(f"/timegate/{KEY}", headers=at("1999-01-01")).location == url("20200101")
    assert year.get(key=KEY, headers=at("1999-01-01")).status_code == 404
    assert year.get(f"/memento/19990101000000/{KEY}").status_code == 404


def test_without_a_time_the_timegate_selects_the_last(year):
    assert year.get(f"/timegate/{KEY}").location == url("20200901")


def test_a_malformed_accept_datetime_is_400_with_the_timegates_headers(year):
    for response in (
        year.get(f"/timegate/{KEY}", headers=at("x")),
        year.get(key=KEY, headers=at("x")),
    ):
        assert response.status_code == 400
        assert "accept-datetime" in response.vary
        assert links(response.headers["Link"])["original"]["url"] == KEY


def test_the_query_form_negotiates_in_the_200_style(year):
    response = year.get(key=KEY, headers=at("Sun, 31 May 2020 00:00:00 GMT"))

    assert lines(response.data) == set(trig(":s :p 3 ."))
    assert response.content_type == "application/n-quads"
    assert response.headers["Memento-Datetime"] == MARCH
    assert response.headers["Content-Location"] == url("20200301")
    assert "accept-datetime" in response.vary


def test_a_url_with_a_time_in_it_ignores_accept_datetime(year):
    for response in (
        year.client.get(url("20200301"), headers=at(JUNE)),
        year.get(key=KEY, datetime="2020-04-01", headers=at(JUNE)),
    ):
        assert response.headers["Memento-Datetime"] == MARCH
        assert "accept-datetime" not in response.vary


def test_a_memento_url_between_revisions_redirects_to_the_one_in_force(year):
    response = year.client.get(url("20200415"))

    assert (response.status_code, response.location) == (302, url("20200301"))
    assert "Memento-Datetime" not in response.headers
    assert links(response.headers["Link"])["original"]["url"] == KEY


def test_a_deletion_is_a_404_with_memento_headers(year):
    for response in (year.client.get(url("20200901")), year.get(key=KEY)):
        assert response.status_code == 404
        assert response.headers["Memento-Datetime"] == "Tue, 01 Sep 2020 00:00:00 GMT"
        assert links(response.headers["Link"])["prev"]["url"] == url("20200601")


def test_revisions_in_one_second_each_keep_their_own_url(api):
    early, late = (api.push(f":s :p {n} .", f"2020-01-01T10:00:00.{n}Z") for n in (2, 7))
    asked = api.get(f"/memento/20200101100000/{KEY}")

    assert asked.location == late["memento"]
    assert lines(api.client.get(early["memento"]).data) == set(trig(":s :p 2 ."))
    assert lines(api.get(key=KEY, datetime="2020-01-01-10:00:00").data) == set(trig(":s :p 7 ."))

    whole = api.push(":s :p 0 .", "2020-01-01T10:00:00Z")
    assert lines(api.client.get(whole["memento"]).data) == set(trig(":s :p 0 ."))


def test_timemaps_list_every_revision(year):
    text = year.get(f"/timemap/link/{KEY}")
    data = year.get(f"/timemap/json/{KEY}").json
    expected = [url(f"20200{month}01") for month in (1, 3, 6, 9)]
    found = parse_header_links(text.text.replace("\n", " "))

    assert text.content_type == "application/link-format"
    assert [link["url"] for link in found if "memento" in link["rel"]] == expected
    assert {"original", "self", "timegate", "first", "last"} <= links(text.text).keys()
    assert [memento["uri"] for memento in data["mementos"]["list"]] == expected
    assert data["mementos"]["first"] == {"datetime": "2020-01-01T00:00:00Z", "uri": expected[0]}
    assert data["timemap_uri"]["link_format"] == links(text.text)["self"]["url"]


def test_a_long_timemap_is_paged_both_ways(year, monkeypatch):
    monkeypatch.setattr(timemaps, "PAGE_SIZE", 3)
    first = year.get(f"/timemap/json/{KEY}").json
    second = year.client.get(first["pages"]["next"]["uri"]).json
    following = links(year.get(f"/timemap/link/{KEY}").text)["timemap"]

    assert [len(page["mementos"]["list"]) for page in (first, second)] == [3, 1]
    assert list(second["pages"]) == ["prev"]
    assert year.client.get(second["pages"]["prev"]["uri"]).json == first
    assert following["from"] == following["until"] == "Tue, 01 Sep 2020 00:00:00 GMT"
    assert url("20200901") in year.client.get(following["url"]).text


AWKWARD = ["r?a=1&datetime=2", "a%2Fb", "a/b", "a+b", "a b", "A/b", "v#x", "v#y", "a,b;c", "Łódź–1"]
AWKWARD += ["%C5%81", "Ł", "a//b", "a/../b", "a/b ", "q?format=ttl", "q", "😀", "100%"]


def test_awkward_keys_have_separate_histories_and_every_link_resolves(api):
    for number, name in enumerate(AWKWARD):
        api.push(f':s :p "{name}", {number} .', "2020-01-01", key=EX + name)

    for number, name in enumerate(AWKWARD):
        expected = set(trig(f':s :p "{name}", {number} .'))
        gate = api.get(f"/timegate/{quote(EX + name, safe='')}")
        for response in (api.get(key=EX + name), api.client.get(gate.location)):
            found = links(response.headers["Link"])
            assert lines(response.data) == expected
            assert response.headers["Link"].isascii()
            for rel in ("timegate", "first"):
                assert (
                    lines(api.client.get(found[rel]["url"], follow_redirects=True).data) == expected
                )
            assert (
                links(api.client.get(found["timemap"]["url"]).text)["last"]["url"] == gate.location
            )


@pytest.mark.parametrize(
    ("key", "appended"),
    [
        (f"{EX}r?a=1&datetime=2", f"{EX}r?a=1&datetime=2"),
        (f"{EX}a%2Fb", f"{EX}a%2Fb"),
        (f"{EX}a+b", f"{EX}a+b"),
        (f"{EX}Łódź–1", f"{EX}%C5%81%C3%B3d%C5%BA%E2%80%931"),
        (f"{EX}v#x", f"{EX}v%23x"),
        (f"{EX}a,b;c", f"{EX}a,b%3Bc"),
        (f"{EX}merged", "http:/ex.test/merged"),
    ],
)
def test_a_key_may_be_appended_raw(api, key, appended):
    memento = api.push(":s :p 1 .", key=key)["memento"]
    assert api.get(f"/timegate/{appended}").location == memento


def test_an_escaped_slash_never_finds_the_key_with_a_plain_one(api):
    api.push(":s :p 1 .", key=f"{EX}a/b")
    assert api.get(f"/timegate/{EX}a%2Fb").status_code == 404


@pytest.mark.parametrize("sent_prefix", ["", "/arch"])
def test_behind_a_proxy_every_link_has_the_public_base(
    settings, archive, repo, make_client, sent_prefix
):
    with writing(archive, repo) as writer:
        for n in range(500):
            writer.record(day(1) + timedelta(hours=n), [(KEY, b'<a:s> <a:p> "%d" .\n' % n)])
    client = make_client(replace(settings, public_url="https://pub.test/arch"))
    base = sent_prefix + Api.base

    gate = client.get(f"{base}/timegate/{KEY}", headers=at("2020-01-05"))
    timemap = client.get(f"{base}/timemap/link/{KEY}").text.replace("\n", " ")
    found = parse_header_links(f"{gate.headers['Link']}, {timemap}")
    urls = [gate.location] + [link["url"] for link in found if link["rel"] != "original"]

    assert len(urls) > 500
    assert all(link.startswith(f"https://pub.test/arch{Api.base}/") for link in urls)
    assert len(str(gate.headers)) < 4096


@sqlite_only
@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("*/*", "application/n-quads"),
        ("text/turtle;q=0.5, application/rdf+xml", "application/rdf+xml"),
        ("*/*, text/turtle", "text/turtle"),
        ("text/*", "text/turtle"),
        ("application/n-quads;q=0, */*", "application/n-triples"),
        ('application/ld+json;profile="http://ex.test/"', "application/ld+json"),
        ("application/trig; charset=utf-8", "application/trig"),
        ("application/json", "application/json"),
    ],
)
def test_content_negotiation(api, accept, expected):
    memento = api.push(":s :p 007 .")["memento"]
    response = api.client.get(memento, headers={"Accept": accept})

    assert response.mimetype == expected
    assert "accept" in response.vary
    assert read(response.data) == trig(":s :p 007 .")


@sqlite_only
def test_what_cannot_be_written_as_asked_is_406_or_the_next_best(api):
    memento = api.push(':s :p "\\u0007" .')["memento"]

    assert api.get(key=KEY, accept="image/png").status_code == 406
    assert api.get(key=KEY, accept="application/rdf+xml").status_code == 406
    assert (
        api.get(key=KEY, accept="application/rdf+xml, text/turtle;q=0.1").mimetype == "text/turtle"
    )
    assert api.get(key=KEY, format="pdf").status_code == 400
    assert api.client.get(f"{memento}?format=ttl").mimetype == "text/turtle"


READS = [
    f"?key={KEY}&datetime=2020-04-01",
    f"?key={KEY}&timemap=true",
    f"?key={KEY}&delta=true",
    "?index=true&datetime=2020-04-01",
    f"/memento/20200301000000/{KEY}",
    f"/timemap/json/{KEY}",
    "/dump?datetime=2020-04-01",
    "/diff?from=2020-04-01",
    "/log",
    "/stats",
]


def test_head_agrees_with_get(year):
    for path in [*READS, f"?key={KEY}", f"/timegate/{KEY}", "?key=unknown"]:
        get, head = (
            year.client.open(year.base + path, method=method) for method in ("GET", "HEAD")
        )
        assert (head.status_code, dict(head.headers)) == (get.status_code, dict(get.headers))
        assert head.data == b""


def test_an_etag_gives_304_until_the_answer_changes(year):
    def statuses():
        return [year.get(path, headers={"If-None-Match": tags[path]}).status_code for path in READS]

    tags = {path: year.get(path).headers["ETag"] for path in READS}
    assert set(statuses()) == {304}
    assert year.get(READS[0], "text/turtle").headers["ETag"] != tags[READS[0]]

    year.push(":s :p 33, 34 .", "2020-03-01", update="true")
    year.push(":s :p 7 .", "2020-07-01")
    year.push(":t :p 1 .", "2020-02-01", key=f"{EX}t")
    assert set(statuses()) == {200}


@sqlite_only
def test_public_reads_allow_cors_and_expose_the_memento_headers(year):
    response = year.client.get(url("20200301"))
    preflight = year.client.options(
        url("20200301"), headers={"Access-Control-Request-Method": "GET"}
    )

    assert response.access_control_allow_origin == preflight.access_control_allow_origin == "*"
    assert {"Memento-Datetime", "Link"} <= set(response.access_control_expose_headers)
    assert "Accept-Datetime" in preflight.access_control_allow_headers
