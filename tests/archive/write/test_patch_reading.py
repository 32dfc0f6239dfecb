import gzip

import pytest
import rdflib

from app.errors import BadDocument
from app.rdf.parsers import rdf_patch
from tests.archive.write.conftest import spelt
from tests.support import EX, document, trig


def read(text, **options):
    return rdf_patch.read(document(spelt(text) if isinstance(text, str) else text, **options))


@pytest.mark.parametrize(
    "term",
    [
        *("1", "-01", "+1.50", ".5", "1e3", "1.E-3", "true", "false", "'it\"s'", '""', "''"),
        *('"""a\n"b" c"""', "'''x'y'''@en", '"x"@EN-gb', '"x"@ar--rtl', r'"\u00e9\t # . A"'),
        '"x"^^<http://www.w3.org/2001/XMLSchema#string>',
        '"a <_:b> << c"',
        "<<( :a :b <<( :c :d 1 )>> )>>",
    ],
)
def test_a_term_means_what_it_does_in_turtle(term):
    changes = read(f"A :s :p {term} .\nD :s :p {term} :g.")

    assert list(changes.added) == trig(f":s :p {term} .")
    assert list(changes.removed) == trig(f":g {{ :s :p {term} }}")


def test_the_brackets_of_rdf_star_are_a_triple_term():
    assert list(read("A :s :p << :a :b 1 >> .").added) == trig(":s :p <<( :a :b 1 )>> .")


def test_both_spellings_of_a_label_are_one_node_whatever_its_characters():
    changes = read("A _:a-1 :p <_:-3f:14c> .\nA <_:a-1> :q <_:-3f:14c> <_:a-1> .\nA _:a :p _:b.")

    (s1, _, o1, _), (s2, _, o2, graph, _), (s3, *_) = map(bytes.split, changes.added)
    assert (s1, o1) == (s2, o2)
    assert graph == s1
    assert len({s1, o1, s3}) == 3


def test_only_committed_rows_count_and_the_last_about_a_statement_decides():
    changes = read(
        """H id <uuid:0686c69d> .  # a log's patch
        H prev "x" .
        TX . PA "ex" "http://ex.test/" . PA old: <http://old.test/> :g . PD "old" .
        A :s :p 1 . D :s :p 1 .
        D :s :p 2 . A :s :p 2 .
        TC . Z .
        TX .
        D :s :p 2 . A :s :p 3 . PD ex .
        TA .
        D :s
          :p 4 .
        D :s :p 4 ."""
    )

    one, two, four = trig(":s :p 1, 2, 4 .")
    assert (changes.added, list(changes.removed)) == ({two: 5}, [one, four])
    assert (changes.expected, changes.repeated) == ({two: 5, four: 10}, [(12, four)])
    assert changes.prefixes == {"ex": EX, "old": None}
    assert changes.warnings == ["Lines 7 to 9 were left out, since TA aborts them."]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_patch_by_rdflib():
    data = rdflib.Dataset().parse(data=spelt(':s :p "a\\nb" :g .'), format="nquads")

    text = data.serialize(
        format="patch", operation="remove", header_id="urn:b", header_prev="urn:a"
    )

    assert list(read(text.encode()).removed) == trig(':g { :s :p "a\\nb" }')


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", "\t").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_however_the_file_was_saved(save):
    text = spelt('# note\nTX .\nA :s :p "é" .\nTC .\n')
    assert read(save(text)).added == {trig(':s :p "é" .')[0]: 3}


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (":s :p 1 .", "Send whole descriptions with PUT"),
        ("X :s :p 1 .", "not with 'X'"),
        ("A :s :p .", "a subject, a predicate, an object"),
        ("A :s :p 1 :g :h .", "a subject, a predicate, an object"),
        ("A :s :p 1", "does not end with a dot"),
        ('A :s :p "open .', "is not closed"),
        ("A ex:s :p 1 .", "Write IRIs in full"),
        ("A <relative> :p 1 .", "No scheme"),
        ("A <http://ex.test/a b> :p 1 .", "lenient=true"),
        ("A 1 :p 1 .", "subject"),
        ("A :s _:p 1 .", "predicate"),
        ("A << :a :b :c >> :p 1 .", "only an object"),
        (f"A :s :p {'<<( :a :b ' * 65} 1 {')>> ' * 65} .", "limit of 64"),
        (f"A :s :p {'<<( :a :b ' * 9999}", "limit of 64"),
        ("H id .", "A header is"),
        ("PA ex .", "PA takes"),
        ("TC .", "none has begun"),
        ("TX .", "may be cut off"),
        ("TX . TX .", "has no TC or TA"),
        ("TX . A <no> :p 1 . TA .", "No scheme"),
    ],
    ids=lambda text: text[:30],
)
def test_a_malformed_row_is_refused_with_its_line(row, reason):
    with pytest.raises(BadDocument, match=reason) as refusal:
        read(f"A :s :p '''two\nlines''' .\n{row}\nA :s :p 2 .\n")
    assert refusal.value.line == 3


def test_rows_that_a_comment_has_swallowed_are_no_empty_patch():
    with pytest.raises(BadDocument, match="--data-binary"):
        read("# what curl -d leavesA :s :p 1 .")


def test_a_lenient_reading_keeps_an_invalid_iri():
    changes = read("A <http://ex.test/a b> :p 1 .", lenient=True)

    assert next(iter(changes.added)).startswith(rb"<http://ex.test/a\u0020b> ")
    assert "Kept 'http://ex.test/a b'" in changes.warnings[0]
