# ruff: noqa: F811

from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from app.derived_files import QUERY_STORES
from tests import services
from tests.copies.conftest import fill
from tests.support import EX, KEY, sqlite_only
from tests.web.pages.browser import audit, browsing
from tests.web.pages.conftest import link, stranger, visible  # noqa: F401

pytestmark = sqlite_only

PAGE = "/owner/data/query"
VALUE = f"SELECT ?value {{ <{KEY}> <{EX}p> ?value }}"
# The caret belongs under the character after the ¶.
MISTAKES = {
    "SELECT * {\n  ?s ¶rdfs:label ?o }": "Put PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>",
    "SELECT * { ?s ¶:p ?o }": f"Put PREFIX : <{EX}>",
    "SELECT * ¶{\n ?s ?p ?o OPTIONAL { ?o ?q '}' } # }": "This { is never closed with }",
    "¶SELEC * { ?s ?p ?o }": "Did you mean SELECT?",
    "PREFIX a: <a:> ¶DELETE WHERE { ?s ?p ?o }": "read-only",
    "PREFIX s: <s:>\nSELECT * { ?a a s:Service\n ¶?b ?c ?d }": "Is a dot or a semicolon missing",
    "SELECT * { ¶SERVICE <http://127.0.1.9/> { ?s ?p ?o } }": "SERVICE is not allowed",
    'SELECT * { ?s ?p ¶"abc }': "never closed with its quotation mark",
    "SELECT ¶COUNT(*) { ?s ?p ?o }": "(COUNT(?x) AS ?result)",
    "SELECT ?a¶, ?b { ?a ?b ?c }": "',' cannot come here",
    'SELECT * { ?s ?p "é😀" ¶?x . }': "'?x' cannot come here",
    "SELECT * { ?s a ¶Thing }": "'Thing' is not a keyword",
    "SELECT * { ?s ?p ?o }¶}": "'}' cannot come here",
    "SELECT * { ?s ?p ¶<a b> }": "not a valid IRI",
    "SELECT * { ?s ?p ?o FILTER(?o > ¶) }": "')' cannot come here",
    "SELECT * { ?s ?p ?o } LIMIT¶": "ends too early",
    "SELECT ?s (COUNT(*) AS ?n) { ?s ?p ?o }¶": "must be in GROUP BY",
    "ASK { ?s a ¶http://ex.test/Thing }": "between < and >",
    "ASK { FILTER(1 > 0 ¶AND 2 > 1) }": "Use &&.",
    "ASK FROM NAMED <dump?datetime=@v1>\n{ GRAPH <dump?datetime=@v1> { ?s ?p ¶} }": "cannot come",
}


def test_a_mistake_gets_a_sentence_its_line_and_a_caret_before_anything_is_loaded(api, settings):
    fill(api)
    for marked, said in MISTAKES.items():
        before, _, after = marked.partition("¶")
        error = api.get("/sparql", query=before + after).json["error"]
        sentence, line, caret = error["message"].split("\n")
        start = before.rpartition("\n")[2]

        assert said in sentence, marked
        assert (error["line"], line) == (before.count("\n") + 1, start + after.partition("\n")[0])
        assert caret == " " * len(start) + "^", marked
    assert QUERY_STORES.entries(settings) == []


@pytest.mark.slow
def test_the_page_offers_the_missing_prefixes(api, stranger):
    fill(api)
    text = "SELECT ?o { :s :p ?o MINUS { ?o rdfs:label 1 } }"
    assert "Add the missing prefixes" in stranger.get(f"{PAGE}?query={quote(text)}").text

    sent = stranger.post(PAGE, query=text, add_prefixes="")

    assert "Result o 3 1 row" in stranger.text(sent.location)


@pytest.mark.slow
def test_a_release_stays_chosen_although_that_day_has_a_later_one(api, stranger):
    api.dump(":s :p 1 .", "2020-01-01T10:00:00Z", name="morning")
    api.dump(":s :p 2 .", "2020-01-01T18:00:00Z", name="evening")
    page = stranger.get(f"{PAGE}?datetime=@morning").text
    assert '<option value="2020-01-01T10:00:00.0Z" selected>morning' in page
    assert 'name="date" type="date" value=""' in page
    assert "/api/owner/data/at/2020-01-01T10:00:00.0Z/sparql" in page

    sent = stranger.post(PAGE, query=VALUE, datetime="2020-01-01T10:00:00.0Z", date="")

    assert "in morning value 1" in stranger.text(sent.location)


@pytest.mark.slow
def test_from_decides_the_heading_and_from_named_alone_keeps_the_chosen_time(api, stranger):
    fill(api)
    own = VALUE.replace("{", "FROM <dump?datetime=@v1> {")
    pattern = f"<{KEY}> ?p ?new GRAPH ?g {{ <{KEY}> ?p ?old }}"
    both = f"SELECT * FROM NAMED <dump?datetime=@v1> {{ {pattern} }}"

    assert "times that the query names value 1" in stranger.text(
        f"{PAGE}?datetime=@v2&query={quote(own)}"
    )
    page = stranger.get(f"{PAGE}?datetime=@v2&query={quote(both)}")
    assert "1 row" in visible(page)
    assert ",2,1," in stranger.get(link(page, "CSV")).text


@pytest.mark.slow
@pytest.mark.parametrize("over", ["", "releases"])
def test_a_long_query_runs_and_its_result_can_be_downloaded(over, api, stranger):
    fill(api)
    form = {"query": f"{VALUE} # {'long ' * 2000}", "datetime": "@v2", "over": over}

    assert 'name="download" value="csv"' in stranger.post(PAGE, **form).text
    assert stranger.post(PAGE, **form, download="csv").text.endswith("2\r\n")
    assert "262,144 bytes" in stranger.post(PAGE, query="#" * 300_000).text


@pytest.mark.slow
def test_what_is_typed_while_a_series_runs_stays(api, settings):
    fill(api)
    digits = " ".join(f"VALUES ?x{n} {{ 0 1 2 3 4 5 6 7 8 9 }}" for n in range(6))
    digits += " VALUES ?y { 1 2 3 4 5 }"  # to outlast the page's wait on a fast machine too
    slow = f"SELECT (COUNT(*) AS ?n) {{ {digits} FILTER(STRLEN(SHA1(STR(?x1))) > ?x5) }}"
    with services.serving(settings) as address, browsing(address) as page:
        page.goto(PAGE)
        page.get_by_label("SPARQL", exact=True).fill(slow)
        page.get_by_label("Run it").select_option("changes")
        page.get_by_role("button", name="Run").click()
        expect(page.get_by_role("heading", name="Running the series")).to_be_visible(timeout=30_000)
        page.get_by_label("SPARQL", exact=True).fill("ASK {}")

        expect(page.get_by_role("heading", name="Result over time")).to_be_visible(timeout=120_000)

        page.wait_for_timeout(2500)  # after which the Refresh header would have acted
        expect(page.get_by_label("SPARQL", exact=True)).to_have_value("ASK {}")
        audit(page)
