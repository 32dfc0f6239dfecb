"""SPARQL and RDF clients, each used as its own manual says."""

import json
import urllib.request

import pytest
import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from SPARQLWrapper import JSON, SPARQLWrapper

from app.archive.repositories import repos
from tests.clients.conftest import node
from tests.support import EX, KEY, day, load, push

pytestmark = pytest.mark.slow

QUERY = "SELECT ?o { ?s ?p ?o }"


@pytest.fixture
def past(live):
    """Endpoints, and what each must answer."""
    for number, name in ((1, "first"), (10, "second"), (20, "third")):
        load(live.archive, live.repo, f':s :p "{name}" .', day(number), name=f"v{number}.0")
    return {f"{live.url}/at/2020-01-05/sparql": "first", f"{live.url}/at/@v10.0/sparql": "second"}


def test_python_clients_read_a_past_date_and_a_named_release_by_get(past):
    for endpoint, expected in past.items():
        wrapper = SPARQLWrapper(endpoint, returnFormat=JSON)
        wrapper.setQuery(QUERY)
        (row,) = wrapper.queryAndConvert()["results"]["bindings"]
        graph = rdflib.Graph(SPARQLStore(endpoint, method="GET"), "urn:x-rdflib:default")

        assert (wrapper.method, row["o"]["value"]) == ("GET", expected)
        assert [str(row.o) for row in graph.query(QUERY)] == [expected]


def test_comunica_finds_the_endpoint_of_a_past_date_and_of_a_private_named_release(live, past):
    def values(source):
        return [row["o"].strip('"') for row in json.loads(node("comunica-sparql", source, QUERY))]

    dated, named = past
    assert values(dated) == ["first"]
    assert values(f"{live.url}/sparql?datetime=2020-01-05") == ["first"]
    repos.update(live.archive.database, live.repo, private=True)
    named = named.replace("@", "%40")  # the command takes all before an @ for a user's name
    assert values(named.replace("//", f"//anyone:{live.token}@")) == ["second"]


def test_rdflib_parses_the_triples_of_named_graphs_and_can_still_have_their_names(live):
    push(live.archive, live.repo, ":s :p 1 . :g { :s :p 2 }")

    for url in (f"{live.url}/dump", f"{live.url}?key={KEY}", f"{live.url}/timegate/{KEY}"):
        assert {int(value) for value in rdflib.Graph().parse(url).objects()} == {1, 2}
    for url, form in ((f"{live.url}/dump", "trig"), (f"{live.url}/dump?format=nq", None)):
        dataset = rdflib.Dataset()
        dataset.parse(url, format=form)
        assert len(dataset.graph(rdflib.URIRef(f"{EX}g"))) == 1


def test_urllib_writes_a_graph_once_it_has_been_challenged(live):
    passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
    passwords.add_password(None, live.address, "admin", live.token)
    opener = urllib.request.build_opener(urllib.request.HTTPBasicAuthHandler(passwords))
    url = f"{live.url}/store?graph={EX}g"
    body = "".join(f"<{KEY}> <{EX}p> {number} .\n" for number in range(5000)).encode()

    with opener.open(urllib.request.Request(url, body, {"Content-Type": "text/turtle"})) as answer:
        assert answer.status == 201
    assert len(rdflib.Graph().parse(url)) == 5000
