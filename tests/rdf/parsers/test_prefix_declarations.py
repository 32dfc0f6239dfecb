import json

import pytest

from app.rdf import parse
from app.rdf.parsers.prefix_declarations import MAX_PREFIXES
from app.rdf.parsers.rdfxml import RDF
from tests.support import EX, document

XML = (
    f'<rdf:RDF xmlns:rdf="{RDF}" xmlns="{EX}default#">%s<rdf:Description rdf:about="{EX}s">'
    f'<e:p xmlns:e="{EX}">xmlns:no="{EX}no"</e:p></rdf:Description></rdf:RDF>'
)
CONTEXT = {"e": EX, "name": f"{EX}name", "@vocab": EX, "typed": {"@id": EX}}
JSONLD = json.dumps({"@context": [CONTEXT], "@id": "e:s", "name": "x"})


def declared(text, syntax, **options):
    found = parse.read(document(text, syntax, **options), 1 << 20).prefixes
    return {name: iri for name, iri in found.items() if name not in ("rdf", "rdfs", "xsd", "owl")}


@pytest.mark.parametrize("lenient", [False, True])
@pytest.mark.parametrize(
    ("syntax", "text"),
    [
        ("ttl", f'@prefix e: <{EX}old> . @prefix e: <{EX}> . e:s e:p "@prefix no: <a:b> ." .'),
        ("trig", f"BASE <{EX}> PREFIX e: <> e:g {{ e:s e:p 1 }} # PREFIX no: <a:b>"),
        ("rdf", XML % f'<!-- <a xmlns:no="{EX}no"/> -->'),
        ("rdf", XML % "\r\n"),
        ("jsonld", JSONLD),
        ("jsonld", f"{JSONLD}\n{JSONLD}\n"),
        ("html", f'<html><script type="application/ld+json">{JSONLD}</script></html>'),
        ("html", f'<html prefix="e: {EX}"><p hidden about="e:s" property="e:p">x</p></html>'),
    ],
)
def test_declarations_are_read_and_what_only_looks_like_one_is_not(syntax, text, lenient):
    assert declared(text, syntax, lenient=lenient) == {"e": EX}


@pytest.mark.parametrize(
    "text",
    [
        f"# A comment\nPrefix(e:=<{EX}>)\nOntology(<{EX}o> Declaration(Class(e:A)))",
        f'<Ontology xmlns="http://www.w3.org/2002/07/owl#" ontologyIRI="{EX}o">'
        f'<Prefix name="e" IRI="{EX}"/></Ontology>',
    ],
)
def test_owls_own_syntaxes_declare_too(text):
    pytest.importorskip("pyhornedowl")
    assert declared(text, None) == {"e": EX}


def test_a_document_that_needs_lenience_declares_its_valid_namespaces():
    text = f"@prefix e: <{EX}> . @prefix bad: <{EX}%zz> . e:s e:p bad:o ."
    assert declared(text, "ttl", lenient=True) == {"e": EX}


def test_declarations_are_bounded_in_length_and_number():
    long = f"@prefix {'p' * 65}: <{EX}> . @prefix q: <{EX}{'x' * 500}> ."
    many = "".join(f"@prefix p{n}: <{EX}> ." for n in range(MAX_PREFIXES + 5))

    assert declared(long, "ttl") == {}
    assert len(declared(many, "ttl")) == MAX_PREFIXES
