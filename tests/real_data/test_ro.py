"""All 60 tags of the OBO Relation Ontology (the OBO Foundry, CC0), from git and from a folder."""

import csv
from collections import Counter, defaultdict
from copy import copy
from functools import cache

import pyoxigraph as ox
import pytest

from app import times
from app.archive.read import history
from app.archive.repositories import repos
from bench.git import build
from tests import services
from tests.archive.write.conftest import send
from tests.support import sqlite_only

SOURCE = ox.NamedNode("http://www.w3.org/2002/07/owl#annotatedSource")


def triples(data, form):
    return {
        (quad.subject, quad.predicate, quad.object) for quad in ox.parse(data, form, lenient=True)
    }


def is_blank(term):
    return isinstance(term, ox.BlankNode)


def canonical(graph):
    """By RDFC-1.0, which is slow for a whole ontology, and so for each connected part of it."""
    around, parts = defaultdict(set), Counter()
    for triple in graph:
        nodes = list(filter(is_blank, triple))
        for node in nodes:
            around[node].add(triple)
        if not nodes:
            parts[triple] += 1
    while around:
        pending, part = [next(iter(around))], set()
        for node in pending:
            for triple in around.pop(node, ()):
                part.add(triple)
                pending += filter(is_blank, triple)
        dataset = ox.Dataset(ox.Quad(*triple) for triple in part)
        dataset.canonicalize(ox.CanonicalizationAlgorithm.RDFC_1_0)
        parts[frozenset(dataset)] += 1
    return parts


def annotations(graph):
    """For each named source, what the axioms about it say, but for their blank nodes."""
    said, found = defaultdict(set), defaultdict(Counter)
    for subject, predicate, value in graph:
        if is_blank(subject) and not is_blank(value):
            said[subject].add((predicate, value))
    for subject, predicate, value in graph:
        if predicate == SOURCE and not is_blank(value):
            found[value.value][frozenset(said[subject])] += 1
    return found


@cache
def annotations_in(state):
    return annotations(triples(state, ox.RdfFormat.N_QUADS))


@sqlite_only
def test_every_tag_comes_back_with_its_axioms_in_their_terms(everwas, archive, api, repo, tmp_path):
    folder = services.unpack("ro.tar.xz", tmp_path) / "ro"
    with (folder / "tags.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    files = {row["tag"]: (folder / row["file"]).read_bytes() for row in rows}
    seconds = {row["tag"]: int(times.parse_time(row["committed"]).timestamp()) for row in rows}
    build(tmp_path / "git", ((seconds[tag], {"ro.owl": files[tag]}, tag) for tag in files))

    everwas("import-git", repo, tmp_path / "git", "--tags", "*", "--lenient")

    releases = {one["name"]: one["datetime"] for one in api.get("/releases").json["releases"]}
    assert releases.keys() == files.keys()
    assert len(releases) == 60
    for tag, data in files.items():
        graph = triples(data, ox.RdfFormat.RDF_XML)
        exported = triples(api.get("/dump", datetime=f"@{tag}").data, ox.RdfFormat.N_QUADS)
        assert canonical(exported) == canonical(graph), tag
        with history.reading(archive, repo) as past:
            states = dict(past.descriptions(times.parse_time(releases[tag])))
        expected = annotations(graph)
        for term, own in expected.items():
            assert annotations_in(states[term])[term] == own, (tag, term)
    assert sum(own.total() for own in expected.values()) == 363
    for term, own in expected.items():
        assert annotations_in(api.get(key=term).data)[term] == own


@sqlite_only
@pytest.mark.slow
def test_the_folder_gives_a_release_for_each_file_and_so_do_its_diffs(
    everwas, archive, api, owner, repo, tmp_path
):
    folder = services.unpack("ro.tar.xz", tmp_path) / "ro"

    told = everwas("import", repo, folder, "--lenient").output

    assert "ro-edit.owl" in told  # it has no date, and is left out
    files = {path.name: path for path in folder.rglob("v*.owl")}
    releases = {one["name"]: one["datetime"] for one in api.get("/releases").json["releases"]}
    assert releases.keys() == files.keys()
    replica, before = copy(api), "0001-01-01"
    replica.base = f"/api/{repos.add(archive.database, owner, 'replica')}"
    for name, time in reversed(releases.items()):
        dump = api.get("/dump", datetime=f"@{name}").data
        graph = triples(files[name].read_bytes(), ox.RdfFormat.RDF_XML)
        assert canonical(triples(dump, ox.RdfFormat.N_QUADS)) == canonical(graph), name

        diff = api.get("/diff", from_=before, to=time).data
        send(replica, diff, before := time, strict="true", lenient="true")
        assert replica.get("/dump", datetime=time).data == dump, name
