"""N-Triples and N-Quads. Each line stands alone, so all bad ones can be named, or skipped."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

import pyoxigraph as ox

from app import hints
from app.errors import BadDocument, TooLarge
from app.rdf import nquads
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_STATEMENT
from app.rdf.parsers import language_tags
from app.rdf.parsers.common import SHORTEN, Conversion, reason_of
from app.rdf.parsers.validate import TRY_LENIENT, TRY_REPAIR, Validator

MAX_NAMED = 100

_BLOCK = 1 << 20
_MAX_LINE = 6 * MAX_STATEMENT  # escapes take more room than what they stand for
_SKIP = hints.hint("skip_bad", "To import the rest without such lines, {}.")
_SUBJECT = re.compile(rb"\s*(<[^<>]*+>)")
_GRAPH = re.compile(
    rb"\s*(?:<[^<>]*+>|_:[^\s<]++)\s*+<[^<>]*+>\s*+\S.*(?<!\^\^)(<[^<>]*+>)[\s.]*+\Z"
)


class BadLines:
    """The lines of one document that could not be read."""

    def __init__(self, out: Conversion, may_skip: bool = True) -> None:
        self.out = out
        self.skips = may_skip and out.document.skip_bad
        self.count = 0
        self.named: list[tuple[int, str]] = []

    def add(self, line: int, reason: str, subject: bytes = b"", graph: bytes = b"") -> None:
        self.count += 1
        if len(self.named) < MAX_NAMED:
            self.named.append((line, reason))
        elif not self.skips:
            raise self._error("\nThere are more.")
        if self.skips and self.out.document.spare:
            self.out.document.spare(subject, graph)

    def finish(self) -> None:
        if not self.count:
            return
        if not self.skips:
            raise self._error("\n" + _SKIP if self.count > 1 else _SKIP)
        if not self.out.count:  # or a file in another syntax would be stored as an empty release
            raise self._error("\nNo line could be read, so none is skipped.")
        numbers = ", ".join(str(line) for line, _ in self.named)
        more = f" and {self.count - MAX_NAMED:,} more" if self.count > MAX_NAMED else ""
        what = "1 bad line" if self.count == 1 else f"{self.count:,} bad lines"
        line, reason = self.named[0]
        self.out.validator.warn_first(f"Skipped {what}: {numbers}{more}. Line {line}: " + reason)

    def _error(self, end: str) -> BadDocument:
        (first, reason), *others = self.named
        rest = (f"Line {line}: " + why for line, why in others)
        return BadDocument(hints.join("\n", [reason, *rest]) + end, first)


def blocks(text: IO[bytes]) -> Iterator[bytes]:
    """Yield blocks of whole lines. An overlong line is cut, but still exceeds the limit."""
    while block := text.read(_BLOCK):
        rest = text.readline(_MAX_LINE)
        if len(rest) == _MAX_LINE and not rest.endswith(b"\n"):
            if b"\r" in rest:  # the file's lines end in carriage returns alone
                while (byte := text.read(1)) not in b"\r\n":
                    rest += byte
            else:
                while text.readline(_BLOCK)[-1:] not in (b"\n", b""):
                    pass
            rest += b"\n"
        yield block + rest


def read_statements(out: Conversion) -> None:
    bad = BadLines(out)
    for statements in _read(out, bad):
        if bad.skips or not bad.count:
            out.write(statements)
    out.flush()
    bad.finish()


def refuse_if_several_are_bad(out: Conversion) -> None:
    """Parse by line a document that failed as Turtle, whose parser stops at the first error."""
    syntax, out.syntax = out.syntax, syntaxes.NQUADS
    bad = BadLines(out, may_skip=False)
    for _ in _read(out, bad):
        pass
    if bad.count > 1:
        bad.finish()
    out.syntax = syntax


def _read(out: Conversion, bad: BadLines) -> Iterator[bytes]:
    form = ox.RdfFormat.N_QUADS if out.syntax is syntaxes.NQUADS else ox.RdfFormat.N_TRIPLES
    before = 0
    for block in blocks(out.text):
        whole = None
        if len(block) <= MAX_STATEMENT:
            with suppress(SyntaxError):
                whole = strictly(block, form)
        if whole is not None:
            yield whole
            before += block.count(b"\n")
            continue
        each = block.splitlines()
        for number, line in enumerate(each, before + 1):
            yield _read_line(out, bad, form, number, line)
        before += len(each)


def _read_line(
    out: Conversion, bad: BadLines, form: ox.RdfFormat, number: int, line: bytes
) -> bytes:
    try:
        return canonical_line(line, form, out.validator, number)
    except MemoryError as error:  # how pyoxigraph reports a term that fills its buffer
        if not bad.skips:
            raise TooLarge(f"Line {number}: A statement", MAX_STATEMENT, SHORTEN + _SKIP) from error
        reason = str(TooLarge("A statement", MAX_STATEMENT))
    except BadDocument as error:
        reason = str(error)
    except SyntaxError as error:
        reason = f"{reason_of(error)}." if bad.count else out.explain(error)
        if not (out.document.lenient or hints.hints_in(reason) or bad.count >= MAX_NAMED):
            with suppress(SyntaxError, BadDocument):
                leniently(line, form, Validator(lenient=True), "", error)
                reason += TRY_LENIENT if "IRI" in reason_of(error) else TRY_REPAIR
    graph = _GRAPH.match(line) if form == ox.RdfFormat.N_QUADS else None
    bad.add(number, reason, _term(_SUBJECT.match(line)), _term(graph))
    return b""


def canonical_line(line: bytes, form: ox.RdfFormat, validator: Validator, number: int) -> bytes:
    """Parse one line, leniently if needed and allowed. Raise MemoryError if it is too long."""
    try:
        statement = ox.serialize(ox.parse(line, form), format=ox.RdfFormat.N_QUADS) or b""
    except SyntaxError as error:
        if not validator.lenient:
            raise
        statement = leniently(line, form, validator, f"line {number}", error)
    if len(statement) > MAX_STATEMENT + 1:
        raise MemoryError
    return statement


def strictly(text: bytes, form: ox.RdfFormat) -> bytes:
    return ox.serialize(ox.parse(text, form), format=ox.RdfFormat.N_QUADS) or b""


def leniently(
    line: bytes, form: ox.RdfFormat, validator: Validator, where: str, fault: SyntaxError
) -> bytes:
    faults = validator.faults
    quads = list(ox.parse(language_tags.mended(line, validator), form, lenient=True))
    statements = nquads.join(map(validator.statement, quads))
    if validator.faults == faults:
        validator.warn(f"Read {where} despite this error: {reason_of(fault)}.")
    return statements


def _term(match: re.Match[bytes] | None) -> bytes:
    """The matched IRI as it would have been stored, however it was escaped."""
    if match:
        with suppress(SyntaxError, MemoryError):
            for quad in ox.parse(match[1] * 3 + b".", ox.RdfFormat.N_TRIPLES, lenient=True):
                return nquads.iri_term(quad.predicate.value)
    return b""
