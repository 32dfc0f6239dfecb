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
from app.rdf.parsers import jsonld, ntriples, owl, rdfjson, rdfxml, rdfxml_fast, turtle
from app.rdf.parsers.common import SHORTEN, Conversion, Emit, LongStatement
from app.rdf.parsers.document import Document
from app.rdf.parsers.prefix_declarations import in_plain_xml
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
    """Why this may be an error response that only happens to parse as RDF."""
    prefixes: dict[str, str] = field(default_factory=dict)
    size: int = 0
    """The bytes of the document, decompressed."""


def is_iri(text: str) -> bool:
    try:
        ox.NamedNode(text)
    except ValueError:
        return False
    return True


def read(document: Document, max_bytes: int) -> Parsed:
    """Parse a whole document into memory. `max_bytes` limits its size as N-Quads."""
    statements: list[bytes] = []
    size = 0

    def collect(block: list[bytes]) -> None:
        nonlocal size
        size += sum(map(len, block))
        if size > max_bytes:
            raise TooLarge("The description, as N-Quads,", max_bytes)
        statements.extend(block)

    with decoded(document) as text:
        out = _convert(document, text, collect)
    return Parsed(statements, out.validator.warnings, out.doubt, out.prefixes, out.size)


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
    return _convert(document, text, emit).validator.warnings


def _convert(document: Document, text: IO[bytes], emit: Emit) -> Conversion:
    """Pass a document to the parser of its syntax."""
    out = Conversion(document, text, emit, _BLOCK)
    if not out.start.strip() and out.size == len(out.start.encode()):
        out.doubt = _EMPTY
        return out
    try:
        if out.syntax in (syntaxes.NTRIPLES, syntaxes.NQUADS):
            nesting.check_file(text)
            ntriples.read_statements(out)
        elif out.syntax in _TURTLE_FAMILY:
            nesting.check_file(text)
            turtle.read(out, _TURTLE_FAMILY[out.syntax])
        elif out.syntax is syntaxes.RDFXML:
            _read_rdfxml(out)
        elif out.syntax is syntaxes.NDJSONLD:
            jsonld.read_lines(out)
        else:
            _read_in_memory(out)
    except (MemoryError, LongStatement) as error:  # MemoryError: pyoxigraph's buffer is full
        what = "A statement, or a string that is never closed,"
        raise TooLarge(f"{_locate_long_statement(out)}: {what}", MAX_STATEMENT, SHORTEN) from error
    if document.declare:
        document.declare(out.prefixes)
    return out


def _locate_long_statement(out: Conversion) -> str:
    # Plain RDF/XML is parsed from memory, and leaves the file at its start.
    reached, line, size = out.text.tell() or out.size, 1, 0
    out.text.seek(0)
    for part in iter(partial(out.text.readline, MAX_STATEMENT // 3), b""):
        if len(part) == MAX_STATEMENT // 3:
            return f"Line {line}"
        if (size := size + len(part)) >= reached:
            break
        line += 1
    return f"At or before line {line}"


def _read_rdfxml(out: Conversion) -> None:
    form = ox.RdfFormat.RDF_XML
    plain = rdfxml_fast.of(out.text, out.size)
    if plain and out.write_if_faultless(io.BytesIO(plain), form):
        out.prefixes.note(in_plain_xml(plain))
        return
    del plain
    with decode.scratch_file() as copy:
        base, declared = out.document.base, out.document.syntax is not None
        if not rdfxml.simplify(
            out.text, copy, base, out.validator, out.prefixes, declared=declared
        ):
            out.doubt = f"{rdfxml.NOT_RDF_XML}, so it may be an error notice."
            out.validator.warn(out.doubt)
        out.restore = rdfxml.restore
        out.convert(copy, form)


def _read_in_memory(out: Conversion) -> None:
    if out.size > MAX_UNSTREAMED and not _has_json_lines(out, out.text.read(MAX_STATEMENT)):
        advice = "N-Triples, N-Quads, Turtle, TriG, RDF/XML and NDJSON-LD can be larger."
        raise TooLarge(f"This {out.syntax.label}", MAX_UNSTREAMED, advice)
    out.text.seek(0)
    text = out.text.read(MAX_UNSTREAMED)
    try:
        if _has_json_lines(out, text):
            out.syntax = syntaxes.NDJSONLD
            out.text.seek(0)
            jsonld.read_lines(out)
        elif out.syntax is syntaxes.JSONLD:
            jsonld.read(out, text)
        elif out.syntax is syntaxes.RDFJSON:
            out.write_turtle(rdfjson.rdfjson_as_turtle(text, out.validator.language))
        elif out.syntax in syntaxes.OF_OWL:
            base = out.document.base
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


def _has_json_lines(out: Conversion, text: bytes) -> bool:
    """Whether a document that is taken for JSON-LD has one JSON value on each line.

    NDJSON-LD is often labelled as JSON-LD, and its first line can be too long for `syntax.sniff`.
    """
    if out.syntax is not syntaxes.JSONLD:
        return False
    first = re.match(rb"\s*+[^\n]*[}\]]", text)
    return bool(first and _SECOND_VALUE.match(text, first.end() - 1))
