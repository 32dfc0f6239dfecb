"""Finding present and past terms of the Relation Ontology (CC0) and schema.org (CC BY-SA 3.0)."""

import pyoxigraph as ox
import pytest

from app.archive.read import history
from app.archive.read.scan_revisions import walk
from app.discover.fulltext import search
from tests import services
from tests.support import sqlite_only

OBO, LABEL = "http://purl.obolibrary.org/obo/", "http://www.w3.org/2000/01/rdf-schema#label"


def last_labels(archive, repo):
    """Of the terms that live, and of those that were deleted."""
    labels, is_alive = {}, {}
    with history.reading(archive, repo) as past:
        for step in walk(past):
            is_alive[step.key] = step.state is not None
            if step.state is None:
                continue
            labels[step.key] = [
                quad.object.value
                for quad in ox.parse(step.state, ox.RdfFormat.N_QUADS, lenient=True)
                if (quad.subject.value, quad.predicate.value) == (step.key, LABEL)
            ]
    return (
        {key: own[0] for key, own in labels.items() if own and is_alive[key] == wanted}
        for wanted in (True, False)
    )


def share_first(archive, asked):
    first = [[hit.uri for hit in search.search(archive, q)[0][:1]] == [uri] for uri, q in asked]
    print(f"{sum(first)} of {len(first)}")
    assert len(first) > 500
    return sum(first) / len(first)


@sqlite_only
@pytest.mark.parametrize("name", ["ro", "schemaorg"])
def test_terms_are_found_and_every_deleted_one_by_its_last_label(
    everwas, archive, repo, tmp_path, name
):
    folder = services.unpack(f"{name}.tar.xz", tmp_path) / name
    everwas("import", repo, *(sorted(folder.glob("*.nt")) or [folder]), "--lenient")
    everwas("index")
    living, deleted = last_labels(archive, repo)

    missed = {
        uri: label
        for uri, label in deleted.items()
        if not any(
            uri in (h.uri, *h.aliases) for h in search.search(archive, label, history=True)[0]
        )
    }
    print(f"{len(deleted)} deleted")
    assert (missed, len(deleted) > 20) == ({}, True)
    if name == "ro":
        ids = {uri: uri.removeprefix(OBO) for uri in living if uri.startswith(OBO)}
        ids = {uri: one for uri, one in ids.items() if one.rpartition("_")[2].isdigit()}
        for spell in (str, lambda one: one.replace("_", ":"), OBO.__add__, "obo:".__add__):
            assert share_first(archive, [(uri, spell(one)) for uri, one in ids.items()]) >= 0.98
        assert share_first(archive, living.items()) >= 0.95
