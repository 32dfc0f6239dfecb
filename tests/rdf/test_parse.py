import bz2
import gzip
import json
import lzma

import pytest

from app.errors import BadDocument, TooLarge, Unsupported
from app.rdf import decode, parse
from tests.support import EX, PREFIXES, document, read, trig

RDF = 'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="http://ex.test/"'
TEXT = "café\nau lait"
EXPECTED = [f'<{EX}s> <{EX}p> "café\\nau lait"@fr .'.encode()]
SAMPLES = {
    "nt": f'<{EX}s> <{EX}p> "café\\nau lait"@FR .\n',
    "nq": f'# a comment\n<{EX}s> <{EX}p> "caf\\u00E9\\nau lait"@fr .\n',
    "ttl": f'{PREFIXES}\n:s :p """{TEXT}"""@fr .\n',
    "trig": f'{PREFIXES}\n{{ :s :p """{TEXT}"""@fr }}\n',
    "n3": f'{PREFIXES}\n:s :p """{TEXT}"""@fr .\n',
    "rdf": f'<rdf:RDF {RDF}>\n<rdf:Description rdf:about="{EX}s">\n'
    f'<p xml:lang="fr">{TEXT}</p></rdf:Description></rdf:RDF>\n',
    "jsonld": json.dumps(
        {"@context": {"@vocab": EX, "@language": "fr"}, "@id": f"{EX}s", "p": TEXT},
        indent=1,
        ensure_ascii=False,
    ),
    "rdfa": f'<!DOCTYPE html>\n<p about="{EX}s" property="{EX}p" lang="fr">{TEXT}</p>\n',
    "rj": json.dumps(
        {f"{EX}s": {f"{EX}p": [{"type": "literal", "value": TEXT, "lang": "fr"}]}},
        ensure_ascii=False,
    ),
}


def xml(content, doctype=""):
    return f'{doctype}<rdf:RDF {RDF}><rdf:Description rdf:about="{EX}s">{content}</rdf:Description></rdf:RDF>'  # noqa: E501


@pytest.mark.parametrize("syntax", SAMPLES)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: lzma.compress(text.encode("utf-16")),
        lambda text: decode.zstd.compress(text.encode()),
    ],
)
def test_every_syntax_reads_the_same_however_it_was_saved_and_named_or_not(syntax, save):
    assert read(save(SAMPLES[syntax]), syntax) == read(save(SAMPLES[syntax])) == EXPECTED


def test_a_named_or_declared_encoding_is_used():
    declared = '<?xml version="1.0" encoding="ISO-8859-1"?>\n' + SAMPLES["rdf"]
    page = SAMPLES["rdfa"].replace("<p", '<meta charset="windows-1252"><p')

    assert read(SAMPLES["ttl"].encode("cp1252"), charset="windows-1252") == EXPECTED
    assert read(declared.encode("latin-1")) == EXPECTED
    assert read(declared.encode("utf-16")) == EXPECTED
    assert read(page.encode("cp1252")) == EXPECTED


def test_bytes_that_fit_no_declared_encoding_are_an_error_that_says_so():
    with pytest.raises(BadDocument, match=r"0xE9 is not valid in the encoding UTF-8") as caught:
        read(SAMPLES["ttl"].encode("latin-1"))
    assert caught.value.line == 2


@pytest.mark.parametrize("charset", ["klingon", "zlib", "idna", "unicode_escape", "a\0"])
def test_an_unknown_encoding_is_refused(charset):
    with pytest.raises(Unsupported, match="encoding"):
        read(SAMPLES["ttl"], charset=charset)


def test_a_carriage_return_stays_where_other_lines_end_without_one():
    assert trig('\n:s :p """a\r\nb""" .\n') == trig(':s :p "a\\r\\nb" .')


@pytest.mark.parametrize(
    "compress", [gzip.compress, bz2.compress, lzma.compress, decode.zstd.compress]
)
def test_a_compressed_file_that_is_cut_off_is_refused(compress):
    with pytest.raises(BadDocument, match="cut off"):
        read(compress(SAMPLES["nt"].encode() * 100)[:-5])


def test_a_compression_bomb_is_stopped_long_before_the_size_limit():
    bomb = gzip.compress(b" " * (1 << 24)) * 1000
    source = document(bomb, max_bytes=1 << 40)
    with pytest.raises(TooLarge, match="expands more than"):
        parse.read(source, 1 << 20)
    assert source.stream.tell() < len(bomb) / 50


def test_quads_are_recognised_without_a_name():
    quad = f'<{EX}s> <{EX}p> "a <b> ."@en <{EX}g> .'
    assert read(f"<{EX}s> <{EX}p> _:b .\n{quad}\n")[1] == quad.encode()


def test_xml_entities_may_be_nested_out_of_order_and_single_quoted():
    doctype = "<!DOCTYPE rdf:RDF [<!ENTITY o '&ex;o'> <!ENTITY ex \"http://ex.test/\">]>"
    assert read(xml('<p rdf:resource="&o;"/>', doctype)) == trig(":s :p :o .")


def test_an_external_xml_entity_is_never_read(tmp_path):
    (tmp_path / "secret").write_text("secret")
    doctype = f'<!DOCTYPE rdf:RDF [<!ENTITY x SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    with pytest.raises(BadDocument, match="never read"):
        read(xml("<p>&x;</p>", doctype))


def test_xml_entity_expansion_is_capped():
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    with pytest.raises((TooLarge, BadDocument), match="entities"):
        read(xml("<p>&e10;</p>", f'<!DOCTYPE rdf:RDF [<!ENTITY e0 "{"ha" * 50}">{levels}]>'))


def test_xml_that_pyoxigraph_alone_would_misread():
    content = '<p xml:lang="">a<!-- c --><![CDATA[<b>]]></p><p rdf:parseType="Literal"><i b="2" a="1"/></p>'  # noqa: E501
    literal = '"<i xmlns=\\"http://ex.test/\\" a=\\"1\\" b=\\"2\\"></i>"'
    datatype = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>"

    assert read("\n\n<?xml version='1.0'?>" + xml(content)) == trig(
        f':s :p "a<b>", {literal}^^{datatype} .'
    )


def test_rdfa_keeps_lexical_forms():
    spans = [("integer", "007"), ("token", " a  b "), ("date", "soon")]
    page = "".join(f'<span property="{EX}p" datatype="xsd:{t}">{v}</span>' for t, v in spans)
    expected = ", ".join(f'"{value}"^^xsd:{datatype}' for datatype, value in spans)

    assert set(read(f'<div about="{EX}s">{page}</div>')) == set(trig(f":s :p {expected} ."))


@pytest.mark.parametrize(
    ("syntax", "text", "line"),
    [
        ("nt", f"<{EX}s> <{EX}p> <{EX}o> .\n<{EX}s> <{EX}p> <{EX}100%> .\n", 2),
        ("ttl", f"{PREFIXES}\n\n:s :p .\n", 3),
        ("n3", f"{PREFIXES}\n?x :p :o .\n:s :p :o .\n", 2),
        ("rdf", xml("\n\n<p>a</q>"), 3),
        ("rdf", xml('\n<p\n>a</p>\n<p rdf:resource="http://a b/"/>\n\n'), 4),
        ("jsonld", '{\n"a": 1,\n,}', 3),
        ("jsonld", f'{{"@id": "{EX}s",\n"{EX}p": {{"@id": "{EX}100%"}}}}', 2),
        ("rj", "{\n\n]", 3),
        ("ttl", f"{PREFIXES}\n<<( :a :b :c )>> :p :o .", 2),
    ],
)
def test_a_syntax_error_names_its_line(syntax, text, line):
    with pytest.raises(BadDocument) as caught:
        read(text, syntax)
    assert caught.value.line == line


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<!DOCTYPE html><html><body role='main'><h1>Back soon</h1></body></html>", "no RDFa"),
        ('<html><head><meta property="og:title" content="Down"></head></html>', "no RDFa"),
        ('<error xmlns="http://ex.test/"><code>503</code></error>', "never mentions the RDF"),
        ("# My data<a:s> <a:p> 1 .", "--data-binary"),
        ('{"error": "busy"}', "no RDF in it"),
        ('[{"error": {"code": 503}}]', "no RDF in it"),
        (xml("<p>a</p>").removesuffix("</rdf:RDF>"), "cut off"),
        ('<a:s> <a:p> "open .\n<a:s> <a:p> <a:o> .\n', "quote or < on this line is never closed"),
        ("Service unavailable", "nor any other RDF syntax"),
        ('{"@context": ["https://ex.test/c"], "a": 1}', "'https://ex.test/c' is remote"),
        (f'{{"@id": "me", "{EX}p": 1}}', "needs a base"),
        ("<me> <p> 1 .", "needs a base"),
        (f'{{"{EX}s": {{"{EX}p": [{{"type": "thing", "value": "a"}}]}}}}', "other than uri"),
        (f'{{"{EX}s": {{"{EX}p": [{{"type": "literal", "value": "\\ud800"}}]}}}}', "surrogate"),
    ],
)
def test_what_is_no_usable_rdf_is_refused_with_the_cause(text, cause):
    with pytest.raises(BadDocument, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text", ["", " \n", "{}", "[]", '{"@context": {"a": "b:c"}, "@graph": []}']
)
def test_an_empty_graph_is_no_error(text):
    assert read(text) == read(text, "jsonld") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        f'{{"{EX}p":' * 500 + "1" + "}" * 500,
        f'{{"{EX}p":' * 100_000 + "1" + "}" * 100_000,
        json.dumps({"@context": {f"t{n}": f"t{n + 1}:x" for n in range(50_000)}, "t0": 1}),
        xml("<p><A>" * 100_000 + "</A></p>" * 100_000),
        "<html>" + "<div>" * 100_000,
        f"<{EX}s> <{EX}p> " + f"<<( <{EX}s> <{EX}p> " * 100_000 + "1" + ")>>" * 100_000 + ".",
    ],
    ids=["json", "deep json", "json-ld terms", "xml", "html", "triple terms"],
)
def test_nesting_that_would_crash_or_stall_the_parser_is_refused(text):
    with pytest.raises(BadDocument, match=r"nesting|triple term"):
        read(text)


def test_text_that_only_looks_like_a_triple_term_is_kept():
    assert len(trig(':s :p "<<( a", """\n<<( """ . # <<(')) == 2


def test_a_statement_too_long_to_be_read_back_is_refused():
    for text in (PREFIXES + ':s :p "{}" .', xml("<p>{}</p>")):
        with pytest.raises(TooLarge, match="15 MB"):
            read(text.format("x" * (17 << 20)))


def test_prefixes_cannot_blow_a_small_document_up():
    text = f"@prefix : <{EX}{'x' * 100_000}> . :s :p " + ", ".join(f":o{n}" for n in range(100_000))
    with pytest.raises(TooLarge, match="as N-Quads"):
        parse.read(document(text + " ."), 1 << 20)


def test_lenient_reading_keeps_and_reports_invalid_terms():
    text = f'<{EX}100%> <{EX}p> <{EX}a b\\u000A> .\n<{EX}s> <{EX}p> "x"@Abcdefghi .\n'
    parsed = parse.read(document(text, "nt", lenient=True), 1 << 20)

    assert parsed.statements == [
        f"<{EX}100%> <{EX}p> <{EX}a\\u0020b\\u000A> .".encode(),
        f'<{EX}s> <{EX}p> "x"@abcdefghi .'.encode(),
    ]
    assert len(parsed.warnings) == 3
    assert f"{EX}100%" in parsed.warnings[0]


def test_lenient_json_ld_keeps_what_the_standard_would_drop():
    text = f'{{"@id": "{EX}100%", "{EX}p": "x", "undefined": 1}}'
    assert read(text, lenient=True) == [f'<{EX}100%> <{EX}p> "x" .'.encode()]
