"""Limiting how deeply triple terms are nested.

pyoxigraph reads, writes and frees a triple term by recursion, and a stack overflow ends the
process. So text is checked before pyoxigraph sees it. The parsed statements are checked too, since
an annotation adds a level, and whatever is stored must be possible to import again.
"""

import mmap
import re
from typing import IO

from app.errors import BadDocument
from app.rdf import decode, nquads
from app.rdf.limits import MAX_TRIPLE_DEPTH

# Matches up to the next bracket of a triple term. IRIs and strings end where they do for a lenient
# parser, or at the end of the text, so that nothing is scanned twice.
_TO_BRACKET = re.compile(
    rb"""(?:[^<)"'#\\]++|<(?!<)[^>]*+>?|<<(?!\()|\)(?!>>)|#[^\n\r]*+|\\.?"""
    rb'|"""(?:[^"\\]++|\\.|"(?!""))*+(?:""")?|"(?:[^"\\]++|\\.)*+"?'
    rb"|'''(?:[^'\\]++|\\.|'(?!''))*+(?:''')?|'(?:[^'\\]++|\\.)*+'?"
    rb")*+(?:(<<\()|\)>>|\Z)",
    re.DOTALL,
)


class TooDeepTriple(BadDocument):
    def __init__(self, line: int | None = None) -> None:
        limit = f"the limit of {MAX_TRIPLE_DEPTH} levels"
        super().__init__(f"The nesting of triple terms is deeper than {limit}.", line)


def check_text(text: bytes | mmap.mmap) -> None:
    """Check the depth of triple terms in Turtle, or in a related syntax such as N-Quads."""
    depth = 0
    for match in _TO_BRACKET.finditer(text):
        # Only an object can be a triple term, so once one closes, all around it do.
        depth = depth + 1 if match[1] else 0
        if depth > MAX_TRIPLE_DEPTH:
            raise TooDeepTriple(text[: match.end()].count(b"\n") + 1)


def check_file(text: IO[bytes]) -> None:
    tail = b""
    for chunk in decode.chunks(text):
        if b"<<(" in chunk or b"<<(" in tail + chunk[:2]:
            with mmap.mmap(text.fileno(), 0, access=mmap.ACCESS_READ) as view:
                check_text(view)
            break
        tail = chunk[-2:]
    text.seek(0)


def check_statements(statements: list[bytes]) -> None:
    for statement in statements:
        may_be_too_deep = statement.count(nquads.OPEN) > MAX_TRIPLE_DEPTH
        if may_be_too_deep and nquads.tokens(statement).count(nquads.OPEN) > MAX_TRIPLE_DEPTH:
            raise TooDeepTriple
