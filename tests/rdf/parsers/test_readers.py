"""What people publish besides faultless Turtle."""

import io
import json

import pytest

from app.errors import BadDocument, TooLarge, Unsupported
from app.rdf import nquads, parse
from app.rdf.parsers import owl, rdfxml_fast
from app.rdf.parsers.validate import Validator
from tests.support import EX, PREFIXES, canonical, document, read, trig

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
OWL = "http://www.w3.org/2002/07/owl#"
VOCAB = {"@vocab": EX}


def parsed(text, syntax=None, **options):
    text = text if isinstance(text, str | bytes) else json.dumps(text)
    return parse.read(document(text, syntax, **options), 1 << 28)


def same(statements, turtle):
    expected = trig(f"@prefix owl: <{OWL}> . {turtle}")
    return canonical(nquads.join(statements)) == canonical(nquads.join(expected))


def xml(content, root=""):
    return f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:e="{EX}" {root}>\n{content}</rdf:RDF>'


def about(content):
    return xml(f'<rdf:Description rdf:about="{EX}s">{content}</rdf:Description>')


def script(value, attributes=""):
    return f'<script type="application/ld+json" {attributes}>{json.dumps(value)}</script>'


def serving(**contexts):
    return lambda url: (url, json.dumps({"@context": contexts[url.removeprefix(EX)]}).encode())


XHTML = (
    f'<html xmlns="http://www.w3.org/1999/xhtml"><body><div about="{EX}s">'
    f'<a rel="{EX}q" resource="{EX}o"/><b property="{EX}p">a&nbsp;b</b></div></body></html>'
)


@pytest.mark.parametrize(
    ("start", "syntax"), [("", "xhtml"), ("", None), ('<?xml version="1.0"?>', "html")]
)
def test_an_xhtml_element_closes_itself(start, syntax):
    assert same(read(start + XHTML, syntax), ':s :q :o ; :p "a\\u00A0b" .')


def test_a_page_read_as_html_warns_of_elements_that_do_not_close_themselves():
    for found in parsed(XHTML, "html"), parsed(XHTML.replace("<body>", "<body><br>"), "xhtml"):
        assert "does not close itself" in found.warnings[0]


def test_a_page_gives_its_rdfa_and_all_its_scripts():
    page = (
        f'<html><base href="{EX}"><p about="s" property="{EX}p">a</p>'
        + script({"@context": VOCAB, "@id": "s", "q": "&lt;"})
        + script([{"@context": VOCAB, "@id": "t", "q": {"p": 1}}])
    )
    assert same(read(page), ':s :p "a" ; :q "&lt;" . :t :q [ :p 1 ] .')


def test_a_broken_script_is_refused_or_left_out_with_a_warning():
    page = f'<p about="{EX}s" property="{EX}p">a</p><script type="application/ld+json">{{,</script>'
    with pytest.raises(BadDocument, match=r"script 1 .*--lenient"):
        read(page)
    found = parsed(page, lenient=True)
    assert same(found.statements, ':s :p "a" .')
    assert "left out" in found.warnings[0]


def test_microdata_is_not_left_out_silently():
    item = '<html><p itemscope><b itemprop="name">Alder</b></p>'
    found = parsed(item + script({"@context": VOCAB, "@id": f"{EX}s", "p": 1}))
    assert "microdata" in found.warnings[0]
    with pytest.raises(BadDocument, match="microdata"):
        read(item)


def test_a_licence_is_data_where_it_has_a_subject_of_its_own():
    link = f'<html><a %s rel="license" href="{EX}o">terms</a>'
    assert len(read(link % f'about="{EX}s"')) == 1
    with pytest.raises(BadDocument, match="no RDFa"):
        read(link % "", base=EX)


@pytest.mark.parametrize("name", ["ISO-8859-1", "latin1", "us-ascii"])
def test_a_page_in_latin_1_is_read_as_browsers_do(name):
    body = f'<p about="{EX}s" property="{EX}p">'.encode() + b"\x80\x93\x81</p>"
    expected = trig(':s :p "€“\\u0081" .')
    assert read(f'<!-- a --><html><meta charset="{name}">'.encode() + body) == expected
    assert read(body, "html", charset=name) == expected


def test_names_that_no_context_defines_are_reported():
    with pytest.raises(BadDocument, match="no RDF in it"):
        parsed({"@graph": [{"@id": f"{EX}s", "size": 1}]})
    found = parsed({"@context": {"off": None}, "@id": f"{EX}s", f"{EX}p": 1, "size": 1, "off": 1})
    assert same(found.statements, ":s :p 1 .")
    assert found.warnings[0].endswith(": 'size'.")


def test_a_remote_context_means_what_it_would_in_the_document():
    context = VOCAB | {"T": {"@context": {"@propagate": True, "p": f"{EX}scoped"}}}
    node = {"@id": f"{EX}s", "@type": "T", "q": {"p": 1}}
    for given in context, f"{EX}c":
        found = parsed({"@context": given} | node, contexts=serving(c=context))
        assert same(found.statements, ":s a :T ; :q [ :scoped 1 ] .")


def test_contexts_may_be_scoped_to_each_other_at_any_depth():
    contexts = serving(
        a={"in": {"@id": f"{EX}a", "@context": "b"}}, b={"in": {"@id": f"{EX}b", "@context": "a"}}
    )
    node = {"@context": f"{EX}a", "in": {"in": {"in": {"in": {"in": 1}}}}}
    assert same(parsed(node, contexts=contexts).statements, "[ :a [:b [:a [:b [:a 1]]]] ] .")
    with pytest.raises(BadDocument, match="includes itself"):
        parsed(node, contexts=serving(a="b", b="a"))


def test_dot_segments_of_a_base_go_where_a_path_is_resolved():
    base, node = f"{EX}x/../y/./z", {"@id": "s", f"{EX}p": {"@id": "#o"}}
    expected = [f"<{EX}y/s> <{EX}p> <{base}#o> .".encode()]
    assert parsed({"@context": {"@base": base}} | node).statements == expected
    assert parsed(node, base=base).statements == expected


def test_each_line_of_json_ld_is_a_document():
    nodes = [{"@id": "_:b", "p": 1}, {"@id": "_:b", "p": 2}]
    nodes += [{"@id": f"{EX}{name}", "p": {"q": 3}} for name in "st"]
    text = "\n\n".join(json.dumps({"@context": VOCAB} | node) for node in nodes)
    for syntax in None, "ndjson", "jsonld":
        assert same(read(text, syntax), "[:p 1] . [:p 2] . :s :p [:q 3] . :t :p [:q 3] .")


def test_an_indented_array_is_read_though_named_as_lines():
    text = json.dumps([{"@id": f"{EX}s", f"{EX}p": 1}], indent=1)
    assert same(read(text, "jsonl"), ":s :p 1 .")


def test_bad_lines_of_json_ld_are_named_or_skipped():
    good = json.dumps({"@context": VOCAB, "@id": f"{EX}s", "p": 1})
    text, spared = f'{good}\n{{"@id": "{EX}t", "p\n{{"error": 1}}\n', []
    with pytest.raises(BadDocument, match=r"(?s)^Line 2: .*\nLine 3: "):
        read(text)
    assert same(read(text, skip_bad=True, spare=lambda *terms: spared.append(terms)), ":s :p 1 .")
    assert spared == [(f"<{EX}t>".encode(), b""), (b"", b"")]


COLON = {"@context": VOCAB | {"X:d": f"{EX}d"}, "@id": f"{EX}s", "X:d": "X:d"}
LOCALE = ':s :p "a"@en-gb .'
SLIPS = [
    (about('<e:p xml:lang="en_GB">a</e:p>'), LOCALE),
    (f'<{EX}s> <{EX}p> "a"@en_GB .\n', LOCALE),
    (f'{PREFIXES} :s :p "a"@en_GB, """ "b"@x_y """ .\n', LOCALE + ':s :p """ "b"@x_y """ .'),
    (f'<p about="{EX}s" property="{EX}p" lang="en_GB">a</p>', LOCALE),
    ({"@id": f"{EX}s", f"{EX}p": {"@value": "a", "@language": "en_GB"}}, LOCALE),
    ({f"{EX}s": {f"{EX}p": [{"type": "literal", "value": "a", "lang": "en_GB"}]}}, LOCALE),
    (xml(f'<e:T about="{EX}s"><e:p resource="{EX}o"/></e:T>'), ":s a :T ; :p :o ."),
    (xml('<e:T rdf:ID="1"/>', f'xml:base="{EX}"'), f"<{EX}#1> a :T ."),
    (xml('<e:T rdf:nodeID="1"><e:p rdf:nodeID="1"/></e:T>'), "_:a a :T ; :p _:a ."),
    (COLON, ':s :d "X:d" .'),
    (f'<{EX}s> <{EX}p> "\\uD83D\\uDE00" .\n', ':s :p "😀" .'),
]


@pytest.mark.parametrize(("text", "meant"), SLIPS)
def test_a_common_slip_is_refused_with_advice_that_works(text, meant):
    with pytest.raises(BadDocument, match="--lenient"):
        parsed(text)
    found = parsed(text, lenient=True)
    assert same(found.statements, meant)
    assert found.warnings


@pytest.mark.parametrize(("given", "subject"), [("", "x/y#s"), ("../z", "z#s")])
def test_a_relative_xml_base_is_resolved(given, subject):
    text = xml('<e:T rdf:about="#s"/>', f'xml:base="{given}"')
    assert same(read(text, base=f"{EX}x/y"), f"<{EX}{subject}> a :T .")


def test_n3_has_a_default_prefix():
    assert same(read(":s :p 1 .", "n3", base=f"{EX}d"), f"<{EX}d#s> <{EX}d#p> 1 .")


def test_a_late_graph_name_makes_it_n_quads_and_late_turtle_does_not():
    triples = f'<{EX}s> <{EX}p> "a" .\n' * 3000
    assert read(f"{triples}<{EX}s> <{EX}p> _:o <{EX}g> .\n")[-1].endswith(b"g> .")
    assert len(read(f"{triples}<{EX}s> <{EX}p> 1, 2 .\n", skip_bad=True)) == 3002


BAD = (
    f'<{EX}s> <{EX}p> "a" .\n<{EX}\\u0074> <{EX}p> ? <{EX}g> .\n'
    f'<{EX}s> <{EX}p> "b" .\n<{EX}u> <{EX}p> <{EX}a b> .\n<{EX}s> <{EX}p> "c" .\nrubbish\n'
)


@pytest.mark.parametrize("syntax", ["nq", None])
def test_all_bad_lines_are_named_or_skipped(syntax):
    with pytest.raises(BadDocument, match=r"(?s)^Line 2: .*\nLine 4: .*\nLine 6: .*--skip-bad"):
        read(BAD, syntax)
    spared = []
    found = parsed(BAD, syntax, skip_bad=True, spare=lambda *terms: spared.append(terms))
    assert same(found.statements, ':s :p "a", "b", "c" .')
    assert found.warnings[0].startswith("Skipped 3 bad lines: 2, 4, 6.")
    t, u, g = (f"<{EX}{name}>".encode() for name in "tug")
    assert spared == [(t, g), (u, b""), (b"", b"")]


def test_a_hundred_bad_lines_are_named_and_not_everything_can_be_skipped():
    with pytest.raises(BadDocument, match=r"Line 100: [^\n]*\nThere are more"):
        read("x\n" * 500, "nt")
    with pytest.raises(BadDocument, match="No line could be read"):
        read("x\n" * 500, "nt", skip_bad=True)
    with pytest.raises(BadDocument, match="not valid Turtle"):
        read(BAD, "ttl", skip_bad=True)


def test_a_blank_node_is_the_same_on_a_line_that_needs_leniency():
    first, second = read(f"_:a.1 <{EX}p> <{EX}o> .\n_:a.1 <{EX}p> <{EX}%> .\n", "nt", lenient=True)
    assert first.split()[0] == second.split()[0]


@pytest.mark.parametrize("syntax", ["nt", "ttl"])
def test_a_huge_literal_is_refused_with_its_line(syntax):
    with pytest.raises(TooLarge, match=r"^Line 2: .*Shorten it"):
        read(f'\n<{EX}s> <{EX}p> "{"x" * (18 << 20)}" .\n', syntax)


def test_a_huge_literal_in_xml_is_refused_with_its_line():
    with pytest.raises(TooLarge, match=r"^Line 2: .*Shorten it"):
        read(about(f"<e:p>{'x' * (18 << 20)}</e:p>"), "rdf")


def test_surrogates_are_refused_with_their_line():
    with pytest.raises(BadDocument, match=r"Line 2\b"):
        read(f'\n<{EX}s> <{EX}p> "\\uD83D\\uDE00" .\n', "nt")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (
            '<?xml version="1.0"?><TriX xmlns="http://www.w3.org/2004/03/trix/trix-1/"/>',
            "TriX.*riot",
        ),
        (b"$HDT\x01<http://purl.org/HDT/hdt#HDTv1>\0\xff", "HDT.*hdt2rdf"),
        (b";\n\x0e\n\x0c\x10\x01H\xa0\x1fP\x96\x01X x\x03\x12)\x08\x01", "Jelly.*jelly-cli"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "a PNG image, and not RDF"),
    ],
)
def test_a_format_that_is_not_read_is_named(text, named):
    for syntax in None, "rdf", "ttl":
        with pytest.raises(Unsupported, match=named):
            read(text, syntax)


def test_a_faultless_document_is_not_validated_again_for_being_lenient(monkeypatch):
    monkeypatch.delattr(Validator, "statement")
    for text in about("<e:p>a</e:p>"), about("<e:p><![CDATA[a]]></e:p>"), f'{PREFIXES} :s :p "a" .':
        assert same(read(text, lenient=True), ':s :p "a" .')


@pytest.mark.parametrize(
    "content",
    [
        "<e:p>a <!-- c --> b</e:p><e:p> <!-- c --> </e:p><e:p/><e:p></e:p>",
        "<e:p>&#32;</e:p><e:p>&quot; &apos;</e:p><e:p> &#10;&#13; </e:p><e:p>&#65; &#66;</e:p>",
        "<e:p e:q='a\n\tb' e:r=\"&#10;\"/>",
        '<e:p e:q="a&#10;&#9;  b &amp;amp;"/><e:p>a/>b &x; \u0085\u2028</e:p>',
        '<e:p xml:lang="EN">&x;</e:p><e:p rdf:resource="&x;o"/>',
        '<e:p rdf:parseType="Collection"><e:T/></e:p><e:p rdf:parseType="Other"><b/></e:p>',
    ],
)
def test_the_shortcut_for_plain_xml_changes_nothing(content, monkeypatch):
    text = f'<!DOCTYPE rdf:RDF [<!ENTITY x "{EX}">]>{about(content)}'
    quick = read(text)
    monkeypatch.setattr(rdfxml_fast, "of", lambda *_: None)
    assert canonical(nquads.join(quick)) == canonical(nquads.join(read(text)))


def test_ordinary_xml_takes_the_shortcut():
    text = f'<?xml version="1.0"?>\n<!-- c -->{about("<e:p>a</e:p>")}'.encode()
    assert rdfxml_fast.of(io.BytesIO(text), len(text)) == about("<e:p>a</e:p>").encode()


FUNCTIONAL = f"""# Trees
Prefix(:=<{EX}>)
Ontology(<{EX}o> Import(<{EX}other>)
DisjointClasses(Annotation(:p "why") :a :b :c)
AnnotationAssertion(:p _:x " <a> & b "@en)
)"""
OWL_XML = f"""<?xml version="1.0"?><!DOCTYPE Ontology [<!ENTITY e "{EX}">]>
<Ontology xmlns="{OWL}" xml:base="{EX}" ontologyIRI="{EX}o"><Prefix name="e" IRI="&e;"/>
<Import>{EX}other</Import>
<DisjointClasses><Annotation><AnnotationProperty IRI="p"/><Literal>why</Literal></Annotation>
<Class IRI="a"/><Class abbreviatedIRI="e:b"/><Class IRI="&e;c"/></DisjointClasses>
<AnnotationAssertion><AnnotationProperty IRI="p"/><AnonymousIndividual nodeID="x"/>
<Literal xml:lang="en"> <![CDATA[<a>]]> &amp; b </Literal></AnnotationAssertion></Ontology>"""


@pytest.mark.parametrize("text", [FUNCTIONAL, OWL_XML], ids=["functional", "xml"])
class TestOwl:
    @pytest.mark.parametrize("syntax", [None, "rdf"])
    def test_it_is_mapped_to_rdf(self, text, syntax):
        assert same(
            read(text, syntax),
            """:o a owl:Ontology ; owl:imports :other . [] :p " <a> & b "@en .
            [] a owl:AllDisjointClasses ; owl:members (:a :b :c) ; :p "why" .""",
        )

    def test_a_fault_has_its_line(self, text):
        with pytest.raises(BadDocument, match=r"^Line 3: This is not valid OWL"):
            read(text.replace("Import", "Unheard"))

    def test_without_the_extra_the_message_names_it(self, text, monkeypatch):
        monkeypatch.setattr(owl, "find_spec", lambda name: None)
        with pytest.raises(Unsupported, match=r"everwas\[owl\]"):
            read(text)


def test_owl_that_kills_its_parser_is_only_an_error():
    deep = "ObjectComplementOf(" * 100_000 + ":a" + ")" * 100_000
    with pytest.raises(BadDocument):
        read(f"Prefix(:=<{EX}>) Ontology(SubClassOf(:a {deep}))")


def test_owl_s_media_type_is_often_given_to_rdf_xml():
    assert same(read(about("<e:p>a</e:p>"), "owx"), ':s :p "a" .')
    assert same(
        read(f'<Ontology xmlns="{OWL}" xmlns:r="{RDF}" r:about="{EX}o"/>'), ":o a owl:Ontology ."
    )
