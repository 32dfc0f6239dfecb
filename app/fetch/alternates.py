"""Finding the RDF that a response links to as its alternate form (RFC 8288, and HTML's `link`).

`Link` headers are parsed here because `requests.utils.parse_header_links` gets them wrong. It cuts
`<a;v=1.ttl>` to `a`, drops all parameters from `title="a=b"` on, and finds a second link in
`title="x, <b>"`.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from html.parser import HTMLParser

from app.fetch.outcomes import FetchFailure
from app.fetch.urls import document_of, locate
from app.rdf import syntax as syntaxes

# In the order of preference.
_SYNTAXES = (
    *(syntaxes.TURTLE, syntaxes.NTRIPLES, syntaxes.NQUADS, syntaxes.TRIG),
    *(syntaxes.RDFXML, syntaxes.JSONLD, syntaxes.N3, syntaxes.RDFJSON),
)
_RANKS = {name: rank for rank, syntax in enumerate(_SYNTAXES) for name in syntax.media_types}
_LINK = re.compile(r'<([^<>]*+)>((?:[^,"]|"[^"]*+")*+)')
_PARAMETER = re.compile(r';\s*+([\w*-]++)\s*+=\s*+(?:"([^"]*+)"|([^;\s]*+))')
_TAG = re.compile(r"<!--.*?(?:-->|\Z)|(<(?:link|base)\s[^<>]*+>)", re.IGNORECASE | re.DOTALL)
_FEED = re.compile(r"\b(?:rss\d*|feed)\b", re.IGNORECASE)  # RSS 1.0 has the type of RDF/XML
_MAX_PAGE = 1 << 20

Link = dict[str, str]


def find(headers: Mapping[str, str], url: str, page: bytes | None) -> str | None:
    """The URL of the best RDF alternate. Links in `headers` (lower-case names) beat the page's."""
    return _best(_in_header(headers.get("link", "")), url, url) or _in_page(page or b"", url)


def _best(links: list[Link], base: str, own: str) -> str | None:
    for _, target in sorted(_ranked(links), key=lambda pair: pair[0]):
        with suppress(FetchFailure):
            if (found := locate(target, base).url) != document_of(own):
                return found
    return None


def _ranked(links: list[Link]) -> Iterator[tuple[int, str]]:
    for link in links:
        rank = _RANKS.get(link.get("type", "").partition(";")[0].strip().lower())
        # With an anchor, the link is about something else.
        is_alternate = "alternate" in link.get("rel", "").lower().split() and not link.get("anchor")
        is_feed = _FEED.search(link.get("title", ""))
        if rank is not None and is_alternate and link.get("href") and not is_feed:
            yield rank, link["href"].strip()


def _in_header(header: str) -> list[Link]:
    return [
        {name.lower(): quoted or bare for name, quoted, bare in _PARAMETER.findall(rest)[::-1]}
        | {"href": target}
        for target, rest in _LINK.findall(header)
    ]


def _in_page(page: bytes, url: str) -> str | None:
    tags = _Tags()
    # Only `link` and `base` tags are parsed, since the parser is slow on a broken page.
    for tag in _TAG.findall(page[:_MAX_PAGE].decode(errors="replace")):
        tags.reset()
        tags.feed(tag)
    base = url
    with suppress(FetchFailure):
        base = locate(tags.bases[0], url).url if tags.bases else url
    return _best(tags.links, base, url)


class _Tags(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.links: list[Link] = []
        self.bases: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in reversed(attrs)}
        if tag == "link":
            self.links.append(values)
        elif values.get("href"):
            self.bases.append(values["href"].strip())
