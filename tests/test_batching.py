from hypothesis import given
from hypothesis import strategies as st

from app.batching import batched, sliced


@given(st.binary(max_size=50), st.integers(1, 9))
def test_only_the_last_piece_is_short_and_nothing_is_lost(data, size):
    pieces = list(sliced(data, size))

    assert b"".join(pieces) == data
    assert all(pieces) and {len(piece) for piece in pieces[:-1]} <= {size}
    assert list(map(bytes, batched(iter(data), size))) == pieces
