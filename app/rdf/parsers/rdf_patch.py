"""Reading RDF Patch (https://afs.github.io/rdf-delta/rdf-patch.html) into its net effect.

Rows are cut into terms here and spelt as N-Quads. pyoxigraph then checks them and makes them
canonical, so that a row and a stored statement are the same bytes if they say the same.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import pyoxigraph as ox

from app import cancellation
from app.batching import batched
from app.errors import BadDocument, TooLarge, excerpt
from app.hints import hint
from app.rdf import decode, nesting, nquads
from app.rdf.limits import MAX_STATEMENT, MAX_TRIPLE_DEPTH
from app.rdf.parsers import ntriples
from app.rdf.parsers.common import SHORTEN, reason_of
from app.rdf.parsers.document import Document
from app.rdf.parsers.prefix_declarations import Declared
from app.rdf.parsers.validate import TRY_LENIENT, Validator

_BATCH_SIZE = 2000
_MAX_TOKENS = 4 * MAX_TRIPLE_DEPTH + 8
_CODES = (b"A", b"D", b"TX", b"TB", b"TC", b"TA", b"PA", b"PD", b"H", b"Z")

_IRI = rb"<[^<>\r\n]*+>"
_STRING = (
    rb'"""(?:[^"\\]++|\\.|"(?!""))*+"""|"(?:[^"\\\r\n]++|\\.)*+"'
    rb"|'''(?:[^'\\]++|\\.|'(?!''))*+'''|'(?:[^'\\\r\n]++|\\.)*+'"
)
_NAME = rb"""(?:[^\s<>"'#.()]++|\.++(?=[\w-]))++"""
_TOKEN = re.compile(
    rb"(?:\s++|#[^\r\n]*+)*+(<<\(?|\)?>>|%s|(?:%s)(?:@[\w-]*+|\^\^%s)?|\.(?!\d)|%s|\S|\Z)"
    % (_IRI, _STRING, _IRI, _NAME)
)
# Nearly every row is already N-Quads, and is matched in one step.
_NODE = rb"(?:<(?!_:)[^<>\r\n]*+>|_:\w++)"
_PLAIN_ROW = re.compile(
    rb'\s*+([AD]) (%s <(?!_:)[^<>\r\n]*+> (?:%s|"(?:[^"\\\r\n]++|\\.)*+"(?:@[\w-]++|\^\^%s)?)'
    rb"(?: %s)? \.)(?!\d)" % (_NODE, _NODE, _IRI, _NODE)
)
_LABEL = re.compile(rb"(?!x-)\w[\w-]*")
_LITERAL = re.compile(rb"(%s)(.*)" % _STRING, re.DOTALL)
_UNESCAPED = re.compile(rb'\\.|["\r\n]', re.DOTALL)
_ESCAPES = {b'"': rb"\"", b"\r": rb"\r", b"\n": rb"\n"}
_ABBREVIATED = re.compile(
    rb"(?P<boolean>true|false)|[+-]?(?:(?P<integer>\d++)|(?P<decimal>\d*+\.\d++)"
    rb"|(?P<double>(?:\d++\.?\d*+|\.\d++)[eE][+-]?\d++))"
)
_COMMENTED_OUT_ROW = re.compile(rb"#.*?(?:[AD] +[<_]|TX ?\.)")
_SUBJECT_ADVICE = (
    "In RDF 1.2, only an object can be a triple term. Give the triple a reifier, and make that the "
    "subject: write `A << s p o >> q v .` as the two rows "
    "`A _:r <http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies> <<( s p o )>> .` and "
    "`A _:r q v .`"
)


@dataclass
class Changes:
    """The net effect of the committed rows, in order. Statements map to their row's line."""

    added: dict[bytes, int] = field(default_factory=dict)
    removed: dict[bytes, int] = field(default_factory=dict)
    expected: dict[bytes, int] = field(default_factory=dict)
    """The statements whose first row deletes them, so that the patch expects them to exist."""
    repeated: list[tuple[int, bytes]] = field(default_factory=list)
    """The rows that delete a statement which an earlier row has already deleted."""
    prefixes: dict[str, str | None] = field(default_factory=dict)
    """Namespaces by prefix, with None for a prefix that is deleted."""
    warnings: list[str] = field(default_factory=list)

    def add(self, statement: bytes, line: int) -> None:
        self.removed.pop(statement, None)
        self.added.setdefault(statement, line)

    def delete(self, statement: bytes, line: int) -> None:
        if statement in self.removed:
            self.repeated.append((line, statement))
        elif self.added.pop(statement, None) is None:
            self.expected[statement] = line
        self.removed[statement] = line


class _Row(NamedTuple):
    line: int
    code: bytes
    text: bytes
    """A statement, or a prefix and its namespace."""


def read(document: Document) -> Changes:
    with decode.to_utf8(document.stream, document.charset, document.max_bytes) as file:
        text = file.read()
    if b"\n" not in text:
        text = text.replace(b"\r", b"\n")
    changes, validator, declared = Changes(), Validator(document.lenient), Declared()
    for line, code, content in _committed(_checked(_Scanner(text).rows(), validator), validator):
        if code == b"A":
            changes.add(content, line)
        elif code == b"D":
            changes.delete(content, line)
        elif code == b"PD":
            changes.prefixes[content.decode()] = None
        else:
            name, _, namespace = content.decode().partition("\n")
            declared.note([(name, namespace)])
            if declared.get(name) == namespace:
                changes.prefixes[name] = namespace
            else:
                validator.warn(f"Line {line}: The prefix {excerpt(name)} cannot be kept.")
    if not text.strip():  # two equal states have an empty diff, but so does a failed export
        validator.warn("The patch is empty.")
    changes.warnings = validator.warnings
    return changes


def _committed(rows: Iterator[_Row], validator: Validator) -> Iterator[_Row]:
    """Yield the rows of committed transactions, and those outside any, since a diff has none."""
    begun, pending = 0, list[_Row]()
    for row in rows:
        if row.code in (b"TX", b"TB"):
            if begun:
                raise BadDocument(f"The transaction of line {begun} has no TC or TA.", row.line)
            begun = row.line
        elif row.code in (b"TC", b"TA"):
            if not begun:
                reason = f"{row.code.decode()} ends a transaction, but none has begun."
                raise BadDocument(reason, row.line)
            if row.code == b"TC":
                yield from pending
            elif pending:
                validator.warn(f"Lines {begun} to {row.line} were left out, since TA aborts them.")
            begun, pending = 0, []
        elif begun:
            pending.append(row)
        else:
            yield row
    if begun:
        raise BadDocument("This transaction has no TC or TA. The patch may be cut off.", begun)


def _checked(rows: Iterator[_Row], validator: Validator) -> Iterator[_Row]:
    """Yield the rows with their statements validated and in canonical form."""
    for batch in batched(rows, _BATCH_SIZE):
        cancellation.check()
        given = [row for row in batch if row.code in (b"A", b"D")]
        statements: Iterator[bytes] = (_canonical(row, validator) for row in given)
        if len(block := nquads.join(row.text for row in given)) <= MAX_STATEMENT // 6:
            with suppress(SyntaxError):
                statements = iter(nquads.lines(ntriples.strictly(block, ox.RdfFormat.N_QUADS)))
        for row in batch:
            yield _Row(row.line, row.code, next(statements)) if row.code in (b"A", b"D") else row


def _canonical(row: _Row, validator: Validator) -> bytes:
    try:
        statement = ntriples.canonical_line(row.text, ox.RdfFormat.N_QUADS, validator, row.line)
    except MemoryError as error:  # how pyoxigraph reports a term that fills its buffer
        raise TooLarge(f"Line {row.line}: A statement", MAX_STATEMENT, SHORTEN) from error
    except BadDocument as error:
        raise BadDocument(str(error), row.line) from error
    except SyntaxError as error:
        reason = reason_of(error)
        may_keep = not validator.lenient and re.search("Invalid IRI|subtag", reason)
        raise _malformed(f"{reason}." + (TRY_LENIENT if may_keep else ""), row.line) from error
    if statement.count(b"\n") != 1:
        raise _malformed("A row must hold one statement.", row.line)
    return statement[:-1]


def _malformed(reason: str, line: int) -> BadDocument:
    return BadDocument("This is not valid RDF Patch: " + reason, line)


class _Scanner:
    def __init__(self, text: bytes) -> None:
        self._text, self._position = text, 0
        self._line, self._counted = 1, 0

    def rows(self) -> Iterator[_Row]:
        """Yield the rows, except for headers and `Z`, which say nothing about the data."""
        while True:
            if plain := _PLAIN_ROW.match(self._text, self._position):
                self._position = plain.end()
                self._move_to(plain.start(1))
                yield _Row(self._line, plain[1], plain[2])
                continue
            before, code = self._position, self._token()
            self._move_to(self._position - len(code))
            if not code:
                if b"\n" not in self._text and _COMMENTED_OUT_ROW.match(
                    self._text[before:].lstrip()
                ):
                    raise self._fault(
                        "It is one line, so a comment swallows the rest."
                        + hint("keep_line_breaks", "`curl -d` removes line breaks: {}.")
                    )
                return
            if code == b"H":
                self._skip_header()
            elif (row := self._row(code)).code != b"Z":
                yield row

    def _row(self, code: bytes) -> _Row:
        if code not in _CODES:
            is_rdf = code[:1] in b"<@_[{" or code.upper() in (b"PREFIX", b"BASE")
            raise self._fault(
                f"A row begins with A, D, TX, TC, TA, PA, PD or H, not with {_shown(code)}."
                + " Send whole descriptions with PUT." * is_rdf
            )
        tokens = self._rest_of_row()
        if code in (b"A", b"D"):
            return _Row(self._line, code, self._statement(tokens))
        if code in (b"PA", b"PD"):
            return _Row(self._line, code, self._prefix(tokens, 2 if code == b"PA" else 1))
        if tokens:
            raise self._fault(f"A dot must follow {code.decode()}, not {_shown(tokens[0])}.")
        return _Row(self._line, code, b"")

    def _skip_header(self) -> None:
        name, value = self._token(), self._token()
        if not name[:1].isalpha() or value in (b"", b".", *_CODES):
            raise self._fault("A header is H, a name and a value.")
        before = self._position
        if self._token() != b".":  # rdflib writes none after `H prev`
            self._position = before

    def _rest_of_row(self) -> list[bytes]:
        tokens: list[bytes] = []
        while (token := self._token()) != b".":
            if token in (b'"', b"'", b"<"):
                raise self._fault(f"A term that begins with {token.decode()} is not closed.")
            if not token or token in _CODES:
                raise self._fault("The row does not end with a dot.")
            if len(tokens) > _MAX_TOKENS:
                if tokens.count(nquads.OPEN) + tokens.count(b"<<") > MAX_TRIPLE_DEPTH:
                    raise nesting.TooDeepTriple(self._line)
                raise self._fault("The row has too many terms.")
            tokens.append(token)
        return tokens

    def _statement(self, tokens: list[bytes]) -> bytes:
        terms = [self._term(token) for token in tokens]
        if (depth := terms.count(nquads.OPEN)) > MAX_TRIPLE_DEPTH:
            raise nesting.TooDeepTriple(self._line)
        if terms[:1] == [nquads.OPEN]:
            raise self._fault(_SUBJECT_ADVICE)
        if len(terms) - 4 * depth not in (3, 4):
            raise self._fault("A row has a subject, a predicate, an object and perhaps a graph.")
        return nquads.statement(*terms)

    def _term(self, token: bytes) -> bytes:
        if token.startswith((b"_:", b"<_:")):
            label = token[3:-1] if token.startswith(b"<") else token[2:]
            if not label:
                raise self._fault("A blank node has no label.")
            # Jena's labels may have any character, and N-Quads' may not.
            return b"_:" + (label if _LABEL.fullmatch(label) else b"x-" + label.hex().encode())
        # A row is one statement, so the brackets of RDF-star can only mean a triple term.
        if token in (b"<<", nquads.OPEN):
            return nquads.OPEN
        if token in (b">>", nquads.CLOSE):
            return nquads.CLOSE
        if token.startswith(b"<"):
            return token
        if literal := _LITERAL.fullmatch(token):
            return _quoted(literal[1]) + literal[2]
        if short := _ABBREVIATED.fullmatch(token):
            datatype = f"http://www.w3.org/2001/XMLSchema#{short.lastgroup}"
            return nquads.literal_term(token.decode(), datatype=datatype)
        advice = " Write IRIs in full, even after PA." * (b":" in token or token == b"a")
        raise self._fault(f"{_shown(token)} is not an IRI, blank node or literal.{advice}")

    def _prefix(self, tokens: list[bytes], count: int) -> bytes:
        """Read PA or PD. Jena may add a graph, which is ignored: prefixes are per repository."""
        if len(tokens) - count not in (0, 1):
            raise self._fault("PA takes a prefix and its namespace, and PD a prefix.")
        name, *rest = (one[1:-1] if one[:1] in b"<\"'" else one for one in tokens[:count])
        return b"\n".join([name.removesuffix(b":"), *rest])

    def _token(self) -> bytes:
        match = _TOKEN.match(self._text, self._position)
        assert match  # any character is a token, and so is the end of the text
        self._position = match.end()
        return match[1]

    def _move_to(self, position: int) -> None:
        self._line += self._text.count(b"\n", self._counted, position)
        self._counted = position

    def _fault(self, reason: str) -> BadDocument:
        return _malformed(reason, self._line)


def _quoted(string: bytes) -> bytes:
    """Any of Turtle's four kinds of string, as N-Quads writes it."""
    width = 3 if string[:3] in (b'"""', b"'''") else 1
    return b'"%s"' % _UNESCAPED.sub(lambda m: _ESCAPES.get(m[0], m[0]), string[width:-width])


def _shown(token: bytes) -> str:
    return excerpt(token[:500].decode(errors="replace"), 60)
