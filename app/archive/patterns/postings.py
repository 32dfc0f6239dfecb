"""Postings: the numbers under which the pattern index lists a key's statements.

They are checksums of terms as they are spelt. Two terms may get the same number, which only means
that an extra key is read.

A statement has three numbers: for its subject, for its predicate, and for its object and predicate
together. In the last, the object has the high bits, so an object alone is a range of numbers.
It has a fourth for its graph, unless the key is that graph's name and so needs no looking up.
"""

from collections.abc import Iterable
from zlib import crc32

from app.archive.storage import shape_flags
from app.rdf import nquads
from app.rdf.pattern import Pattern

Range = tuple[int, int]
"""Both ends are inclusive."""

UNREADABLE = -1
"""The number for a key with a damaged revision, which might hold anything."""

GRAPHS = (-(1 << 34), -(1 << 33))
"""The range of the numbers for graphs."""

_PREDICATE_BITS = 15  # so that SQLite stores a number in six bytes
_PREDICATES = (1 << _PREDICATE_BITS) - 1


def of(statements: Iterable[bytes], key: str = "") -> set[int]:
    found: set[int] = set()
    graphs = set()
    for subject, predicate, value, graph in map(nquads.terms, statements):
        found.update((_subject(subject), _predicate(predicate), _pair(predicate, value)))
        graphs.add(graph)
    if any(graphs):
        found.update(map(_graph, shape_flags.other_graphs(nquads.iri_term(key), graphs)))
    return found


def of_graph(name: bytes) -> Range:
    return _graph(name), _graph(name)


def of_subject(term: bytes) -> Range:
    return _subject(term), _subject(term)


def of_statement(statement: bytes) -> tuple[int, int]:
    """Two numbers that every key that holds the statement is listed under."""
    subject, predicate, value, _ = nquads.terms(statement)
    return _subject(subject), _pair(predicate, value)


def of_term(term: bytes) -> list[Range]:
    """A key that has the term as a subject or an object is listed in one of these ranges."""
    return [of_subject(term), (_object(term), _object(term) | _PREDICATES)]


def of_pattern(pattern: Pattern) -> list[list[Range]]:
    """Lists of ranges. A key with a match is listed under some number of each list."""
    subjects, predicates, values = (
        [term, *pattern.others.get((position,), ())] if term else []
        for position, term in enumerate((pattern.subject, pattern.predicate, pattern.object))
    )
    if predicates and values:
        ranges = [(_pair(p, o), _pair(p, o)) for p in predicates for o in values]
    elif values:
        ranges = [(_object(o), _object(o) | _PREDICATES) for o in values]
    else:
        ranges = [(_predicate(p), _predicate(p)) for p in predicates]
    return [one for one in ([(_subject(s), _subject(s)) for s in subjects], ranges) if one]


def _subject(term: bytes) -> int:
    return -(1 << 23) - crc32(term)


def _graph(name: bytes) -> int:
    return GRAPHS[1] - crc32(name)


def _predicate(term: bytes) -> int:
    return -2 - (crc32(term) >> 10)


def _object(term: bytes) -> int:
    """All triple terms get the same number, since a pattern may have variables inside them."""
    return (0 if term.startswith(nquads.OPEN) else crc32(term)) << _PREDICATE_BITS


def _pair(predicate: bytes, value: bytes) -> int:
    return _object(value) | crc32(predicate) & _PREDICATES
