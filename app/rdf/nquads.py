"""Taking canonical N-Quads apart without a parser.

In canonical form one space separates the terms, an IRI holds no space, and a literal holds no raw
line feed. Never use `splitlines()` on it: that also cuts at U+2028 and U+0085.

An object may be a triple term, `<<( s p o )>>`, and so may that one's object. The triple term stays
inside its statement's line. No other term can be one, so a line can still be split at its spaces:
it has at most one literal, and only closing brackets and a graph name follow that. `nesting.py`
limits the depth before pyoxigraph, which recurses, sees the text.
"""

import json
import re
from collections.abc import Iterable, Sequence

import pyoxigraph as ox

from app.errors import BadDocument, excerpt

OPEN, CLOSE = b"<<(", b")>>"

# What the N-Quads grammar forbids between < and >. Only lenient input has such IRIs.
_FORBIDDEN_IN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')
_LANGUAGE = re.compile(r"[a-zA-Z]+(-[a-zA-Z0-9]+)*")
_ESCAPE = re.compile(r"\\u([0-9A-F]{4})")


def lines(text: bytes) -> list[bytes]:
    return text.split(b"\n")[:-1]


def join(statements: Iterable[bytes]) -> bytes:
    return b"\n".join([*statements, b""])


def terms(statement: bytes) -> tuple[bytes, bytes, bytes, bytes]:
    """Subject, predicate, object and graph name, which is empty for the default graph."""
    subject, predicate, rest = statement[:-2].split(b" ", 2)
    end = rest.find(b" ", rest.rfind(b'"') + 1)
    if end < 0:
        return subject, predicate, rest, b""
    if rest[1] == 60 and rest[0] == 60:  # "<<", and quicker than `startswith`
        end = rest.rindex(CLOSE) + len(CLOSE)
    return subject, predicate, rest[:end], rest[end + 1 :]


def triple_of(term: bytes) -> tuple[bytes, bytes, bytes]:
    """A triple term's subject, predicate and object. The last may be a triple term again."""
    subject, predicate, value = term[4:-4].split(b" ", 2)
    return subject, predicate, value


def triple_term(subject: bytes, predicate: bytes, value: bytes) -> bytes:
    return b" ".join((OPEN, subject, predicate, value, CLOSE))


def term_tokens(term: bytes) -> list[bytes]:
    """The IRIs, blank nodes, literal and brackets that a term is written with, in order."""
    depth = 0
    while term.endswith(b" )>>", 0, len(term) - 4 * depth):
        depth += 1
    return term[: len(term) - 4 * depth].split(b" ", 3 * depth) + [CLOSE] * depth


def tokens(statement: bytes) -> Sequence[bytes]:
    """Split a statement like `terms`, but also split a triple term into its `term_tokens`."""
    row = terms(statement)
    return (*row[:2], *term_tokens(row[2]), row[3]) if row[2].startswith(OPEN) else row


def statement(*parts: bytes) -> bytes:
    """The reverse of `terms`, and of `tokens`."""
    return b" ".join(filter(None, parts)) + b" ."


def triple(quad: bytes) -> bytes:
    return statement(*terms(quad)[:3])


def is_blank(term: bytes) -> bool:
    return term.startswith(b"_:")


def is_iri(term: bytes) -> bool:
    return term.startswith(b"<") and not term.startswith(OPEN)


def is_triple(term: bytes) -> bool:
    return term.startswith(OPEN)


def has_blank_node(statement: bytes) -> bool:
    """Whether a statement has a blank node, even if only inside a triple term."""
    return b"_:" in statement and any(map(is_blank, tokens(statement)))


def has_triple_term(text: bytes) -> bool:
    return OPEN in text and any(is_triple(terms(statement)[2]) for statement in lines(text))


def iri_term(iri: str) -> bytes:
    escaped = _FORBIDDEN_IN_IRI.sub(lambda match: f"\\u{ord(match[0]):04X}", iri)
    return f"<{escaped}>".encode()


def literal_term(text: str, language: str | None = None, datatype: str | None = None) -> bytes:
    """A literal that a parser will read back as it is. Only the parser makes it canonical."""
    quoted = json.dumps(text, ensure_ascii=False).encode()
    if language:
        check_language(language)
        return quoted + b"@" + language.encode()
    return quoted + b"^^" + iri_term(datatype) if datatype else quoted


def check_language(tag: str) -> None:
    """Refuse a language tag that the N-Quads grammar does not allow. BCP 47 is stricter."""
    if not _LANGUAGE.fullmatch(tag):
        raise BadDocument(f"{excerpt(tag)} is not a language tag.")


def iri_of(term: bytes) -> str:
    iri = term[1:-1].decode()
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), iri) if "\\" in iri else iri


def quads(text: bytes) -> ox.QuadParser:
    """Parse stored statements into objects, without the checks that they passed when stored."""
    return ox.parse(text, ox.RdfFormat.N_QUADS, lenient=True)


def literal_of(term: bytes) -> tuple[str, str, bytes]:
    """A literal's text, its language and its datatype. The last two may be empty."""
    end = term.rindex(b'"') + 1
    text, rest = json.loads(term[:end].decode(), strict=False), term[end:]  # the same escapes
    return (text, rest[1:].decode(), b"") if rest.startswith(b"@") else (text, "", rest[2:])
