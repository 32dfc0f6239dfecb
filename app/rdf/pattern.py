"""Triple patterns, matched against stored statements term for term."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import pyoxigraph as ox

from app.errors import Invalid, excerpt
from app.rdf import nquads, prefixes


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
            if term:
                found = [one for one in found if term in one and nquads.terms(one)[place] == term]
        return found

    def within(self, text: bytes) -> bytes:
        return nquads.join(self.among(nquads.lines(text))) if self else text


ANY = Pattern()


def _term(text: str) -> bytes:
    """From N-Triples syntax, a bare IRI or a well-known prefixed name. A variable matches any."""
    text = text.strip()
    if not text or text.startswith("?"):
        return b""
    if re.fullmatch(r"_:\w+", text, re.ASCII):
        return text.encode()
    try:
        if re.fullmatch(r"[A-Za-z][\w+.-]*:\S*", text):
            return nquads.iri_term(prefixes.expand(text))
        (quad,) = nquads.quads(f"<a:s> <a:p> {text} .".encode())
        if isinstance(quad.graph_name, ox.DefaultGraph):
            if isinstance(quad.object, ox.NamedNode):
                return nquads.iri_term(quad.object.value)
            return re.sub(rb"@[\w-]+$", lambda tag: tag[0].lower(), str(quad.object).encode())
    except (SyntaxError, ValueError):
        pass
    raise Invalid(
        f'{excerpt(text)} is not a term. Write <http://…>, "text", "text"@en or "1"^^<http://…>.'
    )
