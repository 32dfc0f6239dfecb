import pytest

from tests.notes.conftest import told

VOCABULARY = """@prefix v: <%s> .
    v:Organ a owl:Class ; rdfs:label 'organ' ; rdfs:isDefinedBy v: .
    v:Kidney rdfs:label '%s' ; rdfs:subClassOf v:Organ,
        [ owl:onProperty v:in ; owl:someValuesFrom v:Organ ] .
    v:in a owl:ObjectProperty ; rdfs:domain v:Organ .
    :mine a v:Kidney ; v:in :me .
"""  # fmt: skip


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("http://v.test/ns/", "https://v.test/ns/"),
        ("http://v.test/ns#", "https://w3id.test/anatomy/"),
        ("http://v.test/2019/ns#", "http://v.test/2020/ns#"),
    ],
)
def test_a_namespace_that_moved_is_one_finding(compare, in_markdown, old, new):
    states = VOCABULARY % (old, "kidney"), VOCABULARY % (new, "ren")
    found = compare(*states)

    assert found["counts"] == {"relocated": 3, "relabelled": 1}
    assert found["namespaces"] == [{"old": old, "new": new, "terms": 3}]
    assert {
        (one["uri"], *one["new"]) for one in found["changes"] if one["kind"] == "relocated"
    } == {(old + name, new + name) for name in ("Organ", "Kidney", "in")}
    text = in_markdown(*states)
    assert text.count("\n- ") == 2
    assert f"**3 terms moved to a new namespace,** from `{old}` to `{new}`" in text
    assert "1 of them also changed" in text


def test_a_term_with_a_new_identifier_is_relocated(compare):
    term = "{0} a owl:Class ; rdfs:label 'kidney' ; skos:definition 'd' . :C rdfs:subClassOf {0} ."

    assert told(compare(term.format(":X_1"), term.format(":Y_7"))) == {
        ("relocated", ":X_1", "breaking")
    }


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (":A a owl:Class .", ":B a owl:Class ."),
        (
            ":a a :Person ; foaf:name 'Li' ; :born 1950 .",
            ":b a :Person ; foaf:name 'Li' ; :born 1990 .",
        ),
        ("<http://a.test/1> a :Tree ; :height 1 .", "<http://b.test/1> a :Tree ; :height 2 ."),
        (":X_01 a owl:Class ; rdfs:label 'a' .", ":Y_01 a owl:Class ; rdfs:label 'b' ."),
    ],
)
def test_what_is_only_similar_is_deleted_and_added(compare, old, new):
    assert compare(old, new)["counts"] == {"deleted": 1, "added": 1}


def test_two_candidates_are_not_guessed_between(compare):
    term = "{} a owl:Class ; rdfs:label 'bank' . "

    assert compare(term.format(":A"), term.format(":B") + term.format(":C"))["counts"] == {
        "deleted": 1,
        "added": 2,
    }


def pairs_in(found):
    paired = (one for one in found["changes"] if "evidence" in one)
    return {(one["kind"], one["uri"], *one["new"], one["evidence"]) for one in paired}


def concepts(*rows):
    return "".join(
        f":{name} a skos:Concept ; skos:prefLabel '{label}' {f'; skos:broader :{up}' * bool(up)} . "
        for name, label, up in (row.split(",") for row in rows)
    )


KEPT = concepts(*(f"kept{n},kept {n}," for n in range(9)))
DEFINED = "{} a owl:Class ; rdfs:label '{}' ; skos:definition 'A boat with a single mast.' . "


def test_a_definition_pairs_terms_unless_another_has_it_too(compare):
    old, new = DEFINED.format(":Sloop", "sloop"), DEFINED.format(":Cutter", "cutter")

    assert pairs_in(compare(old, new)) == {("relocated", ":Sloop", ":Cutter", "definition")}
    assert pairs_in(compare(old, new + DEFINED.format(":Yawl", "yawl"))) == set()
    assert pairs_in(compare(old, new.replace("owl:Class", "owl:ObjectProperty"))) == set()


def test_pairs_spread_down_a_tree_and_what_only_follows_is_no_move(compare):
    old = concepts("a,hull,", "b,other,a", "c,keel,a", "d,other,c", "stays,bilge,c")
    new = concepts("1,hull,", "2,other,1", "3,keel,1", "4,other,3", "stays,bilge,3")
    found = compare(KEPT + old, KEPT + new)

    assert found["counts"] == {"relocated": 4}
    assert {one[1:3] for one in pairs_in(found)} == {
        (f":{a}", f":{b}") for a, b in ("a1", "b2", "c3", "d4")
    }


def test_a_label_alone_pairs_only_where_most_iris_changed(compare):
    old, new = concepts("a,keel,x", "b,mast,x"), concepts("1,keel,y", "2,mast,y")

    assert {one[-1] for one in pairs_in(compare(old, new))} == {"label"}
    assert pairs_in(compare(KEPT + old, KEPT + new)) == set()


def test_a_term_that_took_over_all_the_children_is_the_same(compare):
    def tree(parent, *children):
        return concepts(f"{parent},{parent},top", *(f"{one},{one},{parent}" for one in children))

    found = compare(KEPT + tree("kind", "a", "b"), KEPT + tree("type", "a", "b"))

    assert pairs_in(found) == {("relocated", ":kind", ":type", "children")}
    assert "moved" not in found["counts"]
    assert pairs_in(compare(KEPT + tree("kind", "a"), KEPT + tree("type", "a"))) == set()


@pytest.mark.parametrize(
    ("claim", "evidence"), [("dct:replaces :b", "merged"), ("skos:altLabel 'Keel'@en", "synonym")]
)
def test_a_merged_term_is_deleted_and_has_a_replacement(compare, in_markdown, claim, evidence):
    old, new = concepts("a,hull,", "b,keel,"), concepts("a,hull,") + f":a {claim} ."

    assert pairs_in(compare(old, new)) == {("deleted", ":b", ":a", evidence)}
    assert "Use *hull* (`http://ex.test/a`) (" in in_markdown(old, new)


def test_what_a_term_names_as_its_replacement_beats_any_guess(compare):
    old = DEFINED.format(":Sloop", "sloop") + ":Sloop dct:isReplacedBy :Boat . :Boat a owl:Class ."
    found = compare(old, DEFINED.format(":Cutter", "sloop") + ":Boat a owl:Class .")

    assert pairs_in(found) == {("deleted", ":Sloop", ":Boat", "stated")}
    assert found["changes"][0]["was_deprecated"]
