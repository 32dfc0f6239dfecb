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
