import random
import re
from hashlib import sha256
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.rdf import blank, canonical, nquads
from app.rdf.patch import Patch
from tests import support
from tests.support import KEY, trig


def disguised(statements, seed):
    """The same graph with other labels, in another order."""
    shuffler = random.Random(seed)
    labels = {}

    def other(match):
        return labels.setdefault(match[0], b"_:x%d" % shuffler.getrandbits(60))

    result = [re.sub(rb"_:\w+", other, statement) for statement in statements]
    shuffler.shuffle(result)
    return result


def edges(pairs, both_ways=False):
    pairs = list(pairs)
    pairs += [(b, a) for a, b in pairs] if both_ways else []
    return trig(" ".join(f"_:n{a} :p _:n{b} ." for a, b in pairs))


def ring(size, start=0):
    return [(start + n, start + (n + 1) % size) for n in range(size)]


SHAPES = {
    "clique": lambda: edges(permutations(range(10), 2)),
    "long list of equal values": lambda: trig(f":s :p ({' 1' * 5000}) ."),
    "long ring": lambda: edges(ring(2000)),
    "doubly linked chain": lambda: edges([(n, n + 1) for n in range(1000)], both_ways=True),
    "hub with back links": lambda: edges([(0, n) for n in range(1, 60)], both_ways=True),
    # Colour refinement cannot tell a hexagon's nodes from those of two triangles.
    "hexagon and triangles": lambda: edges(
        ring(6) + ring(3, 6) + ring(3, 9) + [(12, n) for n in range(12)], both_ways=True
    ),
    "petersen graph": lambda: edges(
        ring(5) + [(n, n + 5) for n in range(5)] + [(5 + n, 5 + (n + 2) % 5) for n in range(5)],
        both_ways=True,
    ),
    "blank graph names": lambda: trig("_:g { _:a :p _:b . _:b :p _:g } _:h { _:a :p _:b, [] }"),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_relabelled_input_is_no_change(shape):
    statements = SHAPES[shape]()
    state = blank.normalise(KEY, statements)

    assert state.count(b"\n") == len(statements)
    assert all(blank.normalise(KEY, disguised(statements, seed)) == state for seed in range(3))


nodes = st.sampled_from([f"_:n{n}" for n in range(7)] + [":s"])
quads = st.tuples(
    nodes, st.sampled_from([":p", ":p", ":q"]), nodes, st.sampled_from(["", "", "", "_:n0", "_:n6"])
)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.lists(quads, max_size=14), st.integers())
def test_any_graph_stays_isomorphic_and_gets_the_same_labels_in_any_disguise(rows, seed):
    statements = trig(" ".join(f"{g} {{ {s} {p} {o} }}" for s, p, o, g in rows))
    state = blank.normalise(KEY, statements)

    assert support.canonical(state) == support.canonical(nquads.join(statements))
    assert blank.normalise(KEY, disguised(statements, seed)) == state


def test_an_edit_touches_only_its_own_structure():
    def addresses(count):
        return trig(" ".join(f':s :addr [ :city "c{n}" ] .' for n in range(count)))

    patch = Patch.between(blank.normalise(KEY, addresses(20)), blank.normalise(KEY, addresses(21)))
    assert (len(patch.added), len(patch.removed)) == (2, 0)


def test_equal_looking_structures_stay_distinct_within_a_description_and_across_keys():
    statements = trig(":s :p [ :v 1 ], [ :v 1 ] .")
    both = blank.normalise("one", statements) + blank.normalise("other", statements)

    assert len(support.lines(both)) == 8


def test_past_the_budget_a_structure_is_still_whole_and_the_same_file_gives_the_same(monkeypatch):
    monkeypatch.setattr(canonical, "_BUDGET_CAP", 0)
    text = ":s :p _:a . _:a :p [ :p _:a ], [ :p _:a ], [ :p _:a ], [ :p _:a ], [ :p _:a ] ."
    state = blank.normalise(KEY, trig(text))

    assert support.canonical(state) == support.canonical(nquads.join(trig(text)))
    assert blank.normalise(KEY, trig(text)) == state


def test_stored_text_never_changes():
    """If this fails, data that is already archived would look changed when pushed again."""
    shapes = ["clique", "hexagon and triangles", "petersen graph", "blank graph names"]
    text = ':s :p ( 1 [ :q "a\\t\\u0007\\u007f\\u0085\\u2028\\\\"@EN ] "b"^^xsd:string ), [], [] .'
    states = [blank.normalise(KEY, rows) for rows in [trig(text), *(SHAPES[s]() for s in shapes)]]

    assert b'"a\\t\\u0007\\u007F\xc2\x85\xe2\x80\xa8\\\\"@en .' in states[0]
    assert sha256(b"".join(states)).hexdigest()[:32] == "c0925db73249a5763a7127cc978c6db3"
