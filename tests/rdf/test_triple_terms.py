from hashlib import sha256

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import BadDocument, Invalid, Unwritable
from app.rdf import blank, nquads, parse, parse_parallel, serialize
from app.rdf import syntax as syntaxes
from app.rdf.display.outline import outline
from app.rdf.limits import MAX_TRIPLE_DEPTH
from app.rdf.parsers.rdfxml import RDF
from app.rdf.pattern import Pattern
from tests.rdf.test_blank import disguised
from tests.support import EX, KEY, canonical, document, read, trig


def nested(depth, innermost='"1"'):
    return "<<( <a:s> <a:p> " * depth + innermost + " )>>" * depth


def xml(properties, version='rdf:version="1.2"'):
    start = f'<rdf:Description xmlns:rdf="{RDF}" xmlns="a:" rdf:about="a:s" {version}>'
    return f"{start}{properties}</rdf:Description>"


def xml_nested(depth, innermost):
    opening = '<p rdf:parseType="Triple"><rdf:Description rdf:about="a:s">'
    return opening * depth + innermost + "</rdf:Description></p>" * depth


nodes = st.sampled_from([f"_:n{n}" for n in range(5)] + [":s"])
texts = st.sampled_from(['"a )>>"', '"<<( \\" <a:g>"@en--rtl', "01", '""', '" )>> ."^^:t'])
objects = st.recursive(
    nodes | texts, lambda inner: st.builds("<<( {} :p {} )>>".format, nodes, inner), max_leaves=4
)
graphs = st.sampled_from(["", "", ":g", "_:n0"])
datasets = st.lists(st.builds("{} {{ {} :p {} }}".format, graphs, nodes, objects), max_size=8)


@pytest.mark.slow
@settings(max_examples=200)
@given(datasets, st.integers())
def test_any_dataset_stays_isomorphic_and_gets_the_same_labels_in_any_disguise(rows, seed):
    statements = trig(" ".join(rows))
    state = blank.normalise(KEY, statements)

    assert canonical(state) == canonical(nquads.join(statements))
    assert blank.normalise(KEY, disguised(statements, seed)) == state
    assert blank.normalise(KEY, read(state, "nq", lenient=True)) == state
    assert sorted(row.statement for top in outline(nquads.lines(state)) for row in top.walk()) == (
        nquads.lines(state)
    )


@pytest.mark.parametrize("syntax", syntaxes.WRITABLE, ids=lambda syntax: syntax.name)
@settings(max_examples=40)
@given(datasets)
def test_each_syntax_gives_them_back_and_json_ld_says_that_it_cannot(syntax, rows):
    state = blank.normalise(KEY, trig(" ".join(rows)))
    if syntax is syntaxes.JSONLD and any(":p <<(" in row for row in rows):
        with pytest.raises(Unwritable, match="triple term"):
            serialize.to_bytes(state, syntax)
        return
    expected = state if syntax.has_graphs else nquads.join(map(nquads.triple, nquads.lines(state)))
    written = serialize.to_bytes(state, syntax)
    assert canonical(nquads.join(read(written, syntax.name))) == canonical(expected)


def test_the_labels_never_change():
    """If this fails, data that is already archived would look changed when pushed again."""
    state = blank.normalise(KEY, trig(":s :p _:a {| :q <<( _:b :p <<( _:a :p _:b )>> )>> |} ."))
    assert sha256(state).hexdigest()[:32] == "49e05cdc3c8983967642bb018e2338d6"


def test_a_blank_node_that_a_triple_term_names_keeps_its_name_in_an_outline():
    rows = outline(trig(":s :p _:a ; :q <<( _:a :p 1 )>> . _:a :p 2 ."))
    assert [row.nested for row in rows] == [None] * 3


def test_n_quads_with_nothing_but_triple_terms_are_recognised():
    statement = f"<a:s> <a:p> {nested(2, '_:b')} <a:g> ."
    assert read(statement) == [statement.encode()]


@pytest.mark.parametrize("name", ["nq", "nt", "ttl", "trig", "rdf"])
def test_the_deepest_term_comes_back_and_a_deeper_one_is_refused(name):
    state = blank.normalise(KEY, read(f"<a:s> <a:p> {nested(MAX_TRIPLE_DEPTH)} ."))
    assert read(serialize.to_bytes(state, syntaxes.by_name(name)), name) == nquads.lines(state)

    deeper = f"<a:s> <a:p> {nested(MAX_TRIPLE_DEPTH + 1)} ."
    if name == "rdf":
        deeper = xml(xml_nested(MAX_TRIPLE_DEPTH + 1, "<p>1</p>"))
    with pytest.raises(BadDocument, match="limit of 64"):
        read(deeper, name)


def test_an_annotation_counts_as_a_level():
    with pytest.raises(BadDocument, match="limit of 64"):
        trig(f":s :p {nested(MAX_TRIPLE_DEPTH)} {{| :q 1 |}} .")


@pytest.mark.parametrize(
    "before",
    [
        "<a:x<y#>",
        '<a:">',
        '"a\nb"',
        "'''it's \"'''",
        ":a\\#b",
        ":a\\'b",
        '1 # "\r',
        "<<<a:s> a 1>>",
    ],
)
def test_nothing_before_it_hides_a_deep_term(before):
    text = f"@prefix : <a:> . :s :p {before}, {nested(50_000)} ."
    with pytest.raises(BadDocument, match="limit of 64"):
        read(text, "ttl", lenient=True)


def test_many_shallow_terms_and_brackets_in_texts_are_no_nesting():
    brackets = "<<( " * 100
    assert len(trig(f":s :p {', '.join([nested(2, f'{brackets!r}')] * 100)} . # {brackets}")) == 100


def test_a_slice_of_a_large_file_reads_them_within_the_same_bound(tmp_path):
    def statements(depth):
        size = (tmp_path / "a").write_text(f"<a:s> <a:p> {nested(depth)} .\n")
        with (tmp_path / "a").open("rb") as file:
            return parse_parallel.Slice(file.fileno(), 0, size, False).statements()

    assert statements(2) == read(f"<a:s> <a:p> {nested(2)} .")
    assert statements(50_000) is None


def test_an_invalid_iri_inside_is_refused_or_kept_leniently():
    text = f"<a:s> <a:p> {nested(2, '<a:b c>')} ."
    with pytest.raises(BadDocument, match="lenient"):
        read(text)
    kept = parse.read(document(text, lenient=True), 1000)

    assert kept.statements == [text.replace("b c", "b\\u0020c").encode()]
    assert len(kept.warnings) == 1
    written = serialize.to_bytes(nquads.join(kept.statements), syntaxes.TURTLE)
    assert read(written, lenient=True) == kept.statements


def test_rdf_xml_switches_a_language_off_inside_and_annotates_an_xml_literal():
    assert read(xml(xml_nested(2, '<p xml:lang="">1</p>'))) == read(f"<a:s> <a:p> {nested(2)} .")
    assert len(read(xml('<p rdf:parseType="Literal" rdf:annotation="a:r"><b/></p>'))) == 2


def test_rdf_xml_without_a_version_says_what_it_left_out():
    parsed = parse.read(document(xml(xml_nested(1, "<p>1</p>"), version="")), 1000)
    assert parsed.statements == []
    assert 'rdf:version="1.2"' in parsed.warnings[0]


def test_rdf_xml_names_its_version_only_where_it_needs_to():
    state = blank.normalise(KEY, trig(""":s :p ' rdf:parseType="Triple">' ."""))
    assert b"rdf:version" not in serialize.to_bytes(state, syntaxes.RDFXML)


@pytest.mark.parametrize(
    ("value", "count"),
    [
        (f'<<( <{EX}a> <{EX}p> "x )>>"@EN )>>', 1),
        (f'<<(<{EX}a><{EX}p>"x )>>"@en)>>', 1),
        (f"<<( {EX}a ?p ?o )>>", 2),
        ("<<( ?s rdf:type <<( ?s ?p _:b )>> )>>", 1),
        ("<<( ?s ?p ?o )>>", 3),
        ('<<( ?s ?p "?" )>>', 0),
        (f"<{EX}a>", 1),
    ],
)
def test_patterns(value, count):
    statements = trig(
        ':s :p :a, "<<(", <<( :a :p "x )>>"@en )>>, <<( :a :p 1 )>> .'
        ":g { :s :p <<( :b a <<( :a :p _:b )>> )>> }"
    )
    assert len(Pattern.parse("", "", value).among(statements)) == count


@pytest.mark.parametrize(
    "value",
    [
        "<<( <a:s> <a:p> )>>",
        "<<( ?s ?p ?o ?g )>>",
        "<<( <a:s> <a:p> <a:o>",
        nested(20_000),
        f'"a" .\n<a:s> <a:p> {nested(20_000)}',
    ],
    ids=["short", "long", "open", "deep", "second statement"],
)
def test_what_is_no_triple_term_is_no_pattern(value):
    with pytest.raises(Invalid):
        Pattern.parse("", "", value)
