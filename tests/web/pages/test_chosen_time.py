"""The release or comparison that a visitor has chosen stays with them from page to page."""

import re
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import html5lib
import pytest

from tests.support import EX, day, load, sqlite_only
from tests.terms.test_term_index import PREFIXES
from tests.web.pages.conftest import link

pytestmark = sqlite_only

TO_THE_PRESENT = {"Back to now", "Latest", "the archived documents", "Open the comparison"}
TIMES = {"datetime", "date", "to", "from"}


@pytest.fixture
def three(archive, repo):
    for number in (1, 2, 3):
        below = "".join(f":c{n} rdfs:subClassOf :top ." for n in range(number))
        text = f'{PREFIXES} :top a owl:Class ; rdfs:label "Top {number}" . {below}'
        load(archive, repo, text, day(number), name=f"v{number}")


def choice_of(response):
    shown = re.search(r'<span class="chosen">(.*?) <a ', response.text)
    return shown and re.sub("<.*?>", "", shown[1])


def fields_of(form):
    """What a browser sends if the visitor changes nothing."""
    for field in form.iter():
        if field.tag == "select":
            options = list(field.iter("option"))
            chosen = [one for one in options if one.get("selected") is not None]
            yield field.get("name"), (chosen or options[:1])[-1].get("value")
        elif field.tag == "textarea":
            yield field.get("name"), field.text or ""
        elif field.tag == "input" and field.get("type") == "checkbox":
            if field.get("checked") is not None:
                yield field.get("name"), "on"
        elif field.tag == "input" and field.get("type") != "file":
            yield field.get("name"), field.get("value", "")
    if (button := form.find(".//button")) is not None and button.get("name"):
        yield button.get("name"), button.get("value", "")


def ways_on(response):
    """The text, URL and posted fields of each link and form that stays in the repository."""
    for one in html5lib.parse(response.text, namespaceHTMLElements=False).iter():
        if one.tag != "form" and not (str(one.tag).split("}")[-1] == "a" and one.get("href")):
            continue
        target = urlsplit(urljoin(response.request.url, one.get("href") or one.get("action", "")))
        query, posted = target.query, None
        if one.get("method") == "post":
            posted = dict(fields_of(one))
        elif one.tag == "form":
            query = urlencode(list(fields_of(one)))
        if target.path.startswith("/owner/data"):
            text = "a form" if one.tag == "form" else "".join(one.itertext()).strip()
            yield text, f"{target.path}?{query}", posted


@pytest.mark.parametrize(
    ("start", "choice"),
    [
        ("?datetime=@v2", "As of v2"),
        ("?date=2020-01-02", "As of 2 Jan 2020"),
        ("/diff?from=@v1&to=@v2", "Comparing v1 with v2"),
        ("/diff?from=&to=@v2", "Comparing the beginning with v2"),
    ],
)
@pytest.mark.slow
def test_no_link_or_form_loses_the_choice(three, repo, me, everwas, web, start, choice):
    """Only a link that names another time, or says that it leads to the present, may change it."""
    uri = web.site().serve("/a", "<> :p 1 .")
    everwas("profile", "add", repo, uri)
    everwas("profile", "update", repo, uri)
    everwas("crawl", repo, "-", stdin=web.site().serve("/b", "<> :p 1 ."))
    first = me.get(f"/owner/data{start}")
    assert choice_of(first) == choice
    pending, seen, paths = [first], set(), set()
    while pending:
        source = pending.pop()
        paths.add(source.request.path.removeprefix("/owner/data"))
        for text, url, posted in ways_on(source):
            mark = url, posted and tuple(sorted(posted)), posted and posted.get("action")
            is_removal = posted and (url.count("/remove") or posted.get("action") == "remove")
            if mark in seen or is_removal:
                continue
            seen.add(mark)
            page = me.client.open(
                url, method="POST" if posted else "GET", data=posted, follow_redirects=True
            )
            where = f"{text!r} on {source.request.url}, to {url}"
            assert page.status_code < 500 and not page.headers.get("Everwas-Warning"), where
            if 'aria-label="Repository"' not in page.text:
                assert posted, where  # a form that was left empty may be refused
            elif choice_of(page) == choice:
                pending.append(page)
            elif text not in TO_THE_PRESENT:
                named = TIMES & dict(parse_qsl(urlsplit(url).query)).keys()
                assert named and choice_of(page) and (text != "a form" or "/diff" in url), where
                is_half = choice_of(page) == "As of v2" and "/diff" not in url
                assert not (choice.startswith("Comparing") and is_half), where
    assert paths >= {
        *(
            "",
            "/history",
            "/releases",
            "/releases/edit",
            "/releases/remove",
            "/amendments",
            "/diff",
        ),
        *("/diff", "/query", "/cite", "/terms", "/notifications", "/upload", "/settings"),
        *("/sources", "/watches", "/profiles", "/profiles/1", "/crawls", "/crawls/1"),
    }


def test_a_comparison_marks_the_hierarchy_and_comes_back(three, stranger):
    overview = stranger.get(link(stranger.get("/owner/data/diff?from=@v1&to=@v2"), "Overview"))
    assert f"{EX}c1 added" in stranger.text(link(overview, "2 subclasses of Top 2"))
    follow = stranger.get(link(overview, "Follow"))
    assert "Changes from v1 to v2" in stranger.text(link(follow, "Compare"))
    assert choice_of(stranger.get(link(follow, "Back to now"))) is None


def test_compare_keeps_the_direction_and_the_present(three, stranger):
    back = link(stranger.get("/owner/data/diff?from=@v3&to=@v1"), "Overview")
    assert choice_of(stranger.get(back)) == "Comparing v3 with v1"
    page = html5lib.parse(stranger.get("/owner/data/diff?from=@v1").text, "etree", False)
    assert dict(fields_of(page.find(".//form")))["to"] == ""


def test_renaming_a_release_does_not_choose_it(three, me):
    for query, choice in [("", None), ("?datetime=@v1", "As of v1")]:
        form = link(me.get(f"/owner/data/releases{query}"), "Rename")
        assert choice_of(me.get(me.post(form, name="v3").location)) == choice


def test_now_can_be_picked_again_for_a_query(three, stranger):
    sent = stranger.post("/owner/data/query?datetime=@v1", query="ASK {}", datetime="")
    assert "datetime" not in sent.location


def test_without_scripts_a_release_can_be_picked_after_a_date(three, stranger):
    page = html5lib.parse(stranger.get("/owner/data?date=2020-01-02").text, "etree", False)
    fields = dict(fields_of(page.find(".//form[@role='search']")))
    for picked, choice in [("@v1", "As of v1"), ("", None)]:
        sent = stranger.get("/owner/data", query_string=fields | {"datetime": picked})
        assert choice_of(sent) == choice


def test_links_that_name_no_other_time_keep_a_date_and_a_typed_comparison(three, stranger):
    compare = stranger.get("/owner/data/diff?date=2020-01-02", follow_redirects=True)
    term = stranger.get(f"/owner/data?key={EX}c0&date=2020-01-02")
    for url in (link(compare, "Notes"), link(term, "As text, BibTeX or a bundle")):
        assert choice_of(stranger.get(url)) == "As of 2 Jan 2020"
    overview = stranger.get("/owner/data?datetime=2020-01-02&since=2020-01-01")
    assert choice_of(stranger.get(link(overview, "Read its notes"))) == "Comparing v1 with v2"
    assert "selected>v2 (" in overview.text and f"{EX}c2" not in overview.text


@pytest.mark.parametrize("path", ["?since=junk", "/sources?datetime=junk"])
def test_a_choice_that_is_no_time_is_refused(three, stranger, path):
    assert stranger.get(f"/owner/data{path}").status_code == 400
