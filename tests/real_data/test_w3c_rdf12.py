"""The W3C's syntax test suites for RDF 1.2, through a push and through an import."""

import pyoxigraph as ox
import pytest

from app.rdf import syntax as syntaxes
from tests import services
from tests.real_data.test_w3c import LISTED
from tests.support import canonical, lines, sqlite_only

SUITES = {
    "rdf-n-triples/syntax": (syntaxes.NTRIPLES, 29),
    "rdf-n-triples/c14n": (syntaxes.NTRIPLES, 41),
    "rdf-n-quads/syntax": (syntaxes.NQUADS, 27),
    "rdf-n-quads/c14n": (syntaxes.NQUADS, 41),
    "rdf-turtle/syntax": (syntaxes.TURTLE, 74),
    "rdf-turtle/eval": (syntaxes.TURTLE, 29),
    "rdf-trig/syntax": (syntaxes.TRIG, 35),
    "rdf-trig/eval": (syntaxes.TRIG, 25),
    "rdf-xml/eval": (syntaxes.RDFXML, 31),
}


@pytest.fixture(scope="module")
def suites(tmp_path_factory):
    return services.unpack("w3c-rdf12.tar.xz", tmp_path_factory.mktemp("w3c")) / "w3c-rdf12"


@sqlite_only
@pytest.mark.parametrize("suite", SUITES)
def test_positive_tests_come_back_isomorphic_and_negative_ones_are_refused(api, suites, suite):
    syntax, count = SUITES[suite]
    base = f"https://w3c.github.io/rdf-tests/rdf/rdf12/{suite}/"
    manifest = ox.Store()
    manifest.load(path=suites / suite / "manifest.ttl", base_iri=base)
    tests = list(manifest.query(LISTED))

    def content(node):
        return (suites / suite / node.value.removeprefix(base)).read_bytes()

    def passes(kind, action, result):
        key, text = action.value, content(action)
        pushed = api.put(text, syntax.media_type, key)
        if "Negative" in kind.value:
            return pushed.status_code == 400
        if result:
            expected = content(result)
        else:
            quads = ox.parse(text, ox.RdfFormat.from_extension(syntax.name), base_iri=key)
            expected = ox.serialize(quads, format=ox.RdfFormat.N_QUADS)
        stored = api.get(key=key).data
        if pushed.status_code != 200 or canonical(stored) != canonical(expected):
            return False
        if "C14N" in kind.value and b"_:" not in expected and lines(stored) != lines(expected):
            return False
        written = api.get(key=key, accept=syntax.media_type).data
        if api.put(written, syntax.media_type, key).json.get("changed") is not False:
            return False
        time = f"{1900 + len(imported)}-01-01"
        imported.append(key)
        headers = {"Content-Type": syntax.media_type}
        options = {"datetime": time, "base": key, "force": "true", "allow_empty": "true"}
        dumped = api.send("PUT", "/dump", text, headers, **options)
        assert dumped.status_code == 200, dumped.text
        return canonical(api.get("/dump", datetime=time).data) == canonical(expected)

    imported = []
    assert [test["action"].value for test in tests if not passes(*test)] == []
    assert len(tests) == count
