"""A CONSTRUCT query, taken apart so that its solutions can be counted and paged. No I/O.

The triples of a CONSTRUCT cannot be checked against a count, since one solution gives several and
two can give the same. An endpoint's silent cap on its answers would then look like deletions. So
the endpoint is asked for the solutions, and the template is filled here.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from app.errors import Invalid
from app.rdf import nquads
from app.watch import exact_numbers

EVERYTHING = "CONSTRUCT { ?s ?p ?o } WHERE { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }"
DEFAULT_GRAPH = "CONSTRUCT { ?s ?p ?o } WHERE { ?s ?p ?o }"

_TOKEN = re.compile(
    r'''"""(?:[^\\]|\\.)*?"""|\'\'\'(?:[^\\]|\\.)*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*\''''
    r"|<[^<>\s\"{}|^`\\]*>|#[^\n]*|\\.|[{}]|(?<![\w:?$-])CONSTRUCT(?![\w:-])",
    re.IGNORECASE | re.DOTALL,
)
_WHERE = re.compile(r"\bWHERE\s*$", re.IGNORECASE)

_Term = bytes | str | int
"""In a template: a constant, the name of a variable, or the number of a blank node."""


@dataclass(frozen=True)
class Construct:
    prologue: str
    dataset: str
    solutions: str
    """A subquery for the distinct values of `variables`."""
    variables: list[str]
    template: list[tuple[_Term, ...]]

    @classmethod
    def parse(cls, text: str) -> Self:
        text = _TOKEN.sub(lambda match: "" if match[0][0] == "#" else match[0], text)
        _algebra(text)
        start, groups = _layout(text)
        lead = text[start.end() : groups[0][0]]
        shape, (first, last) = groups[0], groups[0] if _WHERE.search(lead) else groups[1]
        dataset = lead if (first, last) == shape else text[shape[1] : first]
        prologue = text[: start.start()]
        template = _template(f"{prologue} CONSTRUCT {text[slice(*shape)]} WHERE {{}}")
        variables = sorted({one for triple in template for one in triple if isinstance(one, str)})
        if not variables:
            raise Invalid("The query's template has no variable, so it could never change.")
        names, pattern = " ".join(f"?{one}" for one in variables), text[first:last]
        if rest := text[last:].strip():  # such as LIMIT or VALUES
            pattern = f"{{ SELECT {names} WHERE {pattern} {rest} }}"
        solutions = f"SELECT DISTINCT {names} WHERE {pattern}"
        return cls(prologue, _WHERE.sub("", dataset), solutions, variables, template)

    def count(self, blank: bool) -> str:
        counted = "SELECT (COUNT(*) AS ?everwasCount)"
        return f"{self.prologue} {counted} {self.dataset} WHERE {self._where(blank)}"

    def page(self, blank: bool, limit: int, offset: int | None) -> str:
        """The query for one page of solutions, which are sorted if there is an `offset`.

        The sorting is in a subquery, because Virtuoso sorts many rows only there.
        """
        names, where = " ".join(f"?{one}" for one in self.variables), self._where(blank)
        if offset is not None:
            where = f"{{ SELECT {names} WHERE {where} ORDER BY {names} }}"
        skipped = f" OFFSET {offset}" if offset else ""
        values = {value for *_, value in self.template if isinstance(value, str)}
        names += "".join(map(exact_numbers.column, sorted(values)))
        return f"{self.prologue} SELECT {names} {self.dataset} WHERE {where} LIMIT {limit}{skipped}"

    def _where(self, blank: bool) -> str:
        """The pattern for the solutions that have a blank node, or for those that have none."""
        test = " || ".join(f"(BOUND(?{one}) && isBlank(?{one}))" for one in self.variables)
        return f"{{ {{ {self.solutions} }} FILTER ({'' if blank else '!'}({test})) }}"

    def triples(self, solution: Mapping[str, bytes], name: bytes) -> Iterator[bytes]:
        """Fill the template. Invalid triples are left out, as SPARQL specifies.

        `name` must be unique to the solution. It goes into the labels of new blank nodes.
        """

        def filled(term: _Term) -> bytes:
            if isinstance(term, str):
                return solution.get(term, b"")
            return term if isinstance(term, bytes) else b"_:t%sn%d" % (name, term)

        for triple in self.template:
            subject, predicate, value = map(filled, triple)
            is_node = nquads.is_iri(subject) or nquads.is_blank(subject)
            if is_node and nquads.is_iri(predicate) and value:
                yield nquads.statement(subject, predicate, value)


def _algebra(text: str) -> Any:
    from rdflib.plugins.sparql import algebra, parser  # which take long to load

    try:
        found = algebra.translateQuery(parser.parseQuery(text)).algebra
    except Exception as error:  # rdflib raises a bare Exception for an unknown prefix
        raise Invalid(f"The query cannot be read: {str(error)[:300]}") from error
    if found.name != "ConstructQuery":
        raise Invalid("The query must be a CONSTRUCT.")
    return found


def _layout(text: str) -> tuple[re.Match[str], list[tuple[int, int]]]:
    """Find the CONSTRUCT keyword, and the start and end of each outermost pair of braces."""
    tokens = list(_TOKEN.finditer(text))
    groups, depth, first = [], 0, 0
    for token in tokens:
        if token[0] == "{":
            first, depth = first if depth else token.start(), depth + 1
        elif token[0] == "}" and not (depth := depth - 1):
            groups.append((first, token.end()))
    return next(token for token in tokens if token[0].upper() == "CONSTRUCT"), groups


def _template(text: str) -> list[tuple[_Term, ...]]:
    import rdflib

    numbers: dict[str, int] = {}

    def term(node: Any) -> _Term:
        if isinstance(node, rdflib.BNode):
            return numbers.setdefault(node, len(numbers))
        if isinstance(node, rdflib.Literal):
            return nquads.literal_term(str(node), node.language, node.datatype)
        return str(node) if isinstance(node, rdflib.Variable) else nquads.iri_term(node)

    return [tuple(map(term, triple)) for triple in _algebra(text).template or ()]
