"""After a patch, each description must be what a dump of the same statements would have made it."""

import random
import re

import pytest

from app.archive.patterns import find_keys
from tests.archive.write.conftest import descriptions, send
from tests.support import EX, canonical, sqlite_only

JAN, FEB = "2020-01-01", "2020-02-01"
OWL = "@prefix owl: <http://www.w3.org/2002/07/owl#> . "
SOURCE = "<http://www.w3.org/2002/07/owl#annotatedSource>"
RELEASES = [
    ":a :p [ :q 1 ], [ :q 1 ], ( 1 2 3 ) . [] owl:annotatedSource :a ; :by :x . [] :alone 1 .",
    ":a :p [ :q 1 ], ( 1 2 ) . [] owl:annotatedSource :a ; :by :y . [] :alone 1 . [] :alone 1 .",
    ":a :p [ :q 1 ], [ :q 1 ], [ :q 1 ] . :b :p _:x . :c :p _:x . _:x :q _:y . _:y :q _:x .",
    ":c :p _:x . _:x :q _:y . _:y :q _:x . _:g { :a :p 1 } :g { :a :p <<( _:z :q '_:z' )>> }",
    ":z :p 1 .",
]


def node(api, having):
    """The label of the subject of the first statement with that text."""
    return re.search(rf"^(_:\w+) .*{having}", api.get("/dump", format="nq").text, re.MULTILINE)[1]


def replay(source, target, status=200, **query):
    before = "0001-01-01"
    for number, text in enumerate(RELEASES, 1):
        source.dump(OWL + text, time := f"2020-01-0{number}", **query)
        diff = source.get("/diff", from_=before, to=time, labels=["plain", "jena"][number % 2])
        send(target, diff.data, time, status, strict="true", **query)
        yield (before := time)


@pytest.mark.parametrize("by", ["subject", "graph"])
def test_the_diffs_of_a_repository_that_splits_alike_give_the_same_history(api, other, by):
    for time in replay(other, api, by=by):
        assert descriptions(api, time) == descriptions(other, time)


@sqlite_only
def test_the_diffs_of_one_that_splits_otherwise_are_not_taken_silently(api, other):
    assert other.send("PATCH", "/settings", '{"axioms_with_terms": false}').status_code == 200

    time = next(replay(other, api, status=409))
    answer = send(api, other.get("/diff", from_="0001-01-01").data, time)

    assert "split in another way" in answer["warnings"][0]
    assert canonical(api.get("/dump").data) == canonical(other.get("/dump").data)


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize(
    ("before", "rows", "after"),
    [
        (":a :p [ :n 1 ] .", "D {} :n 1 . A {} :n 2 .", ":a :p [ :n 2 ] ."),
        (":a :p [ :n 1 ] .", "A <{}> :m _:new . A _:new :m 2 .", ":a :p [ :n 1 ; :m [ :m 2 ] ] ."),
        (":a :p [ :n 1 ] .", "A {} :n 1 .", ":a :p [ :n 1 ] ."),
        (":a :p [ :n 1 ] .", "D :a :p {} .", "[] :n 1 ."),
        (":b :p [ :n 1 ] .", "A :a :p {} .", ":a :p _:x . :b :p _:x . _:x :n 1 ."),
        (":a :p _:x . :b :p _:x . _:x :n 1 .", "D :b :p {} .", ":a :p [ :n 1 ] ."),
        (":a :p _:x . :b :p _:x . _:x :n 1 .", "D :a :p {} .", ":b :p [ :n 1 ] ."),
        ("[] :n 1 .", "A :a :p {} .", ":a :p [ :n 1 ] ."),
        ("[] :n 1 .", "A {} :m 2 .", "[] :n 1 ; :m 2 ."),
        (":a :p [ :n 1 ], [ :n 1 ] .", "D :a :p {} . D {} :n 1 .", ":a :p [ :n 1 ] ."),
        (":a :p [ :n 1 ] .", "A :a :p _:x . A _:x :n 1 .", ":a :p [ :n 1 ], [ :n 1 ] ."),
        (
            f"[] {SOURCE} :a ; :n 1 .",
            f"D {{}} {SOURCE} :a . A {{}} {SOURCE} :b .",
            f"[] {SOURCE} :b ; :n 1 .",
        ),
    ],
)
def test_an_edited_structure_goes_where_a_dump_would_have_it(api, other, before, rows, after):
    api.dump(before, JAN)
    other.dump(after, FEB)

    send(api, rows.replace("{}", node(api, "/n>")), FEB, strict="true")

    assert descriptions(api) == descriptions(other)


@pytest.mark.parametrize("has_index", [True, False])
def test_a_structure_that_was_pushed_under_another_key_stays_there(api, monkeypatch, has_index):
    if not has_index:
        monkeypatch.setattr(find_keys, "_ask", lambda *_: None)
    api.push(":a :p [ :n 1 ] .", key="doc")

    send(api, f"A {node(api, '/n>')} :m 2 .", strict="true")

    assert api.push(":a :p [ :n 1 ; :m 2 ] .", key="doc")["changed"] is False
    assert descriptions(api).keys() == {"doc"}


@sqlite_only
def test_a_blank_graph_name_is_found(api, other):
    api.dump("_:g { :a :p 1 }", JAN)
    other.dump("_:g { :a :p 1 . :b :p 2 }", JAN)

    send(api, f"A :b :p 2 {api.get('/dump').text.split()[3]} .", strict="true")

    assert descriptions(api) == descriptions(other)


@sqlite_only
def test_a_label_from_before_an_edit_is_reported(api):
    api.dump(":a :p [ :n 1 ] .", JAN)
    stale = node(api, "/n>")
    send(api, f"A {stale} :n 2 .", FEB)

    assert stale in send(api, f"A {stale} :n 3 .", status=409, strict="true")["message"]
    assert send(api, f"D {stale} :n 1 .")["unmatched"] == 1
    assert send(api, f"D {stale} :n 1 .", "2020-01-15")["unmatched"] == 0


@sqlite_only
def test_a_stores_own_labels_do_not_last_and_the_answer_says_so(api):
    assert "New blank nodes (1)" in send(api, "A :a :p <_:4f1c-9a> .")["warnings"][0]
    assert send(api, "D :a :p <_:4f1c-9a> .")["unmatched"] == 1
    assert descriptions(api).keys() == {f"{EX}a"}


@sqlite_only
def test_what_is_left_of_a_structure_that_was_never_here_is_labelled_anew(api, other):
    other.dump(":a :p [ :q [ :r [ :n 1 ] ] ] .", JAN)
    rows = other.get("/dump").text.splitlines()
    (kept,) = (row for row in rows if "/n>" in row)
    other.dump("[] :n 1 .", FEB)

    answer = send(api, "".join(f"D {row}\n" for row in rows) + f"A {kept}")

    assert answer["unmatched"] == 4
    assert descriptions(api) == descriptions(other)


@sqlite_only
def test_a_structure_too_symmetric_to_label_in_one_way_keeps_the_labels_of_its_diff(
    api, other, monkeypatch
):
    monkeypatch.setattr("app.rdf.canonical._BUDGET_CAP", 0)
    # In rings of different sizes around one hub, all nodes look alike.
    links = [
        (f"_:r{size}n{n}", f"_:r{size}n{(n + 1) % size}")
        for size in (7, 3, 5, 4)
        for n in range(size)
    ]
    random.Random(1).shuffle(links)
    other.dump("".join(f"{a} :p {b} . _:hub :q {a} . " for a, b in links), JAN)
    rows = other.get("/diff", from_="0001-01-01").text.splitlines()

    send(api, "\n".join(reversed(rows)), strict="true")

    assert descriptions(api) == descriptions(other)
