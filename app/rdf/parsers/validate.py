"""Checking leniently parsed statements one by one, to name what is wrong or to keep it anyway."""

from contextlib import suppress

import pyoxigraph as ox

from app.errors import BadDocument, excerpt
from app.hints import hint
from app.rdf import nquads

_XSD_STRING = "http://www.w3.org/2001/XMLSchema#string"
_MAX_WARNINGS = 20

NO_BASE = "A relative IRI needs a base IRI." + hint("base", "Give one {}.")
TRY_LENIENT = hint("lenient", "To keep such a term as it is, {}.")
TRY_REPAIR = hint("lenient", "To read it as it was probably meant, {}.")


class InvalidTerm(BadDocument):
    def __init__(self, text: str, reason: str) -> None:
        advice = NO_BASE if "No scheme" in reason else TRY_LENIENT
        super().__init__(f"{excerpt(text)} is not valid: {reason}. " + advice)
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

    def warn_first(self, message: str) -> None:
        """Warn of a loss of data. This warning comes first, however many others there are."""
        self._warnings = {message: None} | self._warnings

    def language(self, tag: str) -> str:
        """Repair a tag that is spelt as a locale, such as en_GB, or refuse it if not lenient."""
        if "_" not in tag:
            return tag
        meant = tag.replace("_", "-").lower()
        nquads.check_language(meant)
        if not self.lenient:
            raise BadDocument(f"{excerpt(tag)} is not a language tag." + TRY_REPAIR)
        self.faults += 1
        self.warn(f"Read the language tag {excerpt(tag)} as {excerpt(meant)}.")
        return meant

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
            # A label stays the same as in the lines around it, which may be parsed strictly.
            with suppress(ValueError):
                return str(ox.BlankNode(term.value)).encode()
            # JSON-LD allows any label, and the archive gives its own anyway.
            return b"_:everwas-" + term.value.encode().hex().encode()
        if isinstance(term, ox.Triple):
            return nquads.triple_term(*map(self._term, term))
        return b""

    def _literal(self, literal: ox.Literal) -> bytes:
        if literal.language is not None:
            language = self.language(literal.language)
            nquads.check_language(language)
            try:
                ox.Literal("", language=language)
            except ValueError as error:
                self._fault(language, error)
            text, _, tag = str(literal).rpartition("@")
            return f"{text}@{tag.replace('_', '-').lower()}".encode()
        quoted = str(ox.Literal(literal.value)).encode()
        if literal.datatype.value == _XSD_STRING:
            return quoted
        return quoted + b"^^" + self._term(literal.datatype)

    def _fault(self, text: str, error: ValueError) -> None:
        if not self.lenient:
            raise InvalidTerm(text, str(error)) from error
        self.faults += 1
        self.warn(f"Kept {excerpt(text)}, which is not valid: {error}.")
