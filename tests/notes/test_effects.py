"""Each rule of docs/reference/verdicts.md, on a vocabulary of boats."""

# ruff: noqa: E501

import pytest

from app.notes.effects import ontology
from tests.notes.conftest import json_of, notes_of

BOATS = """
    <http://ex.test/> a owl:Ontology .
    :Vessel a owl:Class ; rdfs:label 'vessel' . :Port a owl:Class ; rdfs:label 'port' .
    :Boat a owl:Class ; rdfs:subClassOf :Vessel . :Yacht a owl:Class ; rdfs:subClassOf :Boat .
    :moors a owl:ObjectProperty ; rdfs:label 'moors' . :hosts a owl:ObjectProperty .
    :length a owl:DatatypeProperty .
"""
HEADER, OTHER = "<http://ex.test/> ", "<http://other.test/Thing> "


def on(restriction, path=":moors"):
    return f"[ a owl:Restriction ; owl:onProperty {path} ; owl:{restriction} ]"


def shape(constraint, target=":Boat", path=":moors"):
    return f":S sh:targetClass {target} ; sh:property [ sh:path {path} ; {constraint} ] ."


def bounded(facet):
    return f":length rdfs:range [ owl:onDatatype xsd:integer ; owl:withRestrictions ([ xsd:{facet} ]) ] ."


SOME, ONLY = on("someValuesFrom :Port"), on("allValuesFrom :Port")
CASES = {
    ("worded", "editorial"): [
        (":Yacht rdfs:subClassOf :Vessel .", ""),
        (":moors owl:inverseOf :hosts .", ":hosts owl:inverseOf :moors ."),
        (x := ":hosts owl:inverseOf :moors ; rdfs:range :Boat .", x + ":moors rdfs:domain :Vessel ."),
        (x := ":moors rdfs:subPropertyOf :hosts . :hosts rdfs:domain :Boat .", x + ":moors rdfs:domain :Boat ."),
        (x := "[] a owl:AllDisjointClasses ; owl:members (:Boat :Port :Vessel2) .", x + ":Yacht owl:disjointWith :Port ."),
        (":moors rdfs:range owl:Thing .", ""),
        (":moors a owl:FunctionalProperty .", ":moors a owl:FunctionalProperty . :Boat rdfs:subClassOf " + on("maxCardinality 1") + "."),
        (":Boat rdfs:subClassOf " + on("hasValue :oslo") + ".", ":Boat rdfs:subClassOf " + on("someValuesFrom [ owl:oneOf (:oslo) ]") + "."),
        (":moors sdo:domainIncludes :Boat, :Yacht .", ":moors sdo:domainIncludes :Boat ."),
        (OTHER + "a owl:Class ; rdfs:label 'thing' .", ""),
        ("", OTHER + "a owl:Class ."),
        (shape("sh:minCount 1"), shape("sh:minCount 1 ; sh:minimum 5")),
        (x := shape("sh:minCount 1"), x + ":S sh:targetClass :Yacht ."),
    ],
    ("extended", "additive"): [
        ("", ":Port rdfs:subClassOf :Place . :Place a owl:Class ."),
        ("", ":Raft a owl:Class ; owl:disjointWith :Yacht ."),
        ("", ":tows a owl:ObjectProperty . :Boat rdfs:subClassOf " + on("maxCardinality 1", ":tows") + "."),
        ("", ":Raft a owl:Class . " + shape("sh:minCount 1", ":Raft")),
        (shape(""), ":tows a owl:ObjectProperty ." + shape("sh:maxCount 1", path=":tows")),
        (shape(""), shape("sh:minCount 1 ; sh:severity sh:Warning")),
        ("", HEADER + "owl:imports <http://other.test/> ."),
    ],
    ("extended", "notable"): [
        ("", f":Boat rdfs:subClassOf {SOME} ."),
        ("", ":moors owl:propertyChainAxiom (:moors :hosts) ."),
        (f":Boat rdfs:subClassOf {SOME} .", ":Boat rdfs:subClassOf " + on("someValuesFrom :Boat") + "."),
    ],
    ("loosened", "additive"): [
        (shape("sh:class :Yacht"), shape("sh:class :Boat")),
        (shape("sh:minCount 1"), shape("sh:minCount 1 ; sh:deactivated true")),
        (shape("sh:minCount 1"), shape("sh:minCount 1", ":Yacht")),
        (shape("sh:minCount 1"), ""),
    ],
    ("loosened", "notable"): [
        (f":Boat rdfs:subClassOf {ONLY} .", ""),
        (":moors rdfs:domain :Yacht .", ":moors rdfs:domain [ owl:unionOf (:Boat :Port) ] ."),
        (":moors rdfs:range :Port .", ":moors rdfs:range :Place . :Port rdfs:subClassOf :Place . :Place a owl:Class ."),
        (":length rdfs:range xsd:int .", ":length rdfs:range xsd:decimal ."),
        (bounded("maxExclusive 10"), bounded("maxInclusive 10")),
        (":moors sdo:rangeIncludes :Port .", ":moors sdo:rangeIncludes :Port, :Boat ."),
    ],
    ("announced", "notable"): [
        (":Sloop rdfs:subClassOf :Boat ; skos:notation 'S' .", ":Sloop a owl:Class ; owl:deprecated true ."),
        (":Sloop a owl:Class .", ":Sloop a owl:Class ; :isDeprecated true ."),
        (":Sloop a owl:Class .", ":Sloop a owl:Class ; dct:isReplacedBy :Yacht ."),
        (":Sail a owl:Class . :Port rdfs:subClassOf :Sail .", ":Sail a owl:Class ; owl:deprecated true ."),
    ],
    ("doubtful", "notable"): [
        ("", ":Yacht rdfs:subClassOf :Baot ."),
        (":a a skos:Concept ; skos:prefLabel 'port' . :b a skos:Concept ; skos:prefLabel 'starboard' .", ":a a skos:Concept ; skos:prefLabel 'starboard' . :b a skos:Concept ; skos:prefLabel 'port' ."),
        (HEADER + "owl:imports <http://other.test/v1/> .", HEADER + "owl:imports <http://other.test/v2/> ."),
        (":Boat skos:exactMatch <a:old> .", ":Boat skos:exactMatch <a:new> ."),
        (f":Boat owl:equivalentClass {OTHER} .", ""),
        (":rigging a owl:Ontology .", ""),
        (OTHER + "a owl:Class ; rdfs:subClassOf :Port .", OTHER + "a owl:Class ."),
        (OTHER + "a owl:Class . :moors rdfs:range " + OTHER + ".", "<http://third.test/T> a owl:Class . :moors rdfs:range <http://third.test/T> ."),
        (shape("sh:minCount 1"), shape("sh:minCount 1").replace(":S ", ":T ")),
        (":ship :at <http://ex.test/ship#spot> . <http://ex.test/ship#spot> :depth 1 .", ":ship :name 'x' ."),
        (HEADER + "owl:imports :core . :tows rdfs:label 't' .", ":tows a owl:ObjectProperty ; rdfs:label 't' ; rdfs:domain :Boat ."),
        ("", f":Hull a owl:Class ; rdfs:subClassOf {ONLY} . :Boat rdfs:subClassOf :Hull ."),
        ("", ":Hull a owl:Class ; owl:disjointWith :Port . :Boat rdfs:subClassOf :Hull ."),
        (x := ":hosts rdfs:range :Boat .", x + ":moors rdfs:subPropertyOf :hosts ."),
        (x := ":hosts a owl:FunctionalProperty .", x + ":moors owl:inverseOf :hosts ."),
    ],
    ("narrowed", "breaking"): [
        (":Port rdfs:subClassOf :Vessel .", ""),
        (f":Sloop owl:equivalentClass [ owl:intersectionOf (:Boat {SOME}) ] .", f":Sloop owl:equivalentClass {SOME} ."),
        (":oslo a owl:NamedIndividual, :Yacht .", ":oslo a owl:NamedIndividual, :Boat ."),
        (":a a skos:Concept ; skos:inScheme :s .", ":a a skos:Concept ."),
    ],
    ("tightened", "breaking"): [
        (x := shape("sh:minCount 1"), x + ":Port rdfs:subClassOf :Boat ."),
        ("", ":Hull a owl:Class . :Boat rdfs:subClassOf :Hull ." + shape("sh:minCount 1", ":Hull")),
        (x := ":Ark a sh:NodeShape ; sh:property [ sh:path :moors ; sh:minCount 1 ] .", x + ":Ark a rdfs:Class ."),
        ("", ":moors owl:deprecated true ; rdfs:range :Port ."),
        ("", ":moors rdfs:domain :Boat ."),
        (":moors rdfs:domain :Boat .", ":moors rdfs:domain :Yacht ."),
        ("", f":Boat rdfs:subClassOf {ONLY} ."),
        ("", ":moors a owl:FunctionalProperty ."),
        ("", ":Boat owl:disjointWith :Port ."),
        ("", ":Ark a owl:Class . [] a owl:AllDisjointClasses ; owl:members (:Ark :Boat :Port) ."),
        (x := ":Sail a owl:Class ; owl:disjointWith :Port . :Yacht rdfs:subClassOf :Port .", x + ":Boat rdfs:subClassOf :Sail ."),
        (bounded("maxInclusive 10"), bounded("maxExclusive 10")),
        (":tows a owl:ObjectProperty .", ":tows a owl:DatatypeProperty ."),
        (":moors sdo:domainIncludes :Boat .", ":moors sdo:domainIncludes :Yacht ."),
        ("", shape("sh:minCount 1", "foaf:Person")),
        (shape(""), ":tows a owl:ObjectProperty ." + shape("sh:minCount 1", path=":tows")),
        (shape("sh:minCount 1 ; sh:severity sh:Warning"), shape("sh:minCount 1")),
        (shape("sh:not :N") + ":N sh:minLength 5 .", shape("sh:not :N") + ":N sh:minLength 2 ."),
        (shape("sh:pattern '^a'"), shape("sh:pattern '^[ab]'")),
        (shape("sh:minCount 1"), shape("sh:minCount 1") + ":S sh:closed true ."),
    ],
    ("removed", "breaking"): [
        (":Sloop a owl:Class .", ""),
        (":a a skos:Concept ; skos:notation 'NO' .", ":a a skos:Concept ; skos:notation 'NOR' ."),
        (HEADER + "owl:imports <http://other.test/> .", ""),
        ("obo:GO_1 a owl:Class . obo:GO_2 a owl:Class .", "obo:GO_2 a owl:Class ; oboInOwl:hasAlternativeId 'GO:1' ."),
    ],
}  # fmt: skip


@pytest.mark.parametrize(
    ("effect", "severity", "old", "new"),
    [
        pytest.param(*verdict, *pair, id=f"{'-'.join(verdict)}-{number}")
        for verdict, pairs in CASES.items()
        for number, pair in enumerate(pairs)
    ],
)
def test_the_gravest_change_has_this_effect(compare, effect, severity, old, new):
    found = compare(BOATS + old, BOATS + new)
    gravest = [one for one in found["changes"] if one["severity"] == severity]

    assert found["severity"] == severity and effect in {one["effect"] for one in gravest}
    assert found["bump"] == {"breaking": "major", "editorial": "patch"}.get(severity, "minor")
    assert all(one["reason"].endswith(".") and "{" not in one["reason"] for one in found["changes"])


def test_a_reason_names_the_class_that_can_have_no_members(compare):
    old = BOATS + ":Houseboat rdfs:label 'houseboat' ; rdfs:subClassOf :Yacht, :Port ."
    (change,) = compare(old, old + ":Port owl:disjointWith :Vessel .")["changes"]

    assert (
        change["reason"] == "houseboat can have no members now, since port and vessel are disjoint."
    )


def test_a_doubt_is_stated(compare):
    (change,) = compare(BOATS + bounded("pattern 'a'"), BOATS + bounded("pattern 'b'"))["changes"]
    assert (change["severity"], "cannot tell" in change["reason"]) == ("breaking", True)


def test_only_the_shape_that_is_stricter_is_blamed(compare):
    shapes = ":S sh:targetClass :Boat ; sh:property :P, [ sh:path :hosts ; sh:maxCount %d ] . "
    shapes += ":P sh:path :moors ; sh:minCount %d ."
    found = compare(BOATS + shapes % (1, 1), BOATS + shapes % (2, 2))

    assert {(one["uri"], one["effect"]) for one in found["changes"]} == {
        (":P", "tightened"),
        (":S", "loosened"),
    }


def test_an_editor_that_declares_individuals_changes_nothing(compare):
    assert compare(":oslo a :Port .", ":oslo a :Port, owl:NamedIndividual .")["severity"] == "none"


def test_without_a_header_a_second_namespace_is_own_unless_it_is_well_known(compare):
    kept = BOATS.replace("<http://ex.test/> a owl:Ontology .", "")
    gone = OTHER + "a owl:Class ; rdfs:label 'a' . foaf:Agent a owl:Class ; rdfs:label 'b' ."

    assert [one["effect"] for one in compare(kept + gone, kept)["changes"]] == ["removed", "worded"]


def test_obo_goes_by_the_prefix_of_the_identifier(compare):
    kept = "<http://purl.obolibrary.org/obo/xo.owl> a owl:Ontology . "
    kept += "".join(f"obo:XO_{n} a owl:Class ; rdfs:label 'x{n}' . " for n in range(5))
    gone = "obo:XO_9 a owl:Class . obo:GO_9 a owl:Class ; rdfs:label 'g' ."

    assert [one["effect"] for one in compare(kept + gone, kept)["changes"]] == ["removed", "worded"]


def moving_up(size):
    return (
        "".join(f":C{n} rdfs:subClassOf :C{max(0, n - up)} . " for n in range(1, size))
        for up in (1, 2)
    )


def flattened(size):
    old = "".join(f":C{n} rdfs:subClassOf :C{n - 1} . " for n in range(1, size))
    return old, "".join(f":C{n} rdfs:subClassOf :C0 . " for n in range(1, size))


def hub(size):
    kept = "".join(f":C{n} a owl:Class . :Hub owl:disjointWith :C{n} . " for n in range(size))
    return kept + "".join(f":C{n} owl:disjointWith :Hub . " for n in range(size)), kept


@pytest.mark.parametrize("pair", [moving_up, flattened, hub])
def test_work_and_output_grow_no_faster_than_the_changes(pair, monkeypatch):
    def cost(size):
        before = len(calls)
        with notes_of(*pair(size)) as notes:
            return len(calls) - before + 1, len(str(json_of(notes)))

    calls, read = [], ontology.Ontology.assertions
    monkeypatch.setattr(
        ontology.Ontology, "assertions", lambda *given: calls.append(1) or read(*given)
    )
    assert all(large < 6 * small for large, small in zip(cost(400), cost(80), strict=True))
