"""Identifiers, stems and prefixes, and what an entity is called."""

import socket
import ssl

import pytest
import trustme

from app.fetch import transport
from tests.local_web import respond
from tests.support import EX, run_due_jobs, sqlite_only

OBO = "http://purl.obolibrary.org/obo/"
OVERLAPS, ADAMS = f"{OBO}RO_0002131", "http://www.wikidata.org/entity/Q42"
GIST = "https://w3id.org/semanticarts/ns/ontology/gist/Person"

pytestmark = sqlite_only


def test_an_identifier_finds_its_term_first_in_each_spelling(index):
    index.put(
        f"""<{OVERLAPS}> rdfs:label "overlaps" . <{ADAMS}> rdfs:label "Douglas Adams" .
            <{GIST}> rdfs:label "Human" . :Person rdfs:label "Person" .
            <{OBO}BFO_0000050> rdfs:label "part of" .
            :note rdfs:label "RO 0002131 Q42 gist Person" ."""
    )
    index.update()
    spellings = {
        OVERLAPS: ["RO:0002131", "RO_0002131", "ro:0002131", "obo:RO_0002131", f"<{OVERLAPS}>"],
        f"{OBO}BFO_0000050": ["BFO 0000050", "0000050", "BFO:00000", f"{OBO[7:]}BFO_0000050"],
        ADAMS: ["Q42", "wd:Q42", ADAMS, ADAMS.replace("http:", "https:")],
        GIST: ["gist:Person"],
    }
    for uri, names in spellings.items():
        assert {name: index.found(name)[0] for name in names} == dict.fromkeys(names, uri)


@pytest.mark.parametrize(
    ("typed", "found"),
    [("overlap", [":a"]), ("Goeth", [":b"]), ("johann wolf", [":b"]), ("goethes", [":b"])],
)
def test_words_match_by_stem_and_the_last_by_its_beginning(index, typed, found):
    index.put(':a rdfs:label "overlaps" . :b rdfs:label "Johann Wolfgang Goethe" .')
    index.update()
    assert index.found(typed) == found


def test_among_equal_labels_the_described_and_linked_comes_first(index):
    stubs = " ".join(f':s{n} rdfs:label "Douglas Adams"; :about :z .' for n in range(80))
    index.put(f'{stubs} :z rdfs:label "Douglas Adams"; rdfs:comment "Writer"; a :Person .')
    index.update()
    assert index.found("Douglas Adams")[0] == ":z"


def test_an_obo_definition_describes_and_an_inferred_label_names(index, trusted):
    index.put(":name rdfs:subPropertyOf rdfs:label .", repo=trusted, key=EX)
    index.put(f':a :name "Inferred"; <{OBO}IAO_0000115> "Defined" .')
    index.update()
    hit = index.get("search", q="inferred").json["results"][0]
    assert (hit["label"], hit["description"]) == ("Inferred", "Defined")


def test_a_page_starts_with_the_label_and_type_however_much_else_is_said(index):
    index.put(f':a :a {", ".join(map(str, range(700)))}; rdfs:label "Found"; a :Kind .')
    index.update()
    page = index.client.get(f"/-/entity?uri={EX}a").text
    assert "Found" in page.partition("<h1")[2].partition("</h1>")[0]
    assert page.index("Kind") < page.index(">10<")


def test_the_canonical_iri_is_the_alias_that_is_described_and_linked_to(index):
    index.put(
        """<http://z.org/it> rdfs:label "Thing"; a :Kind; owl:sameAs <http://a.org/dead> .
           :other :p <http://z.org/it> ."""
    )
    index.update()
    assert index.found("thing") == ["http://z.org/it"]


def test_twins_that_a_permanent_redirect_joins_are_one_entity(index, archive, web, monkeypatch):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    monkeypatch.setattr(transport, "_tls", lambda: trusting)
    authority.issue_cert("127.0.1.50").configure_cert(
        tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    )
    site = web.site("127.0.1.50")
    plain, secure = (f"{site.url}/doc".replace("http", scheme) for scheme in ("http", "https"))

    def accept_either():
        connection, address = site.server.socket.accept()
        is_tls = connection.recv(1, socket.MSG_PEEK) == b"\x16"
        return tls.wrap_socket(connection, server_side=True) if is_tls else connection, address

    def answer(request):
        if isinstance(request.connection, ssl.SSLSocket):
            text = '<#it> <http://www.w3.org/2000/01/rdf-schema#label> "Twin" .'
            respond(request, 200, text, content_type="text/turtle")
        else:
            respond(request, 301, location=secure)

    site.server.get_request, site.routes["/doc"] = accept_either, answer
    index.put(f":a :knows <{plain}#it> .")
    index.client.post("/api/-/ping", data={"url": plain})
    run_due_jobs(archive)
    index.update()

    found = index.get("entity", uri=f"{plain}#it").json
    assert (found["uri"], found["aliases"]) == (f"{secure}#it", [f"{plain}#it"])
    assert [one["how"] for one in found["links"]] == ["redirect"]
    assert [one["subject"] for one in found["inlinks"]] == [f"<{EX}a>"]


def test_the_page_finds_a_prefixed_name_and_offers_the_other_scheme(index):
    index.put('<http://xmlns.com/foaf/0.1/Person> rdfs:label "Somebody" .')
    index.update()
    assert "Somebody" in index.client.get("/-/search?q=foaf:Person").text
    typed = "/-/search?q=https://xmlns.com/foaf/0.1/Person"
    assert "Somebody" in index.client.get(typed, follow_redirects=True).text
