"""Reading a document in any syntax into statements."""

import io
import re
from dataclasses import dataclass, field
from functools import partial
from typing import IO

import pyoxigraph as ox

from app.errors import BadDocument, TooLarge, excerpt
from app.rdf import decode, nesting
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_STATEMENT, MAX_UNSTREAMED
from app.rdf.parsers import (
    jsonld,
    ntriples,
    owl,
    prefix_declarations,
    rdfjson,
    rdfxml,
    rdfxml_fast,
    turtle,
)
from app.rdf.parsers.common import SHORTEN, Conversion, Emit, LongStatement
from app.rdf.parsers.document import Document
from app.rdf.parsers.validate import InvalidTerm

__all__ = ["Document", "Emit", "Parsed", "decoded", "is_iri", "read", "stream", "stream_decoded"]

_BLOCK = 4 << 20
_TURTLE_FAMILY = {
    syntaxes.TURTLE: ox.RdfFormat.TURTLE,
    syntaxes.TRIG: ox.RdfFormat.TRIG,
    syntaxes.N3: ox.RdfFormat.N3,
}
_EMPTY = "The document is empty."
_SECOND_VALUE = re.compile(rb"[}\]][ \t\r]*\n\s*[{\[]")  # one JSON value would need a comma


@dataclass(frozen=True)
class Parsed:
    statements: list[bytes]
    warnings: list[str]
    doubt: str | None = None
    """Why this may be a failure that passes for RDF, and no description."""
    prefixes: dict[str, str] = field(default_factory=dict)


def is_iri(text: str) -> bool:
    try:
        ox.NamedNode(text)
    except ValueError:
        return False
    return True


def read(document: Document, max_bytes: int) -> Parsed:
    """All statements of a document, which may take `max_bytes` as N-Quads."""
    statements: list[bytes] = []
    size = 0

    def collect(block: list[bytes]) -> None:
        nonlocal size
        size += sum(map(len, block))
        if size > max_bytes:
            raise TooLarge("The description, as N-Quads,", max_bytes)
        statements.extend(block)

    with decoded(document) as text:
        reader = _Reader(document, text, collect)
        reader.run()
    return Parsed(statements, reader.out.validator.warnings, reader.doubt, reader.out.prefixes)


def stream(document: Document, emit: Emit) -> list[str]:
    """Give a document's statements to `emit`, some megabytes at a time. Returns the warnings."""
    with decoded(document) as text:
        return stream_decoded(document, text, emit)


def decoded(document: Document) -> IO[bytes]:
    """A scratch file with the document in plain UTF-8."""
    if document.base is not None and not is_iri(document.base):
        raise BadDocument(f"The base {excerpt(document.base)} is not an absolute IRI.")
    is_html = document.syntax in (syntaxes.RDFA, syntaxes.XHTML)
    return decode.to_utf8(document.stream, document.charset, document.max_bytes, is_html=is_html)


def stream_decoded(document: Document, text: IO[bytes], emit: Emit) -> list[str]:
    reader = _Reader(document, text, emit)
    reader.run()
    return reader.out.validator.warnings


class _Reader:
    """Hands a document to the reader of its syntax."""

    def __init__(self, document: Document, text: IO[bytes], emit: Emit) -> None:
        self.document = document
        self.text = text
        self.out = Conversion(document, text, emit, _BLOCK)
        self.doubt: str | None = None

    def run(self) -> None:
        out = self.out
        if not out.start.strip() and out.size == len(out.start.encode()):
            self.doubt = _EMPTY
            return
        try:
            if out.syntax in (syntaxes.NTRIPLES, syntaxes.NQUADS):
                nesting.check_file(self.text)
                ntriples.read_statements(out)
            elif out.syntax in _TURTLE_FAMILY:
                nesting.check_file(self.text)
                turtle.read(out, _TURTLE_FAMILY[out.syntax])
            elif out.syntax is syntaxes.RDFXML:
                self.read_rdfxml()
            elif out.syntax is syntaxes.NDJSONLD:
                jsonld.read_lines(out)
            else:
                self.read_whole()
        except (MemoryError, LongStatement) as error:  # the first is pyoxigraph's buffer, full
            what = "A statement, or a string that is never closed,"
            raise TooLarge(
                f"{self.place_of_long_text()}: {what}", MAX_STATEMENT, SHORTEN
            ) from error
        if self.document.declare:
            self.document.declare(out.prefixes)

    def place_of_long_text(self) -> str:
        # Plain RDF/XML is parsed from memory, and leaves the file at its start.
        reached, line, size = self.text.tell() or self.out.size, 1, 0
        self.text.seek(0)
        for part in iter(partial(self.text.readline, MAX_STATEMENT // 3), b""):
            if len(part) == MAX_STATEMENT // 3:
                return f"Line {line}"
            if (size := size + len(part)) >= reached:
                break
            line += 1
        return f"At or before line {line}"

    def read_rdfxml(self) -> None:
        out, form = self.out, ox.RdfFormat.RDF_XML
        plain = rdfxml_fast.of(self.text, out.size)
        if plain and out.write_if_faultless(io.BytesIO(plain), form):
            out.prefixes.note(prefix_declarations.in_plain_xml(plain))
            return
        del plain
        with decode.scratch_file() as copy:
            base, is_declared = self.document.base, self.document.syntax is not None
            if not rdfxml.simplify(
                self.text, copy, base, out.validator, out.prefixes, declared=is_declared
            ):
                self.doubt = f"{rdfxml.NOT_RDF_XML}, so it may be an error notice."
                out.validator.warn(self.doubt)
            out.restore = rdfxml.restore
            out.convert(copy, form)

    def read_whole(self) -> None:
        out = self.out
        if out.size > MAX_UNSTREAMED and not self.has_json_lines(self.text.read(MAX_STATEMENT)):
            advice = "N-Triples, N-Quads, Turtle, TriG, RDF/XML and NDJSON-LD can be larger."
            raise TooLarge(f"This {out.syntax.label}", MAX_UNSTREAMED, advice)
        self.text.seek(0)
        text = self.text.read(MAX_UNSTREAMED)
        try:
            if self.has_json_lines(text):
                out.syntax = syntaxes.NDJSONLD
                self.text.seek(0)
                jsonld.read_lines(out)
            elif out.syntax is syntaxes.JSONLD:
                jsonld.read(out, text)
            elif out.syntax is syntaxes.RDFJSON:
                out.write_turtle(rdfjson.rdfjson_as_turtle(text, out.validator.language))
            elif out.syntax in (syntaxes.OWLXML, syntaxes.FUNCTIONAL):
                base = self.document.base
                out.write_turtle(owl.as_turtle(text, out.syntax, base, out.validator, out.prefixes))
            else:
                from app.rdf.parsers import html  # rdflib and html5lib take long to load

                html.read(out, text)
        except InvalidTerm as error:
            position = text.find(error.text.encode()) if error.text else -1
            line = text.count(b"\n", 0, position) + 1 if position >= 0 else None
            raise BadDocument(str(error), line) from error
        except SyntaxError as error:
            line = error.lineno if out.syntax is syntaxes.JSONLD else None
            raise BadDocument(out.explain(error), line) from error

    def has_json_lines(self, text: bytes) -> bool:
        """Files of them are often called JSON-LD, and the first line can be of any length."""
        if self.out.syntax is not syntaxes.JSONLD:
            return False
        first = re.match(rb"\s*+[^\n]*[}\]]", text)
        return bool(first and _SECOND_VALUE.match(text, first.end() - 1))
