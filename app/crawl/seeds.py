"""Reading a crawl's list of URIs from a text file or a sitemap."""

import re
from collections.abc import Iterable, Iterator

from app.errors import BadDocument
from app.fetch import sitemaps
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import Location, locate
from app.rdf import decode


def read(
    stream: decode.Readable, max_bytes: int | None = None, charset: str | None = None
) -> Iterator[Location]:
    with decode.to_utf8(stream, charset, max_bytes) as file:
        if sitemaps.is_sitemap(file):
            yield from (_located(text, number) for number, text in sitemaps.entries(file))
            return
        yield from of_lines(
            part for line in file for part in line.decode().rstrip("\r\n").split("\r")
        )


def of_lines(lines: Iterable[str]) -> Iterator[Location]:
    """Read one URI a line, bare or in brackets or quotes. A `#` after a space starts a comment."""
    for number, line in enumerate(lines, 1):
        text = re.split(r"(?:^|\s)#", line.strip("\ufeff"), maxsplit=1)[0].strip()
        if wrapped := re.fullmatch(r'(?:<(.*)>|"(.*)")\s*[.,;]?', text):
            text = (wrapped[1] or wrapped[2] or "").strip()
        if re.search(r"\s", text):
            raise BadDocument("The URI has a space in it. Put one URI on each line.", number)
        if text:
            yield _located(text, number)


def _located(text: str, line: int) -> Location:
    try:
        return locate(text)
    except FetchFailure as failure:
        raise BadDocument(str(failure), line) from failure
