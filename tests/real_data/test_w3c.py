"""The W3C's syntax test suites, through the Push API."""

import pyoxigraph as ox
import pytest

from app.rdf import syntax as syntaxes
from tests import services
from tests.support import canonical, sqlite_only

SUITES = {
    "rdf-n-triples": (syntaxes.NTRIPLES, 70),
    "rdf-n-quads": (syntaxes.NQUADS, 87),
    "rdf-turtle": (syntaxes.TURTLE, 313),
    "rdf-trig": (syntaxes.TRIG, 356),
    "rdf-xml": (syntaxes.RDFXML, 166),
}
LISTED = """
    PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
    PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
    SELECT ?type ?action ?result {
        ?manifest mf:entries/rdf:rest*/rdf:first ?test .
        ?test a ?type ; mf:action ?action OPTIONAL { ?test mf:result ?result }
    }
"""


@pytest.fixture(scope="module")
def suites(tmp_path_factory):
    return services.unpack("w3c-rdf11.tar.xz", tmp_path_factory.mktemp("w3c")) / "rdf11"


@sqlite_only
@pytest.mark.parametrize("suite", SUITES)
def test_positive_tests_come_back_isomorphic_and_negative_ones_are_refused(api, suites, suite):
    syntax, count = SUITES[suite]
    base = f"https://w3c.github.io/rdf-tests/rdf/rdf11/{suite}/"
    manifest = ox.Store()
    manifest.load(path=suites / suite / "manifest.ttl", base_iri=base)
    tests = list(manifest.query(LISTED))

    def content(node):
        return (suites / suite / node.value.removeprefix(base)).read_bytes()

    def passes(kind, action, result):
        key = action.value
        status = api.put(content(action), syntax.media_type, key).status_code
        if "Negative" in kind.value:
            return status == 400
        if result:
            expected = content(result)
        else:
            quads = ox.parse(
                content(action), ox.RdfFormat.from_extension(syntax.name), base_iri=key
            )
            expected = ox.serialize(quads, format=ox.RdfFormat.N_QUADS)
        if status != 200 or canonical(api.get(key=key).data) != canonical(expected):
            return False
        written = api.get(key=key, accept=syntax.media_type).data
        return api.put(written, syntax.media_type, key).json["changed"] is False

    assert len(tests) == count
    assert [test["action"].value for test in tests if not passes(*test)] == []
