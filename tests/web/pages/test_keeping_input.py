"""Pages keep what the visitor chose or typed, and say what is true."""

import io
import re
from html import unescape

import pytest
from playwright.sync_api import expect

from tests import services
from tests.support import EX, day, load, sqlite_only
from tests.terms.test_term_index import PREFIXES
from tests.web.pages.browser import audit, browsing, sign_in
from tests.web.pages.conftest import PASSWORD, link, visible

pytestmark = sqlite_only

REFUSALS = ("ERR_UPLOAD_FILE_CHANGED", "status of 401")


@pytest.fixture
def three(archive, repo):
    for number in (1, 2, 3):
        text = "".join(f":c{n} a owl:Class ." for n in range(number))
        load(archive, repo, PREFIXES + text, day(number), name=f"v{number}")


@pytest.mark.parametrize("query", ["from=@v2&to=@v3", "to=@v2", "from=&to=@v2", "from=@v1"])
def test_the_form_for_two_times_repeats_the_comparison(three, stranger, query):
    first = stranger.get(f"/owner/data/diff?{query}&view=statements")
    form = first.text.partition("Or any two times")[2].partition("</form>")[0]
    fields = dict(re.findall(r'name="(\w+)".*?value="(.*?)"', form))
    again = stranger.get("/owner/data/diff", query_string=fields)
    assert link(again, "RDF Patch") == link(first, "RDF Patch") is not None


def test_a_changed_time_in_that_form_counts(three, stranger):
    url = "/owner/data/diff?shown_from=2020-01-02T00:00:00.0Z&from=2020-01-01T00:00"
    assert "Changes from v1 to" in stranger.text(url)


def test_a_filter_keeps_the_beginning(three, stranger):
    html = stranger.get("/owner/data/diff?from=&to=@v3").text
    url = unescape(re.search(r'href="([^"]*kind=[^"]*)#changes"', html)[1])
    assert "Changes from the beginning to v3" in stranger.text(url)
    assert 'id="changes"' in stranger.get(url).text


def test_history_before_the_first_change(three, stranger):
    response = stranger.get("/owner/data/history?until=1990-01-01")
    assert "nothing this early" in visible(response)
    assert link(response, "the whole history") == "/owner/data/history?until="


def test_amendments_are_linked_without_a_release(repo, stranger):
    assert link(stranger.get("/owner/data/releases"), "amendments")


def test_a_dry_run_keeps_the_form(repo, me):
    file = (io.BytesIO(f"<{EX}a> <{EX}p> 1 .".encode()), "2020-01-01.ttl")
    response = me.post("/owner/data/upload", files=file, dry_run="on", message="First try")
    assert 'value="First try"' in response.text and 'name="dry_run">' in response.text


def test_a_dry_run_names_the_box_that_the_real_upload_needs(three, me):
    file = (io.BytesIO(f"<{EX}a> <{EX}p> 1 .".encode()), "2021-01-01.ttl")
    result = visible(me.post("/owner/data/upload", files=file, dry_run="on"))
    assert "Allow it to delete most resources" in result.partition("Upload it for real")[0]


def test_a_crawl_shows_its_seeds_and_asks_before_removal(repo, me, everwas, web):
    everwas("crawl", repo, "-", stdin=(uri := web.site().serve("/a", "<> :p 1 .")))
    response = me.get("/owner/data/crawls/1")
    assert f"starts from {uri}" in visible(response)
    assert re.search('name="sure"[^>]*required', response.text)
    assert "Snapshots URIs 1 1" in (dynamics := me.text("/owner/data/dynamics"))
    assert not re.search(r":\d\d\.\d", dynamics)


@pytest.mark.slow
def test_from_search_to_the_past(archive, repo, everwas, stranger):
    person = '<https://schema.org/Person> rdfs:label "Person" . :x rdfs:label "schema org person" .'
    load(archive, repo, f'{PREFIXES} {person} :dodo rdfs:label "Dodo" .', day(1))
    load(archive, repo, PREFIXES + person, day(2))
    everwas("index")
    found = stranger.get("/api/-/search?q=schema.org Person").json["results"]
    assert found[0]["uri"] == "https://schema.org/Person"
    entity = stranger.get(f"/-/entity?uri={EX}dodo")
    assert 'class="timeline"' in entity.text and "As it was on" in entity.text
    assert '"Dodo"' in stranger.client.get(link(entity, "Turtle")).text
    slip = stranger.get("/-/search?q=dodo&repository=owner/dta")
    assert slip.status_code == 404 and 'value="owner/dta"' in slip.text


@pytest.mark.slow
def test_an_upload_survives_an_edit_a_dry_run_and_an_ended_login(settings, repo, me, tmp_path):
    path = tmp_path / "2020-01-01.ttl"
    path.write_text("broken")
    with services.serving(settings) as address, browsing(address, also=REFUSALS) as page:
        sign_in(page, address, me)
        page.goto(f"/{repo}/upload")
        page.get_by_label("Files").set_input_files(path)
        page.get_by_label("Message").fill("Typed once")
        page.get_by_label("Only show").check()
        upload, problem = page.get_by_role("button", name="Upload"), page.locator(".notice.bad")
        upload.click()
        expect(problem).to_contain_text("Line 1")
        path.write_text(f"<{EX}a> <{EX}p> 1 .")
        upload.click()
        expect(problem).to_contain_text("has changed since you chose it")
        page.get_by_label("Files").set_input_files([])
        page.get_by_label("Files").set_input_files(path)
        upload.click()
        expect(page.get_by_text("Nothing was stored.")).to_be_visible()
        audit(page)
        page.context.clear_cookies()
        upload.click()
        expect(problem).to_contain_text("no longer signed in")
        me.client.delete_cookie("everwas")
        me.sign_in("owner", PASSWORD)
        sign_in(page, address, me)
        upload.click()
        expect(page.get_by_role("heading", name="Archived")).to_be_visible()
    assert "Typed once" in me.text(f"/{repo}/releases")
