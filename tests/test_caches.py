from hypothesis import given
from hypothesis import strategies as st

from app.caches import Cache


def test_the_least_recently_used_value_goes_first():
    cache = Cache(2)
    cache.put("a", 1)
    cache.put("b", 2)
    assert cache.get_or_make("a", lambda: 9) == 1
    cache.put("c", 3)

    assert [cache.get(key) for key in "abc"] == [1, None, 3]


@given(st.lists(st.tuples(st.integers(0, 5), st.none() | st.binary(max_size=15))))
def test_a_cache_stays_within_its_size_and_never_gives_an_older_value(writes):
    cache, latest = Cache(10, len), {}
    for key, value in writes:
        cache.put(key, value)
        latest[key] = value

        assert cache.size == sum(len(cache.get(one) or b"") for one in latest) <= 10
        assert all(cache.get(one) in (None, latest[one]) for one in latest)
        assert cache.get(key) == (value if len(value or b"") <= 10 else None)
