"""Statements arranged for reading: by subject and property, with blank nodes and lists nested."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from app.rdf import nquads
from app.rdf.display.assertions import Assertion
from app.rdf.display.manchester import Phrase
from app.rdf.labels import LABELS
from app.rdf.prefixes import term

_TYPE, _FIRST, _REST, _NIL = (term(f"rdf:{name}") for name in ("type", "first", "rest", "nil"))
_DESCRIPTIONS = map(term, ("rdfs:comment", "skos:definition", "dct:description"))
_LEADING = [term("rdf:reifies"), _TYPE, *LABELS, *_DESCRIPTIONS]
_RANKS = {predicate: rank for rank, predicate in enumerate(_LEADING)}
# Past these, a blank node is shown as a subject of its own, so that any page stays small.
_MAX_DEPTH = 5
_MAX_NESTED = 200
_MAX_LIST = 5000


@dataclass
class Row:
    statement: bytes
    subject: bytes
    predicate: bytes
    object: bytes
    graph: bytes
    nested: list["Row"] | None = None
    """The rows about the object, if it is a blank node that nothing else refers to."""
    items: list["Row"] | None = None
    """The `rdf:first` statements of the list that the object begins."""
    assertion: Assertion | None = None
    phrase: Phrase | None = None
    """The object's structure on one line, shown in place of `nested` and `items`."""
    annotations: list["Row"] = field(default_factory=list)

    @property
    def is_empty_list(self) -> bool:
        return self.object == _NIL and self.predicate != _REST

    @property
    def size(self) -> int:
        return sum(1 for _ in self.walk())

    def walk(self) -> Iterator["Row"]:
        yield self
        for row in (*(self.nested or self.items or ()), *self.annotations):
            yield from row.walk()


def rank_of(predicate: bytes) -> int:
    """A predicate's sort key: `rdf:reifies`, types, names and descriptions come first."""
    return _RANKS.get(predicate, len(_RANKS))


def outline(statements: Iterable[bytes], first: bytes = b"") -> list[Row]:
    """Return the outermost rows, starting with those about `first`. Each statement has one row."""
    return _Outliner(statements).rows(first)


@dataclass
class _Budget:
    left: int = _MAX_NESTED
    deferred: list[bytes] = field(default_factory=list)


class _Outliner:
    def __init__(self, statements: Iterable[bytes]) -> None:
        self.unplaced: dict[bytes, list[Row]] = defaultdict(list)
        self.references: Counter[bytes] = Counter()
        self.placed: set[bytes] = set()
        for statement in statements:
            row = Row(statement, *nquads.terms(statement))
            self.unplaced[row.subject].append(row)
            self.references.update(filter(nquads.is_blank, (row.object, row.graph, row.graph)))
            if nquads.is_triple(row.object):
                # Count these twice, like a graph name, so they keep a label and are not nested.
                self.references.update(filter(nquads.is_blank, nquads.term_tokens(row.object) * 2))

    def rows(self, first: bytes) -> list[Row]:
        def rank(subject: bytes) -> tuple[bool, bool, bool]:
            return subject != first, nquads.is_blank(subject), self.references[subject] == 1

        result = []
        subjects = deque(sorted(self.unplaced, key=rank))
        while subjects:
            budgets = []
            for row in self.take(subjects.popleft()):
                budgets.append(budget := _Budget())
                result.append(self.nest(row, 1, budget))
            subjects.extendleft(reversed([node for budget in budgets for node in budget.deferred]))
        return result

    def take(self, subject: bytes) -> list[Row]:
        self.placed.add(subject)
        rows = self.unplaced.pop(subject, [])
        return sorted(rows, key=lambda row: (rank_of(row.predicate), row.statement))

    def is_nestable(self, node: bytes) -> bool:
        return self.references[node] == 1 and node not in self.placed

    def nest(self, row: Row, depth: int, budget: _Budget) -> Row:
        if not self.is_nestable(row.object):
            return row
        size = len(self.unplaced.get(row.object, ()))
        if depth > _MAX_DEPTH or size > budget.left:
            budget.deferred.append(row.object)
        elif row.predicate != _REST and (cells := self.cells(row)):
            budget.left -= len(cells)
            firsts = [self.take(cell)[0] for cell in cells]
            row.items = [self.nest(item, depth + 1, budget) for item in firsts]
        else:
            budget.left -= size
            row.nested = [self.nest(inner, depth + 1, budget) for inner in self.take(row.object)]
        return row

    def cells(self, row: Row) -> list[bytes] | None:
        """The nodes of the list that `row` points to, if it is a list and nothing more."""
        cells: list[bytes] = []
        node = row.object
        while node != _NIL:
            about = self.unplaced.get(node, ())
            links = {cell.predicate: cell.object for cell in about if cell.graph == row.graph}
            plain = len(about) == 2 and links.keys() == {_FIRST, _REST}
            if not (plain and self.is_nestable(node)) or len(cells) == _MAX_LIST:
                return None
            cells.append(node)
            node = links[_REST]
        return cells
