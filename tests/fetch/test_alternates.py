import pytest

from app.fetch import alternates

PAGE = "http://a.test/x/page"
TURTLE = 'rel="alternate" type="text/turtle"'


@pytest.mark.parametrize(
    ("header", "page", "expected"),
    [
        ('<o.ttl>; rel="alternate"; type="text/turtle"', None, "x/o.ttl"),
        (
            '</a,b>; title="one, two"; REL="meta Alternate"; type="application/ld+json; x=y"',
            None,
            "a,b",
        ),
        (
            "<a>;rel=alternate;type=application/rdf+xml, <b>;rel=alternate;type=text/turtle",
            "",
            "x/b",
        ),
        ('<a>; rel="alternate"; type="text/turtle"; anchor="/other"', None, None),
        ('<a>; rel="next"; type="text/turtle", <b>; rel="alternate"; type="text/html"', None, None),
        ("", f'<LINK {TURTLE} href="o?a=1&amp;b=2#it"/>', "x/o?a=1&b=2"),
        ("", f'<base href="/y/"><link href=o {TURTLE}>', "y/o"),
        ("", f'<!-- <link {TURTLE} href="old"> -->', None),
        ("", f'<link {TURTLE} href="page"><link {TURTLE} href="file:///o.ttl">', None),
        ("", '<link rel="alternate" type="application/rss+xml" href="feed">', None),
    ],
)
def test_only_a_link_to_the_answers_own_rdf_counts(header, page, expected):
    found = alternates.find({"link": header}, PAGE, page and page.encode())

    assert found == (expected and f"http://a.test/{expected}")
