"""Reading a document in any syntax into statements."""

import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import IO, cast

import pyoxigraph as ox

from app.errors import BadDocument, TooLarge, excerpt
from app.rdf import decode, jsonld, nesting, rdfjson, rdfxml
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_STATEMENT, MAX_UNSTREAMED
from app.rdf.syntax import Syntax
from app.rdf.validate import NO_BASE, TRY_LENIENT, InvalidTerm, Validator

Emit = Callable[[list[bytes]], None]

_BLOCK = 4 << 20
_TURTLE_FAMILY = {
    syntaxes.NQUADS: ox.RdfFormat.N_QUADS,
    syntaxes.NTRIPLES: ox.RdfFormat.N_TRIPLES,
    syntaxes.TURTLE: ox.RdfFormat.TURTLE,
    syntaxes.TRIG: ox.RdfFormat.TRIG,
    syntaxes.N3: ox.RdfFormat.N3,
}
_POSITION = re.compile(r"Parser error (?:at|between) line .*?: ")


@dataclass(frozen=True)
class Document:
    stream: decode.Readable
    syntax: Syntax | None = None
    """Recognised from the content if not given."""
    charset: str | None = None
    base: str | None = None
    lenient: bool = False
    """Keep invalid IRIs and language tags, with a warning. Broken syntax is still an error."""
    max_bytes: int | None = None
    progress: Callable[[float], None] | None = None
    """Told the share of the document that has been parsed, from 0 to 1."""
    contexts: jsonld.ContextLoader | None = None
    """Without this, a remote JSON-LD context is an error."""
    skip_bad: bool = False
    """Leave out the lines that cannot be read, with a warning. That is for N-Triples, N-Quads and
    NDJSON-LD. In other syntaxes nothing after a fault can be trusted, so it stays an error."""
    spare: Callable[[bytes, bytes], None] | None = None
    """Told the subject and graph name of each skipped line, as terms. Empty where unknown."""


@dataclass(frozen=True)
class Parsed:
    statements: list[bytes]
    warnings: list[str]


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

    return Parsed(statements, stream(document, collect))


def stream(document: Document, emit: Emit) -> list[str]:
    """Give a document's statements to `emit`, some megabytes at a time. Returns the warnings."""
    with decoded(document) as text:
        return stream_decoded(document, text, emit)


def decoded(document: Document) -> IO[bytes]:
    """A scratch file with the document in plain UTF-8."""
    if document.base is not None and not is_iri(document.base):
        raise BadDocument(f"The base {excerpt(document.base)} is not an absolute IRI.")
    return decode.to_utf8(document.stream, document.charset, document.max_bytes)


def stream_decoded(document: Document, text: IO[bytes], emit: Emit) -> list[str]:
    reader = _Reader(document, text, emit)
    try:
        reader.run()
    except MemoryError as error:  # how pyoxigraph reports a term that fills its buffer
        raise TooLarge("A term, or a string that is never closed,", MAX_STATEMENT) from error
    return reader.validator.warnings


class _Blocks:
    """Where pyoxigraph writes N-Quads, to be passed on in blocks of whole lines."""

    def __init__(self, emit: Emit) -> None:
        self.emit = emit
        self.count = 0
        self._pending: list[bytes] = []
        self._size = 0

    def write(self, data: bytes) -> int:
        self._pending.append(data)
        self._size += len(data)
        if self._size >= _BLOCK and b"\n" in data:
            self.flush()
        return len(data)

    def flush(self) -> None:
        text = b"".join(self._pending)
        *statements, rest = text.split(b"\n")
        self._pending, self._size = [rest], len(rest)
        if len(text) > MAX_STATEMENT and max(map(len, statements), default=0) > MAX_STATEMENT:
            raise TooLarge("A statement", MAX_STATEMENT)
        if b"<<(" in text:
            nesting.check_statements(statements)
        self.count += len(statements)
        self.emit(statements)


class _Reader:
    def __init__(self, document: Document, text: IO[bytes], emit: Emit) -> None:
        self.document = document
        self.text = text
        self.emit = emit
        self.blocks = _Blocks(self.take)
        self.validator = Validator(document.lenient)
        self.start = text.read(1 << 16).decode(errors="ignore")
        self.syntax = document.syntax or syntaxes.sniff(self.start)
        self.size = text.seek(0, io.SEEK_END)
        text.seek(0)

    def take(self, statements: list[bytes]) -> None:
        self.emit(rdfxml.restore(statements) if self.syntax is syntaxes.RDFXML else statements)
        if self.document.progress:
            self.document.progress(self.text.tell() / self.size)

    def run(self) -> None:
        if not self.start.strip() and self.size == len(self.start.encode()):
            return
        if self.syntax in _TURTLE_FAMILY:
            nesting.check_file(self.text)
            self.convert(self.text, _TURTLE_FAMILY[self.syntax])
            if not (self.blocks.count or self.document.syntax or "\n" in self.start):
                raise BadDocument(
                    "This is one line with no statement. `curl -d` removes line breaks, so a "
                    "comment swallows the rest: use --data-binary."
                )
        elif self.syntax is syntaxes.RDFXML:
            with decode.scratch_file() as copy:
                declared = self.document.syntax is not None
                for warning in rdfxml.simplify(self.text, copy, declared=declared):
                    self.validator.warn(warning)
                self.convert(copy, ox.RdfFormat.RDF_XML)
        else:
            if self.size > MAX_UNSTREAMED:
                advice = "N-Triples, N-Quads, Turtle, TriG and RDF/XML can be larger."
                raise TooLarge(f"This {self.syntax.label}", MAX_UNSTREAMED, advice)
            self.convert_whole(self.text.read())

    def quads(self, source: IO[bytes], form: ox.RdfFormat, lenient: bool) -> ox.QuadParser:
        return ox.parse(source, form, base_iri=self.document.base, lenient=lenient)

    def write(self, quads: Iterable[ox.Quad], validate: bool) -> None:
        if validate:
            for quad in quads:
                self.blocks.write(self.validator.statement(quad) + b"\n")
            self.blocks.flush()
        else:
            ox.serialize(quads, cast(IO[bytes], self.blocks), ox.RdfFormat.N_QUADS)

    def convert(self, source: IO[bytes], form: ox.RdfFormat) -> None:
        lenient = self.document.lenient
        try:
            self.write(self.quads(source, form, lenient), validate=lenient)
        except SyntaxError as error:
            line = error.lineno or self.failing_line(source, form)
            raise BadDocument(self.explain(error), line) from error

    def convert_whole(self, text: bytes) -> None:
        try:
            if self.syntax is syntaxes.JSONLD:
                self.convert_jsonld(text)
                return
            if self.syntax is syntaxes.RDFJSON:
                turtle = rdfjson.rdfjson_as_turtle(text)
            else:
                from app.rdf import rdfa  # rdflib and html5lib take long to load

                turtle = rdfa.rdfa_as_turtle(text, self.document.base, self.validator.warn)
            self.write(self.quads(io.BytesIO(turtle), ox.RdfFormat.TURTLE, True), validate=True)
        except InvalidTerm as error:
            position = text.find(error.text.encode()) if error.text else -1
            line = text.count(b"\n", 0, position) + 1 if position >= 0 else None
            raise BadDocument(str(error), line) from error
        except SyntaxError as error:
            line = error.lineno if self.syntax is syntaxes.JSONLD else None
            raise BadDocument(self.explain(error), line) from error

    def convert_jsonld(self, text: bytes) -> None:
        text, has_data = jsonld.prepare(text, self.document.base, self.document.contexts)

        def with_invalid_terms() -> Iterable[ox.Quad]:
            # A name that no context defines is no predicate, and JSON-LD is meant to skip it.
            quads = self.quads(io.BytesIO(text), ox.RdfFormat.JSON_LD, lenient=True)
            return (quad for quad in quads if ":" in quad.predicate.value)

        # JSON-LD also skips statements with an invalid term, which an archive must not do quietly.
        trial = Validator(self.document.lenient)
        for quad in with_invalid_terms():
            trial.statement(quad)
        if trial.faults:
            self.write(with_invalid_terms(), validate=True)
        else:
            self.write(self.quads(io.BytesIO(text), ox.RdfFormat.JSON_LD, False), validate=True)
        if has_data and not self.blocks.count:
            raise BadDocument("This is JSON with no RDF in it: no @context defines its names.")

    def failing_line(self, source: IO[bytes], form: ox.RdfFormat) -> int | None:
        """For errors that come without a position: parse again, handing over a line at a time."""
        source.seek(0)
        by_line = _LineReader(source)
        try:
            for _ in self.quads(cast(IO[bytes], by_line), form, self.document.lenient):
                pass
        except SyntaxError:
            return by_line.line
        return None

    def explain(self, error: SyntaxError) -> str:
        reason = _POSITION.sub("", error.msg, count=1)[:300].rstrip(".")
        message = f"This is not valid {self.syntax.label}: {reason}."
        looks_like = syntaxes.sniff(self.start)
        if self.document.syntax is None and self.syntax is syntaxes.TRIG:
            message = f"This is not valid Turtle, nor any other RDF syntax: {reason}."
        elif looks_like not in (self.syntax, syntaxes.TRIG):
            return f"{message} It looks like {looks_like.label}."
        if self.syntax in (syntaxes.NTRIPLES, syntaxes.NQUADS):
            if re.search(r"^\s*(@prefix|@base|PREFIX|BASE)\s", self.start, re.MULTILINE):
                return f"{message} It looks like Turtle."
        elif "No scheme" in reason:
            return f"{message} {NO_BASE}"
        if re.search("Invalid IRI|subtag", reason) and not self.document.lenient:
            return f"{message} {TRY_LENIENT}"
        return message


class _LineReader:
    def __init__(self, source: IO[bytes]) -> None:
        self.source = source
        self.line = 0
        self._at_start = True

    def read(self, size: int) -> bytes:
        data = self.source.readline(size)
        self.line += self._at_start and bool(data)
        self._at_start = data.endswith(b"\n")
        return data
