"""A repository's overview, its hierarchy and its tabs."""

import json
import re
from html import unescape

import pytest
from playwright.sync_api import expect

from app.archive.repositories import metadata, repos
from app.derived_files import NOTE_SUMMARIES
from app.notes import summary_cache
from tests import services
from tests.support import EX, day, load, sqlite_only
from tests.terms.test_term_index import PREFIXES
from tests.web.pages.browser import audit, browsing
from tests.web.pages.conftest import link, visible

SHARED = f"""{PREFIXES}
:Vehicle a owl:Class ; rdfs:label "Vehicle" . <http://other.test/Bare> a owl:Class .
:Cycle rdfs:subClassOf :Vehicle ; rdfs:label "Cycle" . :Cart rdfs:subClassOf :Vehicle .
"""


@pytest.fixture
def vocabulary(archive, repo):
    first = ':Tandem rdfs:subClassOf :Vehicle ; rdfs:label "Tandem" .'
    second = """:Tandem rdfs:subClassOf :Cycle ; rdfs:label "Tandem" . :Cart owl:deprecated true .
        :Trike rdfs:subClassOf :Cycle ; rdfs:label "Trike" ."""
    load(archive, repo, SHARED + first, day(1), name="2020-01-01_1.0.ttl")
    load(archive, repo, SHARED + second, day(2), name="2020-01-02_2.0.ttl")


def tabs(response):
    bar = re.search(r'aria-label="Repository">(.*?)</nav>', response.text, re.S)[1]
    return {name: unescape(url) for url, name in re.findall(r'href="(.*?)".*?>(\w+)<', bar)}


@sqlite_only
def test_the_overview_says_what_the_dataset_is(vocabulary, archive, repo, stranger):
    title = "Bikes </script><b>"
    metadata.change(archive.database, repo, {"title": title, "license": "javascript:x"})
    summary_cache.prepare(archive, repo)
    assert NOTE_SUMMARIES.entries(archive.settings)
    response = stranger.get("/owner/data")
    markup = json.loads(re.search(r'ld\+json">(.*?)</script>', response.text)[1])

    assert (markup["@type"], markup["name"], markup["version"]) == ("Dataset", title, "2.0")
    assert stranger.get(markup["distribution"][0]["contentUrl"]).status_code == 200
    assert 'href="javascript' not in response.text and "data-fill" not in response.text
    text = visible(response).partition("All resources")[0]
    assert "The latest release is 2.0" in text and "Classes Vehicle" in text
    assert "Bare" not in text


@sqlite_only
def test_without_a_description_the_data_says_what_it_is(vocabulary, archive, repo, stranger):
    assert f"A vocabulary of classes, mostly under {EX} ." in stranger.text("/owner/data")
    header = """@prefix dct: <http://purl.org/dc/terms/> . :v a owl:Ontology ;
        dct:description "Räder"@de, "All <b>about</b> bikes"@en ;
        dct:license <https://creativecommons.org/licenses/by-sa/3.0/> ."""
    load(archive, repo, SHARED + header, day(3))
    response = stranger.get("/owner/data")
    assert "All <b>about</b> bikes" in visible(response) and "<b>about" not in response.text
    assert link(response, "CC BY-SA 3.0") == "https://creativecommons.org/licenses/by-sa/3.0/"


@sqlite_only
def test_a_term_of_owl_is_not_called_deleted(archive, repo, stranger):
    load(archive, repo, PREFIXES + ":a a owl:Class . owl:Class a rdfs:Class .", day(1))
    load(archive, repo, PREFIXES + ":a a owl:Class .", day(2))
    assert "deleted" not in stranger.text(f"/owner/data?key={EX}a")


@sqlite_only
def test_records_are_listed_by_class(archive, repo, stranger):
    load(archive, repo, ":a a :Town . :b a :Town . :c a :River .", day(1))
    response = stranger.get("/owner/data")
    assert f"By class {EX}Town 2 {EX}River 1" in visible(response)
    assert f"2 resources. Read more . {EX}a {EX}b" in stranger.text(link(response, f"{EX}Town"))


@sqlite_only
def test_the_hierarchy_marks_changes_and_a_term_shows_its_ancestors(vocabulary, stranger):
    url = f"/owner/data/terms?since=2020-01-01T12:00:00&term={EX}"
    assert re.search("Tandem moved .* Trike added", stranger.text(f"{url}Cycle"))
    assert "Cart newly deprecated" in stranger.text(f"{url}Vehicle")
    assert "Vehicle Cycle Tandem" in stranger.text(f"/owner/data?key={EX}Tandem")
    assert "Vehicle Tandem" in stranger.text(f"/owner/data?key={EX}Tandem&date=2020-01-01")
    assert "no such term at this time" in stranger.text(f"{url}Trike&date=2020-01-01")
    assert stranger.get("/owner/data/terms?kind=x").status_code == 400


@sqlite_only
def test_marks_go_by_stated_parents_and_tell_a_new_iri(archive, repo, stranger):
    top = PREFIXES + ":Top a owl:Class . :Same rdfs:subClassOf :Top, :Late . "
    old = ':Left rdfs:subClassOf :Top, :Out . :v1 rdfs:subClassOf :Top ; rdfs:label "Van" .'
    new = ':Left rdfs:subClassOf :Top . :v2 rdfs:subClassOf :Top ; rdfs:label "Van" .'
    load(archive, repo, top + old + ":Gone rdfs:subClassOf :Top .", day(1))
    load(archive, repo, top + new + ":Late a owl:Class .", day(2))
    url = f"/owner/data/terms?term={EX}Top"

    since = stranger.text(f"{url}&since=2020-01-01")
    assert f"Van new IRI {EX}v2 {EX}Left moved {EX}Same Everwas" in since
    assert f"{EX}Gone deleted later" in stranger.text(f"{url}&date=2020-01-01&since=2020-01-02")


@sqlite_only
@pytest.mark.parametrize(("label", "typed"), [("Łódź", "lodz"), ("中华人民共和国", "人民")])
def test_labels_of_other_scripts_are_found(archive, repo, stranger, label, typed):
    load(archive, repo, f'{PREFIXES} :x rdfs:label "{label}" .', day(1))
    assert f"best matches by label {label}" in stranger.text(f"/owner/data?q={typed}")


@sqlite_only
def test_a_header_with_markup_gives_its_text_and_a_name_beats_an_iri(archive, repo, stranger):
    text = '"<p>Bikes &amp; more</p>"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>'
    header = f""":v a owl:Ontology ; rdfs:label "V" ; rdfs:comment {text} ;
        <http://purl.org/dc/terms/publisher> :q1 ;
        <http://purl.org/dc/elements/1.1/publisher> "The Council" ."""
    load(archive, repo, PREFIXES + header, day(1))
    assert '"auto">Bikes &amp; more</p>' in stranger.get("/owner/data").text
    assert "Publisher The Council" in stranger.text("/owner/data")


@sqlite_only
def test_an_address_of_the_api_without_its_prefix_says_so(vocabulary, stranger):
    assert "The API has /api/owner/data/dump." in visible(stranger.get("/owner/data/dump"))


@sqlite_only
def test_labels_are_found_in_a_private_repository(archive, owner, me, stranger):
    vault = repos.add(archive.database, owner, "vault", private=True)
    load(archive, vault, PREFIXES + ':x1 rdfs:label "Hidden gem" .', day(1))
    assert "Hidden gem" in me.text("/owner/vault?q=gem")
    assert "ld+json" not in me.get("/owner/vault").text
    assert stranger.get("/owner/vault/terms").status_code == 404


@sqlite_only
def test_visitors_see_only_tabs_that_have_something(api, me, stranger, everwas, repo, web):
    api.client.put(
        f"/api/owner/data?key={EX}a",
        data=f"<{EX}a> <{EX}p> 1 .",
        headers=api.auth | {"Content-Type": "text/turtle"},
    )
    assert list(tabs(stranger.get("/owner/data"))) == [
        "Overview",
        "History",
        "Compare",
        "Query",
        "Follow",
    ]
    assert link(me.get(tabs(me.get("/owner/data"))["Sources"]), "Start a crawl")
    everwas("profile", "add", repo, web.site().serve("/a", "<> :p 1 ."))
    sources = stranger.get(tabs(stranger.get("/owner/data"))["Sources"])
    assert link(sources, "See the profiles") and not link(sources, "Start a crawl")


@sqlite_only
@pytest.mark.slow
def test_a_short_name_is_still_seen_as_a_link(archive, owner, settings):
    repos.add(archive.database, owner, "o")
    with services.serving(settings) as address, browsing(address) as page:
        page.goto("/owner/o")
        audit(page)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_browsing_the_hierarchy_in_chromium(vocabulary, settings, width):
    options = {"viewport": {"width": width, "height": 740}}
    with services.serving(settings) as address, browsing(address, **options) as page:
        page.goto("/owner/data")
        expect(page.get_by_role("link", name="Search", exact=True)).to_be_visible()
        audit(page)
        page.get_by_role("link", name="2 subclasses of Vehicle").click()
        page.get_by_label("Mark changes since").select_option(label="1.0 (1 Jan 2020)")
        page.get_by_role("button", name="Show").click()
        page.get_by_role("link", name="2 subclasses of Cycle").click()
        expect(page.get_by_text("moved", exact=True)).to_be_visible()
        audit(page)
        page.get_by_role("link", name="Manual").click()
        page.get_by_role("link", name="Pages", exact=True).click()
        audit(page)
