"""Checking leniently parsed statements one by one, to name what is wrong or to keep it anyway."""

import pyoxigraph as ox

from app.errors import BadDocument, excerpt
from app.rdf import nquads

_XSD_STRING = "http://www.w3.org/2001/XMLSchema#string"
_MAX_WARNINGS = 20

NO_BASE = "A relative IRI needs a base IRI: give one (`base=`, --base), or a key that is one."
TRY_LENIENT = "To keep such a term as it is, use `lenient=true` or --lenient."


class InvalidTerm(BadDocument):
    def __init__(self, text: str, reason: str) -> None:
        advice = NO_BASE if "No scheme" in reason else TRY_LENIENT
        super().__init__(f"{excerpt(text)} is not valid: {reason}. {advice}")
        self.text = text


class Validator:
    def __init__(self, lenient: bool) -> None:
        self.lenient = lenient
        self.faults = 0
        self._warnings: dict[str, None] = {}
        self._unlisted = 0

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings, *([f"And {self._unlisted:,} more."] if self._unlisted else [])]

    def warn(self, message: str) -> None:
        if len(self._warnings) < _MAX_WARNINGS or message in self._warnings:
            self._warnings[message] = None
        else:
            self._unlisted += 1

    def statement(self, quad: ox.Quad) -> bytes:
        return nquads.statement(*map(self._term, quad))

    def _term(self, term: object) -> bytes:
        if isinstance(term, ox.NamedNode):
            try:
                ox.NamedNode(term.value)
            except ValueError as error:
                self._fault(term.value, error)
            return nquads.iri_term(term.value)
        if isinstance(term, ox.Literal):
            return self._literal(term)
        if isinstance(term, ox.BlankNode):
            # JSON-LD allows any label, and the archive gives its own anyway.
            return b"_:b" + term.value.encode().hex().encode()
        if isinstance(term, ox.Triple):
            return nquads.triple_term(*map(self._term, term))
        return b""

    def _literal(self, literal: ox.Literal) -> bytes:
        if literal.language is not None:
            nquads.check_language(literal.language)
            try:
                ox.Literal("", language=literal.language)
            except ValueError as error:
                self._fault(literal.language, error)
            text, _, language = str(literal).rpartition("@")
            return f"{text}@{language.lower()}".encode()
        quoted = str(ox.Literal(literal.value)).encode()
        if literal.datatype.value == _XSD_STRING:
            return quoted
        return quoted + b"^^" + self._term(literal.datatype)

    def _fault(self, text: str, error: ValueError) -> None:
        if not self.lenient:
            raise InvalidTerm(text, str(error)) from error
        self.faults += 1
        self.warn(f"Kept {excerpt(text)}, which is not valid: {error}.")
