"""Parsing a large document in parallel slices, if it has one statement on each line.

This is a fast path for valid documents. On any problem it gives up, and `parse.py` reads the whole
document, since only that module can be lenient and explain an error.
"""

import io
import os
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import pyoxigraph as ox

from app.rdf import nesting, nquads
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_STATEMENT
from app.rdf.parse import Document

_SIZE = 4 << 20
_START = 1 << 16


@dataclass(frozen=True)
class Slice:
    """A range of whole lines in a file."""

    descriptor: int
    start: int
    end: int
    has_graphs: bool

    def statements(self) -> list[bytes] | None:
        """Parse the lines. Return None if they are not plain N-Triples or N-Quads."""
        text = os.pread(self.descriptor, self.end - self.start, self.start)
        form = ox.RdfFormat.N_QUADS if self.has_graphs else ox.RdfFormat.N_TRIPLES
        try:
            if nquads.OPEN in text:
                nesting.check_text(text)
            written = ox.serialize(ox.parse(text, form), format=ox.RdfFormat.N_QUADS) or b""
        except (SyntaxError, MemoryError, nesting.TooDeepTriple):
            return None
        found = nquads.lines(written)
        is_too_long = len(written) > MAX_STATEMENT and max(map(len, found)) > MAX_STATEMENT
        return None if is_too_long else found


def of(document: Document, text: IO[bytes]) -> list[Slice]:
    """Cut `text`, the decoded document, into slices. Return none if it is small or unsuitable."""
    start = text.read(_START)
    size = text.seek(0, io.SEEK_END)
    try:
        if size < 4 * _SIZE:
            return []
        syntax = document.syntax or syntaxes.sniff(start.decode(errors="ignore"))
        # Turtle may well be N-Triples, which reads the same unless a base could resolve its IRIs.
        may_be_lines = syntax in (syntaxes.TURTLE, syntaxes.TRIG) and document.base is None
        if syntax not in (syntaxes.NTRIPLES, syntaxes.NQUADS) and not may_be_lines:
            return []
        cuts = [0]
        while cuts[-1] < size:
            text.seek(min(size, cuts[-1] + _SIZE))
            if len(text.readline(MAX_STATEMENT)) == MAX_STATEMENT:
                return []
            cuts.append(text.tell())
    finally:
        text.seek(0)
    descriptor, has_graphs = text.fileno(), syntax is syntaxes.NQUADS
    text.flush()
    if Slice(descriptor, 0, start.rfind(b"\n") + 1, has_graphs).statements() is None:
        return []
    return [Slice(descriptor, *cut, has_graphs) for cut in pairwise(cuts)]
