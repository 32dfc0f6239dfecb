"""OBO and Manchester syntax."""

import os
import random

import pytest

from app.errors import BadDocument, Invalid, Unsupported
from app.rdf import parse
from app.rdf.parsers import owl
from tests.support import EX, canonical, document, read, trig

OBO_NS, OWL = "http://purl.obolibrary.org/obo/", "http://www.w3.org/2002/07/owl#"
OBO = """format-version: 1.2
ontology: tea
property_value: owl:versionInfo "2.0" xsd:string

[Term]
id: TEA:1
name: green\\Wtea
def: "Leaves, \\"unoxidised\\"." [PMID:1]
exact_synonym: "sencha" []
is_a: TEA:0 ! tea
relationship: part_of TEA:9

[Typedef]
id: part_of
is_transitive: true"""
OMN = f"""# A comment
Prefix: : <{EX}>
Ontology: <{EX}o>
Class: A
    Annotations: rdfs:comment "007"^^xsd:int
    SubClassOf: B
DisjointClasses: A, C, D
"""


def test_obo_is_mapped_without_the_headers_that_the_library_needs():
    text = b"\n".join(read(OBO)).decode()

    for said in (
        f'<{OBO_NS}tea.owl> <{OWL}versionInfo> "2.0"',
        '#label> "green tea"',
        '#hasExactSynonym> "sencha"',
        f"#subClassOf> <{OBO_NS}TEA_0>",
        r'IAO_0000115> "Leaves, \"unoxidised\"."',
    ):
        assert said in text
    assert "Namespace" not in text
    assert f"<{EX}o#part_of>".encode() in b"".join(read(OBO.replace(": tea\n", f": {EX}o\n")))


def test_what_the_library_leaves_out_is_named_with_its_line():
    more = '\nbuiltin: true\ndomain: TEA:0 {a="b"}\n[Instance]\nid: TEA:7\nrelationship: p TEA:8'
    said = " ".join(parse.read(document(OBO + more), 1 << 20).warnings)

    for what, line in (("`builtin`", 16), ("[Typedef] frames", 17), ("[Instance] frames", 18)):
        assert f"{what}, which fastobo does not map: line {line}." in said


def test_manchester_syntax_keeps_literals_and_every_disjoint_pair():
    wanted = f""":o a <{OWL}Ontology> . :A a <{OWL}Class> ;
        <http://www.w3.org/2000/01/rdf-schema#subClassOf> :B ;
        <http://www.w3.org/2000/01/rdf-schema#comment>
            "007"^^<http://www.w3.org/2001/XMLSchema#int> .
        [] a <{OWL}AllDisjointClasses> ; <{OWL}members> (:A :C :D) ."""

    assert canonical(b"\n".join(read(OMN))) == canonical(b"\n".join(trig(wanted)))


@pytest.mark.parametrize(
    ("text", "line"), [(OBO.replace('def: "L', "def: L"), 8), (OMN.replace(": B", ": x:B"), 6)]
)
def test_an_error_gives_its_line(text, line):
    with pytest.raises(BadDocument, match=f"Line {line}: This is not valid"):
        read(text.replace("\n", "\r\n").encode("utf-16"))


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setattr(owl, "find_spec", lambda name: None)
    with pytest.raises(Unsupported, match=r"OBO.*extra `owl`"):
        read(OBO)


@pytest.mark.slow
@pytest.mark.parametrize(("syntax", "text"), [("obo", OBO), ("omn", OMN)])
def test_a_damaged_file_is_read_or_refused(syntax, text):
    chance, outcomes = random.Random(7), set()
    pieces = [*'"\\[]{}!:<>(),\n\0é', "(" * 3000, "[Instance]\n", "owl-axioms: (\n", "not " * 3000]
    for _ in range(60 * int(os.environ.get("EVERWAS_TEST_FUZZ", "1"))):
        at = chance.randrange(len(text))
        try:
            read(text[:at] + chance.choice(pieces) + text[at + chance.randrange(3) :], syntax)
            outcomes.add("read")
        except Invalid:
            outcomes.add("refused")

    assert outcomes == {"read", "refused"}


def isomorphic(one, other):
    return canonical(b"\n".join(one)) == canonical(b"\n".join(other))


def test_comments_in_obo_are_no_part_of_the_data():
    commented = OBO.replace("[Term]\n", "! between\n[Term]\n! within\n").replace(
        "Wtea", "Wtea  ! c"
    )

    assert isomorphic(read("format-version: 1.2\n! first\n" + commented[20:]), read(OBO))
    assert b'"green tea"' in b"".join(read(OBO.replace("Wtea", 'Wtea {source="N"}')))


def test_a_conditional_axiom_in_obo_is_left_out_and_never_made_unconditional():
    conditional = 'is_a: TEA:4 {gci_relation="part_of", gci_filler="TEA:5"}\nis_a: TEA:0'
    text = OBO.replace("is_a: TEA:0", conditional).replace("ontology:", "own: tag\nontology:")
    found = parse.read(document(text), 1 << 20)

    assert isomorphic(found.statements, read(OBO))
    assert "`gci_filler`, which fastobo does not map: line 11" in " ".join(found.warnings)
    assert "`own`, which fastobo does not map: line 2" in " ".join(found.warnings)


def test_a_float_in_manchester_syntax_loses_its_letter():
    assert b'"1.5"^^' in b"".join(read(OMN + "DataProperty: d\nIndividual: i\n  Facts: d 1.5f\n"))
