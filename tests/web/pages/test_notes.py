import re

import pytest
from playwright.sync_api import expect

from app.archive.reports import backlinks
from app.web.pages import releases
from tests import services
from tests.notes.conftest import KNOWN
from tests.notes.test_kinds import rule
from tests.support import EX, day, load, sqlite_only
from tests.web.pages.browser import audit, browsing
from tests.web.pages.conftest import link, visible

COMMON = """:part rdfs:label 'part of' ; a owl:ObjectProperty ; owl:propertyChainAxiom (:in :part) .
    :Organ a owl:Class ; rdfs:label 'organ' . :Kidney rdfs:label 'kidney' ; rdfs:subClassOf :Organ .
    :Nephron rdfs:label 'nephron' ; rdfs:seeAlso :Gill ;
        skos:definition 'A %s of the kidney that filters' ;
        rdfs:subClassOf [ owl:onProperty :part ; owl:someValuesFrom %s ] .
    [] a owl:Axiom ; owl:annotatedSource :Kidney ; owl:annotatedProperty rdfs:subClassOf ;
        owl:annotatedTarget :Organ ; rdfs:comment '%s' .
"""  # fmt: skip
GILL = ":Gill a owl:Class ; rdfs:label '<b>gill</b>' . "


@pytest.fixture(autouse=True)
def _released(archive, repo):
    old = COMMON % ("tube", ":Organ", "doubtful") + GILL + rule(":p", ":q", ":r")
    new = COMMON % ("unit", ":Kidney", "certain") + rule(":q", ":p", ":r")
    load(archive, repo, KNOWN + old, day(1), name="v1")
    load(archive, repo, KNOWN + new, day(2), name="v2")


def marked(response):
    return [re.sub("<.*?>", "", one) for one in re.findall("<mark>(.*?)</mark>", response.text)]


def test_compare_opens_with_the_verdict_and_marks_what_differs(stranger):
    response = stranger.get("/owner/data/diff?from=@v1&to=@v2")
    text = visible(response)

    assert "Changes from v1 to v2" in text
    assert "All 1 deleted 1 constrained 1 redefined 2 other" in text
    assert "subclass of − part of some organ + part of some kidney" in text
    assert {"tube", "unit", "organ", "kidney"} <= set(marked(response))
    assert "<b>gill" not in response.text
    assert "_:" not in text
    assert "1 Jan 2020" in stranger.text(link(response, "<b>gill</b>"))


@sqlite_only
def test_counts_filter_and_statements_are_one_click_away(stranger):
    response = stranger.get("/owner/data/diff")

    assert "nephron" not in stranger.text(link(response, "1 deleted"))
    raw = stranger.text(link(response, "Statements"))
    assert "subclass of − part of some organ + part of some kidney" in raw
    assert "subclass of organ :Organ − rdfs:comment doubtful + rdfs:comment certain" in raw
    assert stranger.get("/owner/data/diff?kind=renamed").status_code == 400


def test_owl_reads_as_owl_on_a_resources_page(stranger):
    def page(name):
        return stranger.text(f"/owner/data?key={EX}{name}")

    assert "subclass of part of some kidney" in page("Nephron")
    assert "property chain :in then part of" in page("part")
    assert "subclass of organ :Organ rdfs:comment certain" in page("Kidney")
    assert "What pointed to it subclasses kidney" in page("Organ")
    assert "in axioms of nephron" in page("Kidney")
    assert "in axioms of nephron" not in page("Kidney&datetime=@v1")


def test_a_deleted_term_keeps_its_label_and_leads_to_its_last_memento(stranger):
    response = stranger.get(f"/owner/data?key={EX}Nephron")

    assert "<b>gill</b> :Gill (deleted)" in visible(response)
    assert stranger.get(link(response, "<b>gill</b>")).status_code == 200
    assert "<h1><bdi>&lt;b&gt;gill" in stranger.get(f"/owner/data?key={EX}Gill").text
    assert link(stranger.get("/owner/data"), "<b>gill</b>")


@sqlite_only
def test_a_large_repository_says_that_it_lists_no_backlinks(stranger, monkeypatch):
    monkeypatch.setattr(backlinks, "MAX_STATEMENTS", 5)

    assert "too large to list" in stranger.text(f"/owner/data?key={EX}Organ")


def test_releases_show_their_severity_and_each_has_a_page(stranger, monkeypatch):
    monkeypatch.setattr(releases, "_PATIENCE", -1)
    (later, _) = re.findall('data-fill="(.*?)"', stranger.get("/owner/data/releases").text)
    assert stranger.text(later.replace("&amp;", "&")).startswith("breaking 1 deleted")
    monkeypatch.undo()

    response = stranger.get("/owner/data/releases")
    assert re.search("v2 .* breaking 1 deleted.* v1 .* additive 6 added", visible(response))
    release = stranger.get(link(response, "v2"))
    assert "Since v1" in visible(release)
    assert "1 deleted" in stranger.client.get(link(release, "Markdown")).text
    assert b"certain" in stranger.client.get(link(release, "Turtle")).data


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize(
    "options", [{}, {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}]
)
def test_in_chromium(settings, options):
    with services.serving(settings) as address, browsing(address, **options) as page:

        def click(name):
            page.get_by_role("link", name=name, exact=True).first.click()
            audit(page)

        page.goto("/owner/data")
        for name in ("Releases", "v2", "1 constrained", "nephron", "kidney", "Compare"):
            click(name)
        page.get_by_label("Earlier release").select_option(label="the beginning")
        page.get_by_label("Later release").select_option(label="v1 (1 Jan 2020)")
        page.get_by_role("button", name="Compare releases").click()
        expect(page.get_by_role("link", name="6 added")).to_be_visible()
        page.go_back()
        click("Statements")
