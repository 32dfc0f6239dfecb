"""The W3C's JSON-LD 1.1 suites, toRdf and html, through storage."""

import io
import json

import pytest

from app.errors import BadDocument
from app.rdf import nquads, parse
from app.rdf import syntax as syntaxes
from app.web.inputs import params
from tests import services
from tests.support import canonical, sqlite_only

BASE = "https://w3c.github.io/json-ld-api/tests/"
EXCEPTIONS = {
    "They are for JSON-LD 1.0, and Everwas reads 1.1": (
        "c029 e026 e071 e115 e116 ep02 er21 er24 er32 er42 tn01"
    ),
    "They need an option: generalized RDF, expandContext, rdfDirection or one script only": (
        "0118 e075 e077 di09 di10 di11 di12 r002"
    ),
    "A text's direction is kept, as in RDF 1.2, where they drop it": "di02 di04 di05 di06",
    "An invalid or relative IRI or tag is refused, where they drop its statement": (
        "e060 e111 e112 li12 li14 wf01 wf02 wf03 wf04 wf05 wf07"
    ),
    "JSON or a page that gives no statement is refused, lest it empty a resource": (
        "e003 e019 r006 r007"
    ),
    "A key's fragment that names no JSON-LD script is no error, and all scripts are read": "r011",
    "pyoxigraph does not carry a type map's scoped context into a nested node": "c013",
    "pyoxigraph keeps the dot segments of a reference that begins with //": "e062",
    "Its input belongs to the suite for expansion, and is not among these files": "er56",
}


@pytest.fixture(scope="module")
def suites(tmp_path_factory):
    return services.unpack("w3c-jsonld.tar.xz", tmp_path_factory.mktemp("w3c")) / "w3c-jsonld"


@sqlite_only
@pytest.mark.parametrize(
    ("suite", "syntax", "count"), [("toRdf", syntaxes.JSONLD, 467), ("html", syntaxes.RDFA, 20)]
)
def test_all_but_the_listed_tests_pass(api, suites, monkeypatch, suite, syntax, count):
    manifest = json.loads((suites / f"{suite}-manifest.jsonld").read_bytes())
    tests = {t["@id"][2:]: t for t in manifest["sequence"] if "jld:ToRDFTest" in t["@type"]}

    def context(url):
        """In the place of the W3C's server."""
        path = suites / url.removeprefix(BASE)
        if not (
            url.startswith(BASE) and path.is_file() and "@context" in json.loads(path.read_bytes())
        ):
            raise BadDocument(f"{url} is no context.")
        return url, path.read_bytes()

    monkeypatch.setattr(params, "context_loader", lambda *_: context)

    def passes(name, test):
        path, key = suites / test["input"].partition("#")[0], f"urn:test:{name}"
        if not path.exists():
            return False
        base = test.get("option", {}).get("base", BASE + test["input"])
        status = api.put(path.read_bytes(), syntax.media_type, key, base=base).status_code
        if "jld:NegativeEvaluationTest" in test["@type"]:
            return status == 400
        if status != 200 or "expect" not in test:
            return status == 200
        try:
            expected = parse.Document(
                io.BytesIO((suites / test["expect"]).read_bytes()), syntaxes.NQUADS
            )
            statements = parse.read(expected, 1 << 20).statements
        except BadDocument:
            return False
        return canonical(api.get(key=key).data) == canonical(nquads.join(statements))

    listed = {name for names in EXCEPTIONS.values() for name in names.split()}
    assert len(tests) == count
    assert {name for name, test in tests.items() if not passes(name, test)} == listed & {*tests}
