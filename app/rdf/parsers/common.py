"""What the parsers of all syntaxes share: running pyoxigraph, and passing its statements on."""

import io
import re
from collections.abc import Callable, Iterable
from typing import IO, cast

import pyoxigraph as ox

from app.errors import BadDocument
from app.rdf import decode, nesting
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_STATEMENT
from app.rdf.parsers.document import Document
from app.rdf.parsers.prefix_declarations import Declared
from app.rdf.parsers.validate import NO_BASE, TRY_LENIENT, TRY_REPAIR, Validator

Emit = Callable[[list[bytes]], None]

SHORTEN = "Shorten it, or publish the text as a file of its own and link to that."

# How many times larger than a document its buffered N-Quads may be. Prefixes allow any growth.
_MAX_GROWTH = 30
_POSITION = re.compile(r"Parser error (?:at|between) line .*?: ")
_REPAIRABLE = re.compile(r"encoding D[89AB]\w\w that|Inconsistent expansion")


class LongStatement(Exception):
    """A statement is over the size limit. `parse.py` catches this and finds its line."""


def reason_of(error: SyntaxError) -> str:
    return _POSITION.sub("", error.msg, count=1)[:300].rstrip(".")


class Conversion:
    """The conversion of one document to N-Quads, which go to `emit` in blocks of whole lines."""

    def __init__(self, document: Document, text: IO[bytes], emit: Emit, block: int) -> None:
        self.document = document
        self.text = text
        self.validator = Validator(document.lenient)
        self.start = text.read(1 << 16).decode(errors="ignore")
        self.syntax = syntaxes.choose(document.syntax, self.start)
        self.size = text.seek(0, io.SEEK_END)
        text.seek(0)
        self.count = 0
        self.doubt: str | None = None  # see `parse.Parsed.doubt`
        self.prefixes = Declared()
        self.restore: Callable[[list[bytes]], list[bytes]] | None = None
        self._emit = emit
        self._block = block
        self._pending: list[bytes] = []
        self._pending_size = 0

    def write(self, data: bytes) -> int:
        self._pending.append(data)
        self._pending_size += len(data)
        if self._pending_size >= self._block and b"\n" in data:
            self.flush()
        return len(data)

    def flush(self) -> None:
        text = b"".join(self._pending)
        *statements, rest = text.split(b"\n")
        self._pending, self._pending_size = [rest], len(rest)
        if len(text) > MAX_STATEMENT and max(map(len, statements), default=0) > MAX_STATEMENT:
            raise LongStatement
        if b"<<(" in text:
            nesting.check_statements(statements)
        self.count += len(statements)
        self._emit(self.restore(statements) if self.restore else statements)
        if self.document.progress:
            self.document.progress(self.text.tell() / self.size)

    def quads(self, source: IO[bytes] | bytes, form: ox.RdfFormat, lenient: bool) -> ox.QuadParser:
        return ox.parse(source, form, base_iri=self.document.base, lenient=lenient)

    def write_validated(self, quads: Iterable[ox.Quad]) -> None:
        for quad in quads:
            self.write(self.validator.statement(quad) + b"\n")
        self.flush()

    def write_turtle(self, turtle: bytes) -> None:
        """Parse and emit the Turtle into which another parser has translated the document."""
        self.write_validated(self.quads(turtle, ox.RdfFormat.TURTLE, lenient=True))

    def write_if_faultless(self, source: IO[bytes], form: ox.RdfFormat) -> bool:
        """Parse strictly, and emit the statements only if there is no error. Return whether it did.

        It is all or nothing, since a second parse would label the blank nodes differently.
        """
        with decode.scratch_file() as file:
            held = _Bounded(file, self._block + _MAX_GROWTH * self.size)
            try:
                quads = self.quads(source, form, lenient=False)
                ox.serialize(quads, cast(IO[bytes], held), ox.RdfFormat.N_QUADS)
            except (SyntaxError, MemoryError, OverflowError):
                source.seek(0)
                return False
            self._note_prefixes(quads, form)
            file.seek(0)
            for chunk in decode.chunks(file):
                self.write(chunk)
        self.flush()
        return True

    def convert(self, source: IO[bytes], form: ox.RdfFormat) -> None:
        try:
            if not self.document.lenient:
                quads = self.quads(source, form, lenient=False)
                ox.serialize(quads, cast(IO[bytes], self), ox.RdfFormat.N_QUADS)
                self._note_prefixes(quads, form)
            elif not self.write_if_faultless(source, form):
                self.write_validated(quads := self.quads(source, form, lenient=True))
                self._note_prefixes(quads, form)
                if not self.validator.faults and (fault := self._locate_error(source, form, False)):
                    self.validator.warn(f"Read line {fault[1]} despite this error: {fault[0]}.")
        except SyntaxError as error:
            line = error.lineno
            if not line and (fault := self._locate_error(source, form, self.document.lenient)):
                line = fault[1]
            raise BadDocument(self.explain(error), line) from error

    def _note_prefixes(self, finished: ox.QuadParser, form: ox.RdfFormat) -> None:
        if form != ox.RdfFormat.RDF_XML:  # whose prefixes have gone out of scope by now
            self.prefixes.note(sorted(finished.prefixes.items()))

    def _locate_error(
        self, source: IO[bytes], form: ox.RdfFormat, lenient: bool
    ) -> tuple[str, int] | None:
        """Find an error's reason and line by parsing again by line: some have no position."""
        source.seek(0)
        by_line = _LineReader(source)
        try:
            for _ in self.quads(cast(IO[bytes], by_line), form, lenient):
                pass
        except SyntaxError as error:
            return reason_of(error), error.lineno or by_line.line
        return None

    def explain(self, error: SyntaxError) -> str:
        reason = reason_of(error)
        message = f"This is not valid {self.syntax.label}: {reason}."
        looks_like = syntaxes.sniff(self.start)
        if self.document.syntax is None and self.syntax is syntaxes.TRIG:
            message = f"This is not valid Turtle, nor any other RDF syntax: {reason}."
        elif looks_like not in (self.syntax, syntaxes.TRIG) and self.syntax in _OFTEN_MISLABELLED:
            return f"{message} It looks like {looks_like.label}."
        if self.syntax in (syntaxes.NTRIPLES, syntaxes.NQUADS):
            if syntaxes.has_directives(self.start):
                return f"{message} It looks like Turtle."
        elif "No scheme" in reason or (self.syntax is syntaxes.N3 and "prefix : has" in reason):
            return f"{message} " + NO_BASE
        if reason == "Unexpected end of file":  # which is reported where the open term begins
            return f"{message} A quote or < on this line is never closed, or the file is cut off."
        if not self.document.lenient:
            if re.search("Invalid IRI|subtag", reason):
                return message + TRY_LENIENT
            if _REPAIRABLE.search(reason):
                return message + TRY_REPAIR
        return message


_OFTEN_MISLABELLED = (*syntaxes.WRITABLE, syntaxes.N3, syntaxes.RDFJSON)


class _Bounded:
    def __init__(self, file: IO[bytes], limit: int) -> None:
        self.file = file
        self.remaining = limit

    def write(self, data: bytes) -> int:
        self.remaining -= len(data)
        if self.remaining < 0:
            raise OverflowError
        return self.file.write(data)

    def flush(self) -> None:
        self.file.flush()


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
