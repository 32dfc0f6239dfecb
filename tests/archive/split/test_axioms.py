import json
import lzma
import random
import re
from pathlib import Path

import pytest

from app.archive.dumps.imports import Import, Options
from app.archive.read import history
from app.archive.reports import exports
from app.archive.repositories import repos
from app.archive.split import blank_structures
from app.archive.split.splitter import DEFAULT_GRAPH_KEY, UNATTACHED_KEY_PREFIX, By
from app.archive.storage.archive import Archive
from app.archive.write import pushes
from app.errors import Conflict
from app.rdf import blank, nquads
from tests.support import (
    EX,
    PREFIXES,
    canonical,
    day,
    document,
    export,
    load,
    sqlite_only,
    trig,
)

OWL = """@prefix owl: <http://www.w3.org/2002/07/owl#> .
@prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
"""
SOME = "[ owl:onProperty :p ; owl:someValuesFrom :C ]"


def axiom(source=":T", predicate=":p", target=":A", node="[]", kind="Axiom", note=1):
    return (
        f"{node} a owl:{kind} ; owl:annotatedSource {source} ; owl:annotatedProperty {predicate} ;"
        f" owl:annotatedTarget {target} ; :note {note} . "
    )


CASES = {
    "annotation": (axiom(), "T"),
    "annotated annotation": (axiom(node="_:a") + axiom("_:a", ":note", 1, kind="Annotation"), "T"),
    "annotation of a header": (axiom(kind="Annotation"), "T"),
    "blank target": (axiom(target=SOME), "T"),
    "blank source": ("_:s owl:unionOf (:A :B) ; rdfs:subClassOf :T . " + axiom("_:s"), "T"),
    "copy of a blank source": (axiom(SOME, "rdfs:subClassOf", ":T"), "T"),
    "two sources": (axiom(":U, :T"), "T"),
    "reification": (
        "[] a rdf:Statement ; rdf:subject :T ; rdf:predicate :p ; rdf:object :A .",
        "T",
    ),
    "part of a reification": ("[] rdf:subject :T .", "T"),
    "reifier": ("_:r rdf:reifies <<( :T :p :A )>> ; :note 1 .", "T"),
    "nested triple term": ("_:r rdf:reifies <<( :T :p <<( :A :p _:x )>> )>> .", "T"),
    "reifier of a reifier": ("<< << :T :p :A >> :note 1 >> :note 2 .", "T"),
    "reifier of a general axiom": ("<< _:x rdfs:subClassOf :T >> :note 1 .", "T"),
    "disjoint classes": (f"[] a owl:AllDisjointClasses ; owl:members (:U {SOME} :T :T1) .", "T"),
    "disjoint properties": ("[] a owl:AllDisjointProperties ; owl:members (:U :T) .", "T"),
    "disjoint expressions": (f"[] owl:members ({SOME} [ owl:complementOf :T ]) .", "C"),
    "different": ("[] a owl:AllDifferent ; owl:distinctMembers (:U :T) .", "T"),
    "endless list": ("[] owl:members _:l . _:l rdf:first :T ; rdf:rest _:l .", "T"),
    "negation": (
        "[] owl:sourceIndividual :T ; owl:assertionProperty :A ; owl:targetIndividual :B .",
        "T",
    ),
    "negation of a blank": (
        "[] owl:sourceIndividual [] ; owl:assertionProperty :T ; owl:targetValue 1 .",
        "T",
    ),
    "general": (f"{SOME} rdfs:subClassOf :T .", "T"),
    "equivalence": (f"{SOME} owl:equivalentClass :T .", "T"),
    "two expressions": (f"[ owl:intersectionOf ({SOME} :T) ] rdfs:subClassOf {SOME} .", "T"),
    "nothing": (f"{SOME} rdfs:subClassOf owl:Nothing .", "C"),
    "only a property": (
        f"[ owl:onProperty :T ; owl:someValuesFrom owl:Thing ] rdfs:subClassOf {SOME} .",
        "T",
    ),
    "endless expression": ("_:x owl:unionOf (_:x) ; rdfs:subClassOf [ owl:oneOf (:T) ] .", "T"),
    "inverse": ("[ owl:inverseOf :T ] rdfs:domain :A .", "T"),
    "hangs from another": (":Z :cites _:a . " + axiom(node="_:a"), "Z"),
    "named axiom": (axiom(node=":Z"), "Z"),
    "named reifier": (":Z rdf:reifies <<( :T :p _:x )>> .", "Z"),
    "no axiom": ("[] :about :T ; :says <<( :T :p :A )>> .", None),
    "annotation of no axiom": (axiom("[]"), None),
    "literal source": (axiom('"T"'), None),
    "too long for a key": (axiom(":" + "T" * 3000), None),
}
TERM = OWL + ":T :p :A . "


def states(archive, repo, time):
    with history.reading(archive, repo) as past:
        return dict(past.descriptions(time))


def names(archive, repo, time):
    found = states(archive, repo, time)
    return {None if key.startswith(UNATTACHED_KEY_PREFIX) else key[len(EX) :] for key in found}


def switch(archive, repo, on=True):
    return repos.update(archive.database, repo, axioms_with_terms=on)


@pytest.fixture
def old(archive, repo):
    return switch(archive, repo, False)


@sqlite_only
def test_each_kind_of_axiom_goes_to_its_term_however_it_is_written(archive, repo):
    shuffler = random.Random(1)
    for number, (case, (text, term)) in enumerate(CASES.items()):
        time, statements = day(1).replace(minute=number), trig(OWL + text)
        load(archive, repo, OWL + text, time)
        assert names(archive, repo, time) == {term}, case
        assert canonical(export(archive, repo, time)) == canonical(nquads.join(statements)), case

        shuffler.shuffle(statements)
        again = re.sub(
            r"_:(\w+)", lambda node: f"_:x{node[1][::-1]}", b"".join(statements).decode()
        )
        assert not load(archive, repo, again.replace(" .", " .\n"), time).counts.resources, case


def test_editing_an_annotation_changes_its_term_and_a_push_of_that_changes_nothing(archive, repo):
    load(archive, repo, TERM + axiom(), day(1))
    counts = load(archive, repo, edited := TERM + axiom(note=2), day(2)).counts

    assert (counts.created, counts.changed, counts.deleted) == (0, 1, 0)
    assert pushes.push(archive, repo, EX + "T", trig(edited), day(3)).outcome.change is None
    with history.reading(archive, repo) as past:
        (patch,) = exports.diff(past, day(1), day(2), EX + "T")
        assert past.ledger().traits == 0
    assert any(b'"2"' in statement for statement in patch.added)


@sqlite_only
def test_graphs_and_single_keys_keep_their_axioms(archive, repo):
    load(
        archive,
        repo,
        f"{OWL} {axiom()} :g {{ {axiom()} }} _:g {{ {axiom()} }}",
        day(1),
        by=By.GRAPH,
    )
    assert names(archive, repo, day(1)) == {"g", None, DEFAULT_GRAPH_KEY[len(EX) :]}

    for number in (2, 3):
        load(archive, repo, OWL + axiom(note=number), day(number), key=EX + "k")
    assert states(archive, repo, day(3))[EX + "k"].count(b"\n") == 5


def test_a_partial_dump_with_only_an_axiom_adds_it_to_the_term(archive, repo):
    load(archive, repo, TERM + axiom(), day(1))
    more = OWL + "[] owl:members (:T :U) . "
    load(archive, repo, more + axiom(), day(2), partial=True)

    expected = canonical(nquads.join(trig(TERM + more + axiom())))
    assert canonical(export(archive, repo, day(2))) == expected
    for time in (day(2), day(3)):
        assert not load(archive, repo, more, time, partial=True).counts.resources
    assert not load(archive, repo, TERM + more + axiom(), day(4)).counts.resources


def test_a_switch_holds_only_for_releases_after_those_that_are_stored(archive, old):
    text = TERM + axiom()
    for number in (1, 3):
        load(archive, old, text, day(number))
    before = states(archive, old, day(3))
    switch(archive, old)

    for number in (1, 2, 3):
        assert not load(archive, old, text, day(number)).counts.resources
    moved = load(archive, old, text, day(4)).counts
    assert (moved.changed, moved.deleted) == (1, 1)
    assert switch(archive, old).axioms_apart_until == day(3)
    assert not load(archive, old, text).counts.resources
    assert states(archive, old, day(3)) == before
    assert (names(archive, old, day(3)), names(archive, old, day(4))) == ({"T", None}, {"T"})


def test_one_file_can_be_in_releases_on_both_sides_of_the_switch(archive, old):
    load(archive, old, text := TERM + axiom() + axiom(":U"), day(2))
    switch(archive, old)
    with Import(archive, old, Options()) as run:
        part = run.reader.document(document(PREFIXES + text))
        for number in (2, 3):
            run.include(run.reader.document(document("")), day(number))
        run.include(run.reader.document(document("")), day(4))
        run.include(part, day(1), day(4))
        run.store()

    found = [names(archive, old, day(number)) for number in (1, 2, 3, 4)]
    assert found == [{"T", None}] * 2 + [{"T", "U"}] * 2
    for number in (1, 2, 3, 4):
        assert canonical(export(archive, old, day(number))) == canonical(nquads.join(trig(text)))


def test_an_import_that_a_switch_overtakes_stores_nothing(archive, old):
    with Import(archive, old, Options()) as run:
        run.add(document(PREFIXES + TERM + axiom()), day(1))
        switch(archive, old)
        with pytest.raises(Conflict, match="switched during this import"):
            run.store()

    assert export(archive, old, day(1)) == b""


def test_the_switch_can_be_undone_until_a_release_has_used_it(everwas, archive, api, old):
    load(archive, old, TERM, day(1))
    assert "after 2020-01-01" in everwas("repo", "edit", old, "--axioms-with-terms").stderr
    everwas("repo", "edit", old, "--no-axioms-with-terms")

    def patch(**fields):
        return api.client.patch(f"{api.base}/settings", json=fields, headers=api.auth)

    assert api.get("/settings").json["axioms_with_terms"] is False
    assert patch(axioms_with_terms=True).json["axioms_with_terms"] is True
    load(archive, old, TERM, day(2))
    assert patch(axioms_with_terms=False, name="other").status_code == 409
    assert api.get("/settings").json["name"] == "data"
    everwas("repo", "edit", old, "--no-axioms-with-terms", status=1)


def test_a_backup_keeps_the_switch(everwas, archive, old, empty, backend, tmp_path):
    load(archive, old, TERM + axiom(), day(1))
    switch(archive, old)
    everwas("backup", tmp_path / "backup.gz")
    everwas("restore", tmp_path / "backup.gz", on=(target := empty(backend)))

    with Archive(target) as restored:
        assert not load(restored, old, TERM + axiom(), day(1)).counts.resources
        load(restored, old, TERM + axiom(), day(2))
        assert names(restored, old, day(2)) == {"T"}


@sqlite_only
@pytest.mark.parametrize("source", ["database", "backup"])
def test_repositories_from_before_the_rule_do_not_have_it(everwas, empty, source):
    kept, target = Path(__file__).parents[2] / "upgrades" / "0007", empty("sqlite")
    if source == "backup":
        everwas("restore", kept / "backup.jsonl.gz", on=target)
    else:
        database = lzma.decompress((kept / "everwas.db.xz").read_bytes())
        target.data_path("everwas.db").write_bytes(database)
    everwas("repo", "add", "demo/new", on=target)

    listed = json.loads(everwas("repo", "list", "--json", on=target).stdout)
    assert len(listed) > 1
    assert [one["name"] for one in listed if one["axioms_with_terms"]] == ["new"]


def test_structures_come_in_one_order_from_memory_and_from_the_file(monkeypatch):
    shuffler = random.Random(2)
    statements = [b"_:%d <p> _:%d ." % tuple(shuffler.choices(range(400), k=2)) for _ in range(300)]

    def found():
        finder = blank_structures.StructureFinder(1 << 20)
        for start in range(0, 300, 50):
            finder.extend(statements[start : start + 50])
        result = list(finder)
        finder.close()
        return result

    held = found()
    monkeypatch.setattr(blank_structures, "_HELD_BYTES", 2000)
    assert found() == held
    assert set(map(frozenset, held)) == set(map(frozenset, blank.structures(statements)))


def test_a_remembered_form_is_not_taken_for_that_of_a_similar_structure():
    similar = ['_:a <p> "x _:a " .', '_:b <p> "x _:b " .', "_:a <p> _:a .", "_:a <p> _:b ."]
    similar += ["_:a <p> <x_:a> .", "_:a <p> <x_:b> .", '_:a <p> "_: " .', '_:a <p> "_:x " .']

    assert len({blank.canonical_form([one.encode()]) for one in similar}) == 8
