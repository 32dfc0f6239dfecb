"""An outline for OWL, with each axiom on one line and its annotations under it."""

from collections.abc import Iterable
from functools import cached_property

from app.rdf import blank, nquads
from app.rdf.display import manchester
from app.rdf.display.assertions import (
    Assertion,
    Items,
    Node,
    Value,
    assertions,
    heading,
    of_structure,
)
from app.rdf.display.outline import Row, outline, rank_of
from app.rdf.prefixes import term

MAX_TOKENS = 400
_MAX_ITEM = 200  # bytes of a text in a list
_PATH = term("sh:path")


def rows_of(statements: Iterable[bytes], first: bytes, rest: bytes = b"") -> list[Row]:
    """Arrange statements like `outline`, but with OWL axioms on one line.

    If an annotated statement is only in `rest`, it gets a row whose `statement` is empty.
    """
    return _Arranger(list(statements), first, rest).rows()


class _Arranger:
    def __init__(self, statements: list[bytes], first: bytes, rest: bytes) -> None:
        self._statements, self._first, self._rest = statements, first, rest

    @cached_property
    def _asserted(self) -> set[Assertion]:
        """All assertions. Annotating any other statement must not make it look asserted."""
        return set(assertions({*self._statements, *nquads.lines(self._rest)}))

    def rows(self) -> list[Row]:
        plain = [one for one in self._statements if not nquads.has_blank_node(one)]
        phrased: list[Row] = []
        others: dict[bytes, Assertion] = {}
        for structure in blank.structures(filter(nquads.has_blank_node, self._statements)):
            found = of_structure(structure) or []
            if (rows := self._phrased(structure, found)) is not None:
                phrased += rows
                continue
            plain += structure
            if len(found) == 1 and isinstance(found[0].subject, bytes) and found[0].subject:
                others |= {s: found[0] for s in structure if not nquads.is_blank(s)}
        rows = outline(plain, self._first)
        for row in rows:
            if nquads.has_blank_node(row.statement):
                row.assertion = others.get(row.statement)
            else:
                row.assertion = Assertion(row.subject, row.predicate, row.object)
        return self._merged(rows, phrased) if phrased else rows

    def _phrased(self, structure: list[bytes], found: list[Assertion]) -> list[Row] | None:
        graphs = {nquads.terms(one)[3] for one in structure}
        if not found or len(graphs) > 1 or not all(map(self._is_readable, found)):
            return None
        (graph,) = graphs
        rows = [self._row(one, min(structure), graph) for one in found]
        return rows if all(len(row.phrase or ()) <= MAX_TOKENS for row in rows) else None

    def _is_readable(self, one: Assertion) -> bool:
        if one.on:
            is_simple = one.on.on is None and isinstance(one.value, bytes)
            return is_simple and one.on in self._asserted and self._is_readable(one.on)
        return bool(one.subject or one.is_axiom) and _is_owl(one.value)

    def _row(self, one: Assertion, statement: bytes, graph: bytes) -> Row:
        if one.is_axiom or not isinstance(one.subject, bytes):
            row = Row(statement, self._first, heading(one), b"", graph, assertion=one)
            row.phrase = manchester.sentence(one)
            return row
        value = one.value if isinstance(one.value, bytes) else b""
        row = Row(statement, one.subject, one.predicate, value, graph, assertion=one)
        row.phrase = None if value else manchester.phrase(one.value, one.predicate)
        return row

    def _merged(self, rows: list[Row], phrased: list[Row]) -> list[Row]:
        by_assertion = {(row.assertion, row.graph): row for row in rows}
        for row in sorted(phrased, key=_annotations_last):
            on = row.assertion and row.assertion.on
            if (row_key := (on or row.assertion, row.graph)) not in by_assertion:
                by_assertion[row_key] = self._row(on, b"", row.graph) if on else row
                rows.append(by_assertion[row_key])
            if on:
                by_assertion[row_key].annotations.append(row)
        subjects = dict.fromkeys([self._first, *(row.subject for row in rows)])
        positions = {subject: position for position, subject in enumerate(subjects)}
        return sorted(rows, key=lambda r: (positions[r.subject], rank_of(r.predicate), r.predicate))


def _annotations_last(row: Row) -> tuple[bool, str, bytes, bytes]:
    return bool(row.assertion and row.assertion.on), repr(row.phrase), row.predicate, row.object


def _is_owl(value: Value) -> bool:
    """Whether a value is OWL that fits on one line. A SHACL shape has too much in it for that."""
    if isinstance(value, Items):
        is_short = all(len(one) < _MAX_ITEM for one in value.values if isinstance(one, bytes))
        return is_short and all(map(_is_owl, value.values))
    if isinstance(value, Node):
        return not value.all(_PATH) and manchester.expression(value) is not None
    return True
