"""Triple patterns, matched against stored statements term for term."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import pyoxigraph as ox

from app.errors import Invalid, excerpt
from app.rdf import nesting, nquads, prefixes
from app.rdf.limits import MAX_TRIPLE_DEPTH

_VARIABLE = b"?"  # inside a triple term
_NODE = r"(<[^<>]*+>|[^\s<]++)\s*+"
_TRIPLE_TERM = re.compile(rf"<<\(\s*+{_NODE}{_NODE}(.+)\)>>", re.DOTALL)


@dataclass(frozen=True)
class Pattern:
    """An empty term matches any."""

    subject: bytes = b""
    predicate: bytes = b""
    object: bytes = b""

    @classmethod
    def parse(cls, subject: str, predicate: str, value: str) -> Self:
        return cls(_term(subject), _term(predicate), _term(value))

    def __bool__(self) -> bool:
        return bool(self.subject or self.predicate or self.object)

    def among(self, statements: Iterable[bytes]) -> list[bytes]:
        found = list(statements)
        for place, term in enumerate((self.subject, self.predicate, self.object)):
            if nquads.is_triple(term) and _VARIABLE in nquads.term_tokens(term):
                holding = (one for one in found if nquads.OPEN in one)
                found = [one for one in holding if _matches(term, nquads.terms(one)[place])]
            elif term:
                found = [one for one in found if term in one and nquads.terms(one)[place] == term]
        return found

    def within(self, text: bytes) -> bytes:
        return nquads.join(self.among(nquads.lines(text))) if self else text


ANY = Pattern()


def _matches(wanted: bytes, term: bytes) -> bool:
    if nquads.is_triple(wanted) and nquads.is_triple(term):
        return all(map(_matches, nquads.triple_of(wanted), nquads.triple_of(term)))
    return wanted in (_VARIABLE, term)


def _term(text: str, depth: int = 0) -> bytes:
    """From N-Triples syntax, a bare IRI or a well-known prefixed name. A variable matches any."""
    text = text.strip()
    if (parts := _TRIPLE_TERM.fullmatch(text)) and parts[3].strip():
        if depth == MAX_TRIPLE_DEPTH:
            raise nesting.TooDeepTriple
        return nquads.triple_term(*(_term(part, depth + 1) or _VARIABLE for part in parts.groups()))
    if not text or (text.startswith("?") and not (depth and len(text.split()) > 1)):
        return b""
    if re.fullmatch(r"_:\w+", text, re.ASCII):
        return text.encode()
    try:
        if re.fullmatch(r"[A-Za-z][\w+.-]*:\S*", text):
            return nquads.iri_term(prefixes.expand(text))
        nesting.check_text(statement := f"<a:s> <a:p> {text} .".encode())
        (quad,) = nquads.quads(statement)
        if isinstance(quad.graph_name, ox.DefaultGraph) and not isinstance(quad.object, ox.Triple):
            if isinstance(quad.object, ox.NamedNode):
                return nquads.iri_term(quad.object.value)
            return re.sub(rb"@[\w-]+$", lambda tag: tag[0].lower(), str(quad.object).encode())
    except (SyntaxError, ValueError):
        pass
    raise Invalid(
        f'{excerpt(text)} is not a term. Write <http://…>, "text", "text"@en, "1"^^<http://…> '
        "or <<( subject predicate object )>>."
    )
