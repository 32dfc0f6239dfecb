import pytest

from tests.notes.conftest import told

CLASS = ":A a owl:Class ; "
TREE = ":T a owl:Class . :P rdfs:subClassOf :T . :Q rdfs:subClassOf :P . "
SOME = "rdfs:subClassOf [ a owl:Restriction ; owl:onProperty :p ; owl:someValuesFrom %s ] ."
SHAPE = ":A a sh:NodeShape ; sh:property [ sh:path :p ; %s ] ."
XL = ":A a skos:Concept ; skosxl:%s :l . :l a skosxl:Label ; skosxl:literalForm %s ."
AXIOM = (
    CLASS + "obo:IAO_0000115 'd' . [] a owl:Axiom ; owl:annotatedSource :A ; "
    "owl:annotatedProperty obo:IAO_0000115 ; owl:annotatedTarget 'd' ; oboInOwl:hasDbXref '%s' ."
)
ON_RESTRICTION = (
    CLASS + "rdfs:subClassOf _:r . _:r owl:onProperty :p ; owl:someValuesFrom :B . [] a owl:Axiom ;"
    "owl:annotatedSource :A ; owl:annotatedProperty rdfs:subClassOf ; owl:annotatedTarget _:r ;"
    "rdfs:comment '%s' ."
)


@pytest.mark.parametrize(
    ("old", "new", "kind", "severity"),
    [
        ("", CLASS + SOME % ":B", "added", "additive"),
        (CLASS + "rdfs:label 'a' .", "", "deleted", "breaking"),
        (CLASS + ".", CLASS + "owl:deprecated true .", "deprecated", "notable"),
        (CLASS + ".", CLASS + "a owl:DeprecatedClass .", "deprecated", "notable"),
        (CLASS + ".", CLASS + "sdo:supersededBy :B .", "deprecated", "notable"),
        (CLASS + ".", CLASS + "vs:term_status 'Deprecated' .", "deprecated", "notable"),
        (CLASS + "owl:deprecated true .", CLASS + "owl:deprecated false .", "restored", "notable"),
        (CLASS + ".", CLASS + "owl:deprecated false .", "other", "editorial"),
        (TREE + ":A rdfs:subClassOf :P .", TREE + ":A rdfs:subClassOf :Q .", "moved", "additive"),
        (TREE + ":A rdfs:subClassOf :Q .", TREE + ":A rdfs:subClassOf :P .", "moved", "breaking"),
        (":A rdfs:subClassOf owl:Thing .", ":A rdfs:subClassOf :P .", "moved", "additive"),
        (":A skos:broader :P .", ":A skos:broader :Q .", "moved", "breaking"),
        (":A rdfs:subPropertyOf :A .", ":A rdfs:subPropertyOf :A, :p .", "moved", "additive"),
        (CLASS + ".", CLASS + SOME % ":B", "constrained", "notable"),
        (CLASS + SOME % ":B", CLASS + SOME % ":C", "constrained", "notable"),
        (":A rdfs:domain :B .", ":A rdfs:domain :C .", "constrained", "breaking"),
        (
            ":A schema:rangeIncludes :B .",
            ":A schema:rangeIncludes :B, :C .",
            "constrained",
            "notable",
        ),
        (
            ":A a rdf:Property, owl:FunctionalProperty .",
            ":A a rdf:Property .",
            "constrained",
            "notable",
        ),
        (
            ":A owl:propertyChainAxiom (:p :q) .",
            ":A owl:propertyChainAxiom (:q :p) .",
            "constrained",
            "notable",
        ),
        (
            CLASS + ".",
            CLASS + ". [] a owl:AllDisjointClasses ; owl:members (:A :B) .",
            "constrained",
            "breaking",
        ),
        (
            CLASS + ".",
            CLASS + ". [ owl:unionOf (:B :C) ] rdfs:subClassOf :A .",
            "constrained",
            "additive",
        ),
        (
            ":A rdfs:range [ owl:unionOf (:B :C) ] .",
            ":A rdfs:range [ owl:unionOf (:C :B) ] .",
            "other",
            "editorial",
        ),
        (SHAPE % "sh:minCount 0", SHAPE % "sh:minCount 1", "constrained", "breaking"),
        (SHAPE % "sh:name 'x'", SHAPE % "sh:name 'y'", "other", "editorial"),
        (CLASS + ":p 1 .", ":A :p 1 .", "constrained", "breaking"),
        (CLASS + ".", ":A a rdfs:Class .", "other", "editorial"),
        (SHAPE % "sh:minCount 1", SHAPE % "sh:minCount '1'^^xsd:int", "other", "editorial"),
        (CLASS + "rdfs:label 'a' .", CLASS + "rdfs:label 'b' .", "relabelled", "editorial"),
        (CLASS + "rdfs:label 'a' .", CLASS + "rdfs:label 'a'@en .", "other", "editorial"),
        (CLASS + "rdfs:label 'a'@de .", CLASS + "rdfs:label 'a'@en .", "relabelled", "editorial"),
        (XL % ("prefLabel", "'a'"), XL % ("prefLabel", "'b'"), "relabelled", "editorial"),
        (XL % ("altLabel", "'a'"), XL % ("altLabel", "'b'"), "synonyms", "editorial"),
        ("", XL % ("prefLabel", "'a'"), "added", "additive"),
        (CLASS + "rdfs:comment 'a' .", CLASS + "rdfs:comment 'b' .", "redefined", "editorial"),
        (
            CLASS + "skos:definition 'd' .",
            CLASS + "skos:definition 'd' ; rdfs:comment 'c' .",
            "other",
            "editorial",
        ),
        (CLASS + ".", CLASS + "oboInOwl:hasExactSynonym 's' .", "synonyms", "editorial"),
        (AXIOM % "PMID:1", AXIOM % "PMID:2", "other", "editorial"),
        (ON_RESTRICTION % "a", ON_RESTRICTION % "b", "other", "editorial"),
        (":A a :Tree ; :height 1 .", ":A a :Tree ; :height 2 .", "other", "notable"),
        (":g { :A :p 1 }", ":h { :A :p 1 }", "other", "notable"),
        (":A :p _:x . _:x :p _:x, 1 .", ":A :p _:x . _:x :p _:x, 2 .", "other", "notable"),
        (":A :p 1 {| :by :B |} .", ":A :p 1 {| :by :C |} .", "other", "notable"),
    ],
)
def test_a_change_has_its_kind_and_severity(compare, old, new, kind, severity):
    found = compare(old, new)

    assert told(found) == {(kind, ":A", severity)}
    assert found["severity"] == severity


def test_a_deprecation_names_its_replacement(compare):
    (change,) = compare(CLASS + ".", CLASS + "owl:deprecated true ; obo:IAO_0100001 :B .")[
        "changes"
    ]

    assert (change["kind"], change["new"]) == ("deprecated", [":B"])


def test_labels_are_compared_by_language(compare):
    old = CLASS + "rdfs:label 'kidney'@en, 'Nire'@de, 'rene'@it ."
    (change,) = compare(old, CLASS + "rdfs:label 'kidney'@en, 'Niere'@de, 'rein'@fr .")["changes"]

    assert change["label"] == "kidney"
    assert {(one["language"], one["old"], one["new"]) for one in change["edits"]} == {
        ("de", "Nire", "Niere"),
        ("fr", None, "rein"),
        ("it", "rene", None),
    }


def test_a_move_names_the_ancestors_that_were_lost(compare):
    (change,) = compare(TREE + ":A rdfs:subClassOf :Q .", TREE + ":A rdfs:subClassOf :T .")[
        "changes"
    ]

    assert (change["old"], change["new"], change["lost"]) == ([":Q"], [":T"], [":Q", ":P"])


@pytest.mark.parametrize(
    "link", ["{0} skos:narrower :A .", "{0} skos:narrower :A . :A skos:broader {0} ."]
)
def test_narrower_is_told_of_the_child(compare, link):
    concepts = ":A a skos:Concept . :P a skos:Concept ; skos:narrower :Q . :Q a skos:Concept . "

    assert told(compare(concepts + link.format(":P"), concepts + link.format(":Q"))) == {
        ("moved", ":A", "additive")
    }


def test_version_stamps_are_listed_apart_and_are_no_news(compare):
    header = ":o a owl:Ontology ; owl:versionIRI :v{0} ; dct:issued '{0}' . :A dct:modified '{0}' ."
    found = compare(header.format(1), header.format(2))

    assert (found["severity"], found["changes"], len(found["stamps"])) == ("none", [], 3)


def test_sharing_a_node_or_copying_it_is_no_news(compare):
    copied = (ON_RESTRICTION % "a").replace(
        "Target _:r", "Target [ owl:onProperty :p ; owl:someValuesFrom :B ]"
    )
    found = compare(ON_RESTRICTION % "a", copied)

    assert (found["severity"], found["restated"]) == ("none", found["statements"])
    assert found["restated"]["added"] > 0


def rule(*atoms):
    written = [
        f"[ swrl:propertyPredicate {p} ; swrl:argument1 :x ; swrl:argument2 :y ]" for p in atoms
    ]
    return f"[] a swrl:Imp ; swrl:body ({' '.join(written[:-1])}) ; swrl:head ({written[-1]}) ."


def test_an_edited_rule_is_one_change(compare):
    (swapped,) = compare(rule(":p", ":q", ":r"), rule(":q", ":p", ":r"))["changes"]
    (edited,) = compare(rule(":p", ":q", ":r"), rule(":p", ":s", ":r"))["changes"]

    assert swapped["old"] == ["if :p(:x, :y) and :q(:x, :y), then :r(:x, :y)"]
    assert (swapped["kind"], edited["kind"], edited["severity"]) == (
        "other",
        "constrained",
        "notable",
    )


def test_instances_are_summed_up_by_class_and_property(compare, in_markdown):
    old, new = (
        "".join(f":t{n} a :Tree ; :height {n + more} ." for n in range(40)) for more in (0, 1)
    )

    assert compare(old, new)["instances"] == [
        {"kind": "other", "class": ":Tree", "property": ":height", "count": 40}
    ]
    assert "height` changed in 40 instances of `http://ex.test/Tree`" in in_markdown(old, new)
    assert in_markdown(old, new).count("\n- ") == 1


def test_a_symmetric_axiom_may_be_said_of_either_term(compare):
    both = ":A a owl:Class . :B a owl:Class . "
    found = compare(both + ":A owl:disjointWith :B .", both + ":B owl:disjointWith :A .")

    assert found["severity"] == "editorial"


def test_the_summary_says_how_many_of_a_kind_are_breaking(in_markdown):
    text = in_markdown(
        ":p rdfs:range :A . :q rdfs:range :A, :B .", ":p rdfs:range :B . :q rdfs:range :A ."
    )

    assert text.startswith("**Breaking:** 2 constrained (1 breaking).")
