import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st

from app.errors import Unwritable
from app.rdf import blank, nquads, serialize
from app.rdf import syntax as syntaxes
from tests.support import EX, KEY, read, trig

every_syntax = pytest.mark.parametrize("syntax", syntaxes.WRITABLE, ids=lambda s: s.name)


def round_trip(state, syntax, **options):
    return blank.normalise(KEY, read(serialize.to_bytes(state, syntax), syntax.name, **options))


@every_syntax
def test_terms_come_back_exactly(syntax):
    state = blank.normalise(
        KEY,
        trig(
            ':s :p "007"^^xsd:int, "7"^^xsd:int, 007, "2024-03-01T10:00:00Z"^^xsd:date, 1.0e0, '
            '"1"^^xsd:boolean, "", " ", "a\\r\\n<&>"@en-gb, [ :q ( 1 2 ) ] ; '
            "a <http://ex.test/1/> ."
        ),
    )
    assert b'"007"^^<http://www.w3.org/2001/XMLSchema#integer>' in state
    assert round_trip(state, syntax) == state


@every_syntax
@given(st.text(st.characters(codec="utf-8")))
def test_any_text_comes_back_or_is_refused_by_xml_alone(syntax, text):
    statement = nquads.statement(*[nquads.iri_term(KEY)] * 2, nquads.literal_term(text))
    state = blank.normalise(KEY, read(statement, "nt"))
    assert blank.normalise(KEY, read(statement, "nt", lenient=True)) == state
    try:
        assert round_trip(state, syntax) == state
    except Unwritable:
        assert syntax is syntaxes.RDFXML
        assert min(text) < " " or {"\ufffe", "\uffff"} & set(text)


@every_syntax
def test_a_syntax_without_graph_names_gives_each_triple_once(syntax):
    statements = trig(":g { :s :p 1, 2 } :h { :s :p 1 }")
    written = serialize.to_bytes(blank.normalise(KEY, statements), syntax)
    expected = statements if syntax.has_graphs else trig(":s :p 1, 2 .")

    assert sorted(read(written, syntax.name)) == sorted(expected)


@every_syntax
def test_a_leniently_kept_iri_cannot_break_out_of_its_brackets(syntax):
    state = nquads.join(read(f"<{EX}100%> <{EX}p> <{EX}a\\u003E,\\u003Cb c> .", "nt", lenient=True))
    assert round_trip(state, syntax, lenient=True) == state


def test_another_library_reads_the_rdfxml():
    state = blank.normalise(KEY, trig(':s :größe "a\\rb" ; a <http://ex.test/1/> ; :p [] .'))
    graph = rdflib.Graph().parse(data=serialize.to_bytes(state, syntaxes.RDFXML), format="xml")

    assert len(graph) == 3
    assert str(graph.value(rdflib.URIRef(KEY), rdflib.URIRef(f"{EX}größe"))) == "a\rb"


@pytest.mark.parametrize("predicate", [f"{EX}1/", "http://www.w3.org/1999/02/22-rdf-syntax-ns#li"])
def test_a_predicate_that_rdfxml_cannot_name_is_an_error(predicate):
    with pytest.raises(Unwritable, match="cannot express the predicate"):
        serialize.to_bytes(nquads.join(trig(f":s <{predicate}> 1 .")), syntaxes.RDFXML)
