import io
import re
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import times
from app.archive.read import history
from app.archive.reports import browse
from app.archive.write.writer import writing
from app.rdf import nquads
from app.web.pages import diffs, repository
from app.web.render import patch_view
from tests.support import EX, KEY, PREFIXES, day, lines, sqlite_only, trig
from tests.web.pages.conftest import link, visible

LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
PAGE = f"/owner/data?key={KEY}"


@pytest.fixture
def years(api):
    for year, text in [(2018, "old"), (2020, "new"), (2022, "newest")]:
        data = f':s :says "the {text} words of this text" ; :see :t . :t {LABEL} "T of {year}" .'
        api.dump(data + ":gone :p 1 ." * (year == 2018), f"{year}-01-01", name=f"v{year}")
    return api


def test_the_past_and_what_changed_since_are_three_clicks_from_the_front_page(years, stranger):
    response = stranger.get("/")
    for text in ("owner/data", KEY, "1 Jan 2018"):
        response = stranger.get(link(response, text))

    then, since = visible(response).split("What has changed since")
    assert "the old words of this text" in then
    assert "newest" in since
    assert re.findall("<mark>(.*?)</mark>", response.text) == ["old", "newest"]


def test_labels_and_links_stay_at_the_same_date(years, stranger):
    response = stranger.get(link(stranger.get(f"{PAGE}&date=2019-06-01"), "T of 2018"))
    assert "As it was on 1 Jun 2019" in visible(response)


def test_labels_follow_the_readers_language(api, stranger):
    api.push(f':s {LABEL} "Vienna"@en, "Wien"@de-at, "Vienne"@fr .')
    german = stranger.client.get(PAGE, headers={"Accept-Language": "de-DE, en;q=0.5"})

    assert "<title>Wien" in german.text
    assert "<title>Vienna" in stranger.get(PAGE).text


def test_a_picked_date_includes_all_of_that_day(api, stranger):
    api.push(':s :p "afternoon" .', "2020-01-01T15:00:00Z")
    assert "afternoon" in stranger.text(f"{PAGE}&date=2020-01-01")


def test_previous_and_next_step_through_revisions_within_one_second(api, stranger):
    for fraction in (0, 2, 7):
        api.push(f':s :p "v{fraction}" .', f"2020-01-01T10:00:00.{fraction}Z")
    seen, url = [], PAGE
    while url:
        response = stranger.get(url)
        seen.append(re.search(r">v(\d)<", response.text)[1])
        url = link(response, "← Previous")

    assert seen == ["7", "2", "0"]


def test_a_deleted_or_too_early_resource_says_where_to_look(years, stranger):
    gone, early = stranger.get(f"/owner/data?key={EX}gone"), stranger.get(f"{PAGE}&date=2001-01-01")

    assert gone.status_code == early.status_code == 404
    assert "As it was on 1 Jan 2018" in stranger.text(link(gone, "what it said before"))
    assert "history begins on 1 Jan 2018" in visible(early)
    assert "see its timeline" in stranger.text(f"/owner/data?q={EX}gone")


def test_each_statements_age_is_that_of_its_unbroken_run(archive, repo, monkeypatch):
    def statement(name):
        return b'<a:s> <a:p> "%s, and enough text for a delta to be worth it" .' % name

    with writing(archive, repo) as writer:
        for n in range(250):
            names = [b"always", b"count %d" % n] + [b"back"] * (n != 30) + [b"late"] * (n >= 200)
            writer.record(
                day(1) + timedelta(hours=n), [(KEY, nquads.join(sorted(map(statement, names))))]
            )

    with history.reading(archive, repo) as past:
        memento = past.memento(KEY)
        ages = browse.ages(past, memento, lines(memento.state))
        monkeypatch.setattr(browse, "_MAX_REVISIONS_BACK", 100)
        limited = browse.ages(past, memento, lines(memento.state))

    hours = {b"always": 0, b"back": 31, b"late": 200, b"count 249": 249}
    assert ages.since == {statement(name): day(1) + timedelta(hours=n) for name, n in hours.items()}
    assert set(limited.since) == {statement(b"late"), statement(b"count 249")}
    assert day(2) < limited.horizon < limited.since[statement(b"late")]


@pytest.mark.parametrize("few", [0, 1000])
def test_resources_and_changes_are_filtered_and_paged_by_either_plan(
    api, stranger, monkeypatch, few
):
    monkeypatch.setattr(browse, "_CLUSTERING", few)
    monkeypatch.setattr(repository, "_RESOURCES", 2)
    monkeypatch.setattr(diffs, "_KEYS", 2)
    api.dump("".join(f":{name} :p 1 ." for name in ["a_1", "A_2", "a_3", "ab4", "b"]), "2020-01-01")
    api.dump(":a_1 :p 2 . :b :p 1 . :z :p 1 .", "2020-01-02")

    def listed(url, pattern):
        found = []
        while url:
            response = stranger.get(url)
            found += re.findall(pattern, response.text)
            url = link(response, "Next page")
        return found

    assert listed("/owner/data?q=a_&date=2020-01-01", rf"<bdi>{EX}(\w+)</bdi>") == [
        "A_2",
        "a_1",
        "a_3",
    ]
    assert listed("/owner/data/diff", r"<bdi>:(\w+)</bdi></a>\s*</h2>") == [
        "A_2",
        "a_1",
        "a_3",
        "ab4",
        "z",
    ]


def test_diffs_step_to_the_previous_and_next_change(years, stranger):
    for query in ("", f"&key={KEY}"):
        middle = stranger.get(f"/owner/data/diff?to=2021-06-01{query}")
        first, last = (
            stranger.get(link(middle, text)) for text in ("← Previous change", "Next change →")
        )

        assert "Changes on 1 Jan 2020 " in visible(middle)
        assert "v2018" in visible(first)
        assert "v2022" in visible(last)
        assert link(first, "← Previous change") is link(last, "Next change →") is None


def test_the_compare_form_as_filled_in_shows_the_same_change(api, stranger):
    api.push(':s :p "morning" .', "2020-01-01T09:00:00.5Z")
    api.push(':s :p "afternoon" .', "2020-01-01T15:00:00.5Z")
    form = re.findall(
        r'name="(from|to)" type="datetime-local" value="(.*?)"',
        stranger.get("/owner/data/diff").text,
    )

    assert re.search(
        "morning.*afternoon", visible(stranger.get("/owner/data/diff", query_string=dict(form)))
    )


def test_a_change_far_into_a_long_text_is_shown(api, stranger):
    for word in ("old", "new"):
        api.push(f':s :p "{"word " * 5000}{word}" .')
    assert re.findall("<mark>(.*?)</mark>", stranger.get("/owner/data/diff").text) == ["old", "new"]


@pytest.mark.slow
def test_every_link_on_every_page_leads_somewhere(years, me, everwas, web):
    everwas("profile", "add", "owner/data", uri := web.site().serve("/a", "<> <p> [ <q> 1 ] ."))
    everwas("profile", "update", "owner/data", uri)
    everwas("crawl", "owner/data", "-", stdin=f"{uri}\n{uri}/gone")
    years.push(":s :p [ :q ( 1 [] ) ] . :g { :s :p _:x, :t . :t :p _:x }", key=f"{EX}a b&c#é")
    years.push(":s :p 1 .", times.iso(times.BEGINNING), key="not an IRI")
    pending, seen = ["/"], {"/"}
    while pending:
        response = me.get(url := pending.pop(), follow_redirects=True)
        assert (
            response.status_code == 200
            or "It was deleted" in response.text
            or "this early" in response.text
        ), url
        for href in re.findall(r'(?:href|src)="(?:http://localhost)?(/[^"#]*)', response.text):
            href = href.replace("&amp;", "&")
            if href not in seen and "sign-" not in href:
                seen.add(href)
                pending.append(href)
    assert len(seen) > 100


@sqlite_only
def test_archived_text_stays_text_and_only_web_addresses_become_links(api, stranger):
    attack = "<img src=x onerror=alert(1)>"
    data = f'<{KEY}> {LABEL} "{attack}" ; <javascript:alert(1)> <data:,x>, <{EX}\\u0022x> .'
    api.put(data, lenient="true", m=attack)
    api.put("", key="javascript:alert(1)")

    for url in (
        PAGE,
        "/owner/data",
        "/owner/data/history",
        f"/owner/data/diff?key={KEY}",
        f"/{attack}",
    ):
        response = stranger.get(url)
        assert "<img src=x" not in response.text
        assert '"x"' not in response.text.replace('name="x"', "")
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    for url in (PAGE, "/owner/data?key=javascript:alert(1)"):
        assert re.findall(r'href="(?!/|#|http://)(.*?)"', stranger.get(url).text) == []
    assert "'self'" not in api.get(key=KEY, format="nq").headers["Content-Security-Policy"]


def test_a_browser_gets_a_page_at_a_mementos_url_and_a_program_gets_data(years, stranger):
    url = f"{years.base}/memento/20180101000000/{KEY}"
    java = {"Accept": "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2"}
    response = stranger.get(url)

    assert "the old words" in visible(response)
    assert response.mimetype == stranger.get(f"{url}x").mimetype == "text/html"
    assert response.headers["Memento-Datetime"] == "Mon, 01 Jan 2018 00:00:00 GMT"
    assert "accept" in response.vary
    assert stranger.client.get(url, headers=java).mimetype == "application/n-quads"


def test_a_large_description_is_paged(api, stranger):
    api.push(":s :p " + ", ".join(f'"value {n}"' for n in range(600)) + " .")
    first = stranger.get(PAGE)
    second = stranger.get(link(first, "Next page"))

    assert len(set(re.findall(r"value \d+", first.text + second.text))) == 600
    assert link(second, "Next page") is None


def test_creating_uploading_finding_and_deleting_without_scripts(me, stranger, api):
    assert me.post("/-/new", name="birds", description="Seen 100% wild").location == "/owner/birds"
    assert "curl -T dump.ttl" in me.text("/owner/birds")
    assert "add_header Link '<http://localhost/api/owner/birds/timegate/$scheme" in me.text(
        "/owner/birds"
    )

    def upload(*files):
        sent = [(io.BytesIO((PREFIXES + text).encode()), name) for name, text in files]
        return visible(me.post("/owner/birds/upload", files=sent))

    good = ("2020-01-01.ttl", ":a :p 1 .")
    assert "2020-01-02.ttl: Line 1" in upload(good, ("2020-01-02.ttl", ":a :p ."))
    assert "no date" in upload(good, ("latest.ttl", ":a :p 2 ."))
    assert re.search("1 created.*1 changed", upload(good, ("2020-01-02.ttl", ":a :p 2 .")))
    assert lines(api.client.get("/api/owner/birds/dump").data) == set(trig(":a :p 2 ."))
    upload(("2020-01-03.ttl", ":a :p 2 . :b :p 1 ."))
    assert "would mark 2 resources as deleted" in upload(("2020-01-04.ttl", ":other :p 1 ."))

    assert "owner/birds" in stranger.text("/?q=0%25 WILD")
    assert "No repository matches" in stranger.text("/?q=b_rds")
    assert me.post("/owner/birds/settings", action="delete", confirm="birds").status_code == 400
    me.post("/owner/birds/settings", action="delete", confirm="owner/birds")
    assert me.get("/owner/birds").status_code == 404


@given(st.text("ab .\n語", max_size=40), st.text("ab .\n語", max_size=40))
def test_marking_words_loses_no_text_and_leaves_the_same_unmarked(old, new):
    sides = patch_view.compare(patch_view.split_words(old), patch_view.split_words(new))

    assert ["".join(text for text, _ in side) for side in sides] == [old, new]
    assert len({"".join(text for text, changed in side if not changed) for side in sides}) == 1
