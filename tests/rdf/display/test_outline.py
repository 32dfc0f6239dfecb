from hypothesis import given
from hypothesis import strategies as st

from app.rdf.display.outline import outline
from tests.support import trig


def shown(rows):
    """How many statements the rows stand for. A list's item stands for its `rdf:rest` too."""
    return sum(1 + len(row.items or ()) for outer in rows for row in outer.walk())


def test_lists_and_blank_nodes_are_nested():
    (row,) = outline(trig(':s :p ( "a" [ :q "b" ] ) .'))

    assert row.items[0].object == b'"a"'
    assert row.items[1].nested[0].object == b'"b"'


def test_deep_and_long_structures_are_cut_into_small_rows_and_stay_whole():
    for text in (":s :p " + "[ :p " * 3000 + "1" + "]" * 3000 + ".", f":s :p ({' 1' * 6000}) ."):
        statements = trig(text)
        rows = outline(statements)

        assert shown(rows) == len(statements)
        assert max(row.size for row in rows) < 300


nodes = st.sampled_from(["_:a", "_:b", "_:c", "_:d", ":s", "()"])
links = st.sampled_from(
    [":p", *(f"<http://www.w3.org/1999/02/22-rdf-syntax-ns#{n}>" for n in ("first", "rest"))]
)


@given(
    st.lists(
        st.tuples(st.sampled_from(["", "", ":g", "_:a"]), nodes, links, nodes | st.just("(1 [])"))
    )
)
def test_every_statement_is_shown_exactly_once(rows):
    statements = set(trig(" ".join(f"{g} {{ {s} {p} {o} }}" for g, s, p, o in rows)))
    assert shown(outline(statements)) == len(statements)
