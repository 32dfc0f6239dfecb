"""Reading sitemaps and their indexes (sitemaps.org), and the Semantic Web extension's dumps."""

import re
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from app.errors import BadDocument

_START = re.compile(
    rb"(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:[\w.-]+:)?(?:urlset|sitemapindex)[\s>/]", re.DOTALL
)
# Paths from the root to the elements with URLs. Extensions for images and the like have a `loc`
# too, but deeper down.
_URL_ELEMENTS = (
    ["url", "loc"],
    ["sitemap", "loc"],
    ["dataset", "dataDumpLocation"],
    ["dataset", "sampleURI"],
)


def is_sitemap(file: IO[bytes]) -> bool:
    start = file.read(1 << 16)
    file.seek(0)
    return bool(_START.match(start))


def entries(file: IO[bytes]) -> list[tuple[int, str]]:
    """The line number and URL of each entry.

    The file must be in UTF-8. It has no DTD if `is_sitemap` has accepted it.
    """
    reader = _Reader(expat.ParserCreate("utf-8"))
    reader.parser.StartElementHandler = reader.start
    reader.parser.EndElementHandler = reader.end
    reader.parser.CharacterDataHandler = reader.text.append
    try:
        reader.parser.Parse(file.read().lstrip(), True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise BadDocument(f"The sitemap is broken: {reason}.", error.lineno) from error
    return reader.found


@dataclass
class _Reader:
    parser: expat.XMLParserType
    path: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    found: list[tuple[int, str]] = field(default_factory=list)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.path.append(name.rpartition(":")[2])
        self.text.clear()

    def end(self, name: str) -> None:
        if len(self.path) == 3 and self.path[1:] in _URL_ELEMENTS:
            self.found.append((self.parser.CurrentLineNumber, "".join(self.text).strip()))
        self.path.pop()
