"""Whatever changes, and however it is stored, each statement of the diff is in one change."""

from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app import times
from app.archive.read import history
from app.archive.reports import exports
from app.archive.repositories import repos
from app.archive.split.splitter import By
from app.notes import archived
from app.notes.compare import Comparison
from tests.notes.conftest import KNOWN, json_of, notes_of, told
from tests.support import day, load, sqlite_only

TERMS = st.sampled_from([":A", ":B", ":C", "<https://ex.test/A>", "<https://ex.test/B>"])
TEXTS = st.sampled_from(["'a'", "'a'@en", "'b'@en", "'b'@de"])
SHAPES = [
    "{s} a owl:Class .",
    "{s} rdfs:label {t} .",
    "{s} skos:definition {t} .",
    "{s} owl:deprecated true .",
    "{s} owl:versionInfo {t} .",
    "{s} rdfs:subClassOf {o} .",
    "{s} skos:broader {o} .",
    "{s} skos:narrower {o} .",
    "{s} :p {t}, {o} .",
    ":g {{ {s} :p {t} }}",
    "{s} rdfs:subClassOf [ owl:onProperty :p ; owl:someValuesFrom {o} ] .",
    "{s} :p _:x{n} . _:x{n} :p _:x{n}, {t} .",
    "{s} skosxl:prefLabel :label .",
    ":label skosxl:literalForm {t} .",
    "{s} skosxl:altLabel [ skosxl:literalForm {t} ; :p {o} ] .",
    "[] a owl:Axiom ; owl:annotatedSource {s} ; owl:annotatedProperty rdfs:subClassOf ;"
    "  owl:annotatedTarget {o} ; rdfs:comment {t} .",
    "[] a swrl:Imp ; rdfs:label {t} ; swrl:body ([ swrl:classPredicate {s} ; swrl:argument1 :x ]) ;"
    "  swrl:head ([ swrl:classPredicate {o} ; swrl:argument1 :x ]) .",
    "[] :p {t} .",
]
PIECES = st.lists(st.tuples(st.sampled_from(SHAPES), TERMS, TERMS, TEXTS), max_size=7)


def text(pieces):
    said = (shape.format(s=s, o=o, t=t, n=n) for n, (shape, s, o, t) in enumerate(pieces))
    return ":anchor :p 0 . " + " ".join(said)


@pytest.mark.slow
@sqlite_only
def test_changes_partition_the_diff(archive, owner):
    numbers = count()

    @settings(max_examples=250)
    @given(PIECES, PIECES, PIECES, st.sampled_from([{}, {}, {"by": By.GRAPH}, {"key": "whole"}]))
    def check(kept, gone, come, options):
        repo = repos.add(archive.database, owner, f"r{next(numbers)}")
        old, new = text(kept + gone), text(kept + come)
        load(archive, repo, KNOWN + old, day(1), **options)
        load(archive, repo, KNOWN + new, day(2), **options)
        with history.reading(archive, repo) as past:
            patches = list(exports.diff(past, day(1), times.END))
            with archived.states_of(past, day(1), times.END) as states:
                changes = [one for _, own in Comparison(states).changes() for one in own]
            with archived.between(past, day(1), times.END) as notes:
                found = json_of(notes)

        for side in ("removed", "added"):
            assert sorted(s for one in changes for s in getattr(one, side)) == sorted(
                s for one in patches for s in getattr(one, side)
            )
        with notes_of(old, new) as of_files:
            if "narrower" not in old + new:  # its unchanged uses are read only if one has changed
                assert told(found) == told(json_of(of_files))

    check()
