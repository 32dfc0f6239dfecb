"""Notes on each adjacent pair of RO's and schema.org's releases, against SPARQL over the files."""

import json
from itertools import pairwise

import pyoxigraph as ox
import pytest

from tests import services
from tests.support import sqlite_only

PREFIXES = {
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "schema": "http://schema.org/",
    "oio": "http://www.geneontology.org/formats/oboInOwl#",
    "swrl": "http://www.w3.org/2003/11/swrl#",
    "dc": "http://purl.org/dc/elements/1.1/",
    "dct": "http://purl.org/dc/terms/",
}
TERMS = "SELECT DISTINCT ?s { ?s ?p ?o FILTER isIRI(?s) FILTER NOT EXISTS { ?s a swrl:Variable } }"
DEPRECATED = """SELECT DISTINCT ?s {
    { ?s owl:deprecated ?flag FILTER (STR(?flag) = "true") } UNION { ?s schema:supersededBy ?new }
    UNION { ?s rdfs:subPropertyOf oio:ObsoleteProperty }
    UNION { ?s rdfs:subClassOf oio:ObsoleteClass }
}"""  # fmt: skip
LABELS = "SELECT ?s (STR(?label) AS ?o) { ?s rdfs:label|dc:title|dct:title ?label }"
PARENTS = "SELECT ?s ?o { ?s rdfs:subClassOf|rdfs:subPropertyOf ?o FILTER isIRI(?o) }"


def answers(path):
    store = ox.Store()
    form = ox.RdfFormat.RDF_XML if path.suffix == ".owl" else None
    store.extend(ox.parse(path=path, format=form, lenient=True))
    return [
        {tuple(term.value for term in row) for row in store.query(query, prefixes=PREFIXES)}
        for query in (TERMS, DEPRECATED, LABELS, PARENTS)
    ]


@sqlite_only
@pytest.mark.parametrize(("name", "pattern"), [("ro", "v*.owl"), ("schemaorg", "*.nt")])
def test_every_adjacent_pair(everwas, api, repo, tmp_path, name, pattern):
    folder = services.unpack(f"{name}.tar.xz", tmp_path) / name
    files = sorted(folder.glob(pattern), key=lambda path: path.stem)
    for year, path in enumerate(files, 1900):
        everwas("import", repo, path, "--lenient", "--datetime", f"{year}-01-01")
    seen = set()

    for year, (old, new) in enumerate(pairwise(map(answers, files)), 1901):
        notes = api.get("/notes", to=f"{year}-01-01").json
        listed = {
            kind: {c["uri"] for c in notes["changes"] if c["kind"] == kind}
            for kind in notes["counts"]
        }
        # Which terms are the same under a new IRI is a judgement. The rest follows from it.
        moves = {c["uri"]: c["new"][0] for c in notes["changes"] if c["kind"] == "relocated"}
        assert all((a,) in old[0] - new[0] and (b,) in new[0] - old[0] for a, b in moves.items())
        old = [{tuple(moves.get(one, one) for one in row) for row in rows} for rows in old]
        kept = {s for (s,) in old[0] & new[0]}
        expected = {
            "added": {s for (s,) in new[0] - old[0]},
            "deleted": {s for (s,) in old[0] - new[0]},
            "deprecated": {s for (s,) in new[1] - old[1]} & kept,
            "relabelled": {s for s, _ in old[2] ^ new[2]} & kept,
            "moved": {s for s, _ in old[3] ^ new[3]} & kept,
        }
        assert {kind: listed.get(kind, set()) for kind in expected} == expected, files[year - 1900]
        seen |= listed.keys()

    assert seen >= expected.keys()
    of_files = json.loads(everwas("notes", "--files", *files[-2:], "--json").stdout)
    assert of_files["changes"] == notes["changes"]


def test_renames_and_a_quiet_release_of_real_vocabularies(everwas, tmp_path):
    folder = services.unpack("vocabularies.tar.xz", tmp_path) / "vocabularies"

    def notes(name, old, new):
        files = (folder / name / f"{one}.rdf" for one in (old, new))
        return json.loads(everwas("notes", "--files", *files, "--json", "--lenient").stdout)

    assert notes("uat", "1.1.0", "2.0.0")["counts"]["relocated"] >= 1700
    assert notes("uat", "5.0.0", "5.1.0")["severity"] == "notable"
    assert notes("ric-o", "1.0.2", "1.1")["counts"]["relocated"] == 6
