"""Triple patterns, matched against stored statements term for term."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import pyoxigraph as ox

from app.errors import Invalid, excerpt
from app.rdf import nesting, nquads
from app.rdf.limits import MAX_TRIPLE_DEPTH
from app.rdf.prefixed_names import Names

_VARIABLE = b"?"  # inside a triple term
_NODE = r"(<[^<>]*+>|[^\s<]++)\s*+"
_TRIPLE_TERM = re.compile(rf"<<\(\s*+{_NODE}{_NODE}(.+)\)>>", re.DOTALL)
_TYPED = re.compile(r'(".*")\^\^([^\s"<>]++)', re.DOTALL)

TermPath = tuple[int, ...]
"""A term's position: 0, 1 or 2 in the statement, then in each triple term, outermost first."""


@dataclass(frozen=True)
class Pattern:
    """A triple pattern, in which an empty term matches anything."""

    subject: bytes = b""
    predicate: bytes = b""
    object: bytes = b""
    others: Mapping[TermPath, list[bytes]] = field(default_factory=dict, hash=False)
    """Further terms that match at a position, if a prefixed name has several meanings."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def parse(cls, subject: str, predicate: str, value: str, names: Names | None = None) -> Self:
        reader = _Reader(names or Names())
        s, p, o = (reader.term(text, (n,)) for n, text in enumerate((subject, predicate, value)))
        return cls(s, p, o, reader.others, tuple(reader.names.warnings))

    def __bool__(self) -> bool:
        return bool(self.subject or self.predicate or self.object)

    @property
    def subjects(self) -> list[bytes]:
        return [self.subject, *self.others.get((0,), ())]

    def among(self, statements: Iterable[bytes]) -> list[bytes]:
        found = list(statements)
        for n, term in enumerate((self.subject, self.predicate, self.object)):
            if nquads.is_triple(term):
                nested = (one for one in found if nquads.OPEN in one)
                found = [one for one in nested if self._matches(term, nquads.terms(one)[n], (n,))]
            elif others := self.others.get((n,)):
                wanted = [term, *others]
                candidates = filter(re.compile(b"|".join(map(re.escape, wanted))).search, found)
                found = [one for one in candidates if nquads.terms(one)[n] in wanted]
            elif term:
                found = [one for one in found if term in one and nquads.terms(one)[n] == term]
        return found

    def within(self, text: bytes) -> bytes:
        return nquads.join(self.among(nquads.lines(text))) if self else text

    def _matches(self, wanted: bytes, term: bytes, path: TermPath) -> bool:
        if nquads.is_triple(wanted) and nquads.is_triple(term):
            pairs = zip(nquads.triple_of(wanted), nquads.triple_of(term), strict=True)
            return all(self._matches(*pair, (*path, n)) for n, pair in enumerate(pairs))
        return wanted in (_VARIABLE, term) or term in self.others.get(path, ())


ANY = Pattern()


class _Reader:
    def __init__(self, names: Names) -> None:
        self.names = names
        self.others: dict[TermPath, list[bytes]] = {}

    def term(self, text: str, path: TermPath) -> bytes:
        """Parse a term in N-Triples syntax, or a bare or prefixed IRI. A variable gives b""."""
        text, depth = text.strip(), len(path) - 1
        if (parts := _TRIPLE_TERM.fullmatch(text)) and parts[3].strip():
            if depth == MAX_TRIPLE_DEPTH:
                raise nesting.TooDeepTriple
            inner = (self.term(part, (*path, n)) for n, part in enumerate(parts.groups()))
            return nquads.triple_term(*(term or _VARIABLE for term in inner))
        if not text or (text.startswith("?") and not (depth and len(text.split()) > 1)):
            return b""
        if re.fullmatch(r"_:\w+", text, re.ASCII):
            return text.encode()
        if not (meanings := self._meanings(text)):
            raise Invalid(
                f'{excerpt(text)} is not a term. Write <http://…>, "text", "text"@en, '
                '"1"^^<http://…> or <<( subject predicate object )>>.'
            )
        if meanings[1:]:
            self.others[path] = meanings[1:]
        return meanings[0]

    def _meanings(self, text: str) -> list[bytes]:
        if iris := self.names.meanings(text):
            try:
                return list(map(nquads.iri_term, iris))
            except ValueError:
                return []
        texts = [text]
        if typed := _TYPED.fullmatch(text):
            texts = [f"{typed[1]}^^<{iri}>" for iri in self.names.meanings(typed[2])]
        return list(filter(None, map(_canonical, texts)))


def _canonical(text: str) -> bytes | None:
    """The canonical form of an IRI or a literal in N-Triples syntax. None if it is neither."""
    try:
        nesting.check_text(statement := f"<a:s> <a:p> {text} .".encode())
        (quad,) = nquads.quads(statement)
        if isinstance(quad.graph_name, ox.DefaultGraph) and not isinstance(quad.object, ox.Triple):
            if isinstance(quad.object, ox.NamedNode):
                return nquads.iri_term(quad.object.value)
            return re.sub(rb"@[\w-]+$", lambda tag: tag[0].lower(), str(quad.object).encode())
    except (SyntaxError, ValueError):
        pass
    return None
