import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.crawl.ldspider import lines as ldspider
from tests.support import sqlite_only, trig

H = "http://www.w3.org/2006/http#"
INFO = "http://code.google.com/p/ldspider/ns#headerInfo"
INTEGER = "http://www.w3.org/2001/XMLSchema#integer"
DATA = f"""\
<http://a.test/doc#it> <http://ex.test/p> "caf\\u00E9" <http://a.test/doc> .
<http://b.test/d(x)> <http://ex.test/p> _:httpx3Ax2Fx2Fbxxbnode0 <http://b.test/d(x)> .
<http://a.test/doc> <{INFO}> _:header-77 <http://a.test/doc> .
_:header-77 <{H}responseCode> "200"^^<{INTEGER}> <http://a.test/doc> .
_:header-77 <{H}etag> "\\"v1\\"" <http://a.test/doc> .
<http://a.test/doc#it> <http://ex.test/p> <http://a.test/100%> <http://a.test/doc> .
"""
ANSWERS = [
    ("http://a.test/robots.txt", 404),
    ("http://a.test/id", 303),
    ("http://a.test/doc", 200),
    ("http://b.test/old", 301),
    ("http://b.test/d(x)", 200),
    ("http://b.test/gone", 410),
    ("http://b.test/ping", 302),
    ("http://b.test/pong", 302),
    ("http://c.test/a.jpg", 497),
    ("http://c.test/private", 498),
    ("http://c.test/page", 499),
]
LOGS = {
    "squid": "1578130200 340 127.0.0.1 TCP_MISS/{1} -1 GET {0} - NONE/- null\n",
    "common": '127.0.0.1 - - [04/Jan/2020:10:30:00 +0100] "GET {0}" {1} 318\n',
}
REDIRECTS = """\
<http://a.test/id> <http://a.test/doc> .
<http://a.test/doc> <http://a.test/doc.rdf> .
<http://b.test/old> <http://B.test/x/../d%28x%29> .
<http://b.test/ping> <http://b.test/pong> .
<http://b.test/pong> <http://b.test/ping> .
"""
ERRORS = """\
Jan 04, 2020 9:30:00 AM com.ontologycentral.ldspider.http.LookupThread run
WARNUNG: Exception java.net.UnknownHostException http://gone.test/d
Jan 04, 2020 9:30:00 AM com.ontologycentral.ldspider.hooks.error.ErrorHandlerLogger handleError
INFO: ERROR: gone.test: http://gone.test/d
INFO: ERROR: Read timed out: http://slow.test/d
INFO: ERROR: null: http://gone.test/robots.txt
"""
STATUSES = (
    "SELECT ?uri ?status { [] :hasSeedURI ?uri ; :hasLastResponse/http:statusCodeValue ?status }"
)


@pytest.fixture
def week(tmp_path, everwas, repo):
    def run(name, *options, log="squid", status=0, **changes):
        access = "".join(LOGS[log].format(*answer) for answer in ANSWERS)
        files = {"data": DATA, "access": access, "redirects": REDIRECTS, "stderr": ERRORS} | changes
        (folder := tmp_path / name).mkdir(exist_ok=True)
        for number, (file, text) in enumerate(files.items()):
            if text is not None:
                (folder / file).write_bytes(
                    text.encode() if number % 2 else gzip.compress(text.encode())
                )
        return everwas("import-ldspider", repo, folder, "--json", *options, status=status)

    return run


@pytest.mark.parametrize("log", LOGS)
def test_all_files_become_a_snapshot(week, api, ask, log):
    result = week("crawl", log=log)

    assert json.loads(result.stdout)["datetime"] == "2020-01-04T09:30:00Z"
    assert dict(ask(STATUSES)) == {
        "http://a.test/id": "200",
        "http://b.test/old": "200",
        "http://b.test/gone": "410",
        "http://b.test/ping": "302",
        "http://c.test/a.jpg": "705",
        "http://c.test/private": "701",
        "http://c.test/page": "200",
        "http://gone.test/d": "601",
        "http://slow.test/d": "604",
    }
    assert api.get(index="true").text == "http://a.test/doc\nhttp://b.test/d(x)\n"
    assert api.get(key="http://a.test/doc").text == (
        '<http://a.test/doc#it> <http://ex.test/p> "café" .\n'
        "<http://a.test/doc#it> <http://ex.test/p> <http://a.test/100%> .\n"
    )
    (seen,) = api.get("/observations", url="http://a.test/id").json["observations"]
    assert [hop["status"] for hop in seen["chain"]] == [303, 200]
    assert seen["chain"][1]["headers"] == {"etag": '"v1"'}
    assert "100%" in result.stderr


def test_weeks_in_any_order_give_changes_and_deletions_and_new_headers_or_labels_are_none(
    week, api
):
    later = DATA.replace("header-77", "header88").replace("bnode0", "bnode9").replace("v1", "v2")
    week("2020-01-18", data=later.replace("caf", "th"))
    week(
        "2020-01-04",
        data=DATA + "<a:s> <a:p> <a:o> <http://b.test/gone> .\n",
        access=None,
        redirects=None,
    )
    week("2020-01-11", data=later)

    assert [
        len(api.times(f"http://{key}")) for key in ("a.test/doc", "b.test/d(x)", "b.test/gone")
    ] == [2, 1, 2]
    assert [list(row.values()) for row in api.get("/dynamics").json["changes"]][-1] == [1, 1]
    assert "already" in week("2020-01-11", status=1).stderr


@sqlite_only
def test_missing_files_give_what_can_be_known_with_a_warning(week, ask):
    result = week("crawl", "--datetime", "2020-01-04", access=None, stderr=None, notes="Hello\n")

    assert all(
        words in result.stderr for words in ("No access log", "No standard error", "notes is none")
    )
    assert dict(ask(STATUSES)) == {
        "http://a.test/id": "200",
        "http://b.test/old": "200",
        "http://b.test/ping": "600",
    }


@sqlite_only
def test_a_broken_line_is_named_and_nothing_is_stored(week, api):
    assert "data: Line 7" in week("crawl", data=DATA + "<a:s> broken\n", status=1).stderr
    assert api.get("/stats").json["keys"] == 0


def test_an_imported_document_and_the_same_one_crawled_are_one_revision(week, crawl, web, api):
    url = web.site().serve("/a", ":s :p [ :q 1 ] .")
    data = b"\n".join(trig(f"<{url}> {{ :s :p _:x . _:x :q 1 }}")).decode()
    week("2020-01-04", data=data, access=None, redirects=None, stderr=None)
    crawl([url])

    assert len(api.times(url)) == 1
    assert api.get("/dynamics").json["changes"] == [{"changes": 0, "uris": 1}]


SAMPLE_LINES = [
    *(DATA + REDIRECTS + ERRORS).split("\n"),
    *(form.format(*ANSWERS[1]) for form in LOGS.values()),
]


@given(
    st.sampled_from(SAMPLE_LINES),
    st.integers(0, 120),
    st.text(st.characters(codec="utf-8") | st.sampled_from("\\u[/.9"), max_size=6),
)
def test_no_mangled_line_makes_a_reader_fail(line, position, insertion):
    mangled = line[:position] + insertion + line[position + 1 :]
    for read in (ldspider.access, ldspider.redirect, ldspider.failure, ldspider.header):
        if found := read(mangled):
            assert "://" in ldspider.spelling_of(found[0])


@sqlite_only
@pytest.mark.parametrize(
    "save",
    [
        lambda text: (text[-30:] + text).encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
    ],
    ids=["begun mid-line", "CR", "UTF-16"],
)
def test_a_log_as_tools_leave_it(everwas, repo, tmp_path, save):
    (folder := tmp_path / "week").mkdir()
    answers = [("http://a.test/a%2Fb", 200), ("http://a.test/a/b", 404), ("http://a.test/c", 500)]
    (folder / "log").write_bytes(save("".join(LOGS["squid"].format(*one) for one in answers)))

    assert "3 URIs" in everwas("import-ldspider", repo, folder).stdout


def quads(*names):
    return "".join(f'<a:s> <a:p> "1" <http://a.test/{name}> .\n' for name in names)


@sqlite_only
@pytest.mark.parametrize("tag", ["en us", "", "\\u65E5\\u672C", "en_", "1"])
def test_a_tag_that_cannot_be_mended_costs_only_its_document(week, api, tag):
    data = quads("doc", "odd") + f'<a:s> <a:p> "x"@{tag} <http://a.test/odd> .\n'
    data += '<a:s> <a:p> "\\"@ y"@en_us <http://a.test/doc> .\n'

    assert "a.test/odd was not read whole" in week("2020-01-04", data=data).stderr
    assert api.get(index="true").text == "http://a.test/doc\n"
    assert "@en-us" in api.get(key="http://a.test/doc").text


@sqlite_only
def test_a_document_that_broke_is_not_archived_and_one_that_was_tried_again_is(week, api):
    def lookup(name, thread):
        return f"INFO: lookup on http://a.test/{name} status 200 LT-{thread}:http://a.test/{name}\n"

    def timeout(name):
        return f"WARNING: Exception java.net.SocketTimeoutException http://a.test/{name}\n"

    size = f'_:header1 <{H}content-length> "200" <http://a.test/small> .\n'
    stderr = timeout("again") + lookup("again", 0) + lookup("cut", 0) + timeout("cut")
    stderr += lookup("broken", 0) + lookup("small", 1)
    stderr += "org.xml.sax.SAXParseException; lineNumber: 90; columnNumber: 900; Unclosed.\n"
    week("2020-01-04", data=size + quads("again", "cut", "broken", "small"), stderr=stderr)

    assert api.get(index="true").text.split() == ["http://a.test/again", "http://a.test/small"]


@sqlite_only
def test_only_a_document_that_was_parsed_can_have_become_empty(week, api):
    types = {"emptied": "application/rdf+xml", "page": "text/html", "unread": "text/turtle"}
    access = "".join(
        LOGS["squid"].format(f"http://a.test/{name}", 200).replace("null", media_type)
        for name, media_type in types.items()
    )
    week("2020-01-04", data=quads(*types))
    week("2020-01-11", data=quads("other"), access=access, stderr=None)
    week("2020-01-18", data=quads("other"), access=access)

    assert [len(api.times(f"http://a.test/{name}")) for name in types] == [2, 1, 1]
    assert api.get(key="http://a.test/emptied", datetime="2020-01-12-00:00:00").data
    assert api.get(key="http://a.test/emptied").data == b""


@sqlite_only
@pytest.mark.parametrize("links", [0, 9])
def test_the_log_of_rounds_is_neither_seeds_nor_redirects(week, ask, links):
    rounds = "<http://a.test/doc> .\n" + "<http://a.test/id> <http://b.test/gone> .\n" * links
    result = week("2020-01-04", vis=rounds + "# next round 1\n")
    found = dict(ask(STATUSES))

    assert "log of rounds" in result.stderr
    assert (found["http://a.test/id"], "http://a.test/doc" in found) == ("200", False)


@sqlite_only
def test_an_earlier_week_shows_that_a_later_one_has_ended_a_key(week, api):
    for name, status in (("2020-01-18", 404), ("2020-01-11", 503)):
        access = LOGS["squid"].format("http://a.test/id", status)
        week(name, data=None, redirects=None, access=access)
    week("2020-01-04")

    assert api.get(key="http://a.test/doc", datetime="2020-01-17-00:00:00").status_code == 200
    assert api.get(key="http://a.test/doc").status_code == 404
