"""Checking statements against SHACL shapes with pySHACL, which is given nothing to fetch."""

import logging
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyshacl
from pyparsing import ParseBaseException
from pyshacl.errors import ReportableRuntimeError
from rdflib import SH, BNode, Graph, URIRef
from rdflib.term import Node

from app.errors import Invalid
from app.rdf import nquads
from everwas import graphs

_TARGETS = (SH.targetClass, SH.targetNode, SH.targetSubjectsOf, SH.targetObjectsOf)
_LEFT_OUT = "Statements with a triple term were left out, since pySHACL cannot hold them."
_NO_FOCUS = "No shape's target matched anything in the data. Do both use the same namespace?"


class Violation(NamedTuple):
    """A validation result. It is the same in every release that has it."""

    severity: str
    focus: str
    path: str | None
    value: str | None
    message: str
    constraint: str
    shape: str


class Shapes:
    def __init__(self, statements: list[bytes]) -> None:
        logging.getLogger("rdflib.term").setLevel(logging.CRITICAL)  # it logs each ill-typed value
        logging.getLogger("pyshacl-validate").disabled = True  # it logs each error that it raises
        self._has_left_out = self._has_focus = False
        self._graph = self._parsed(map(nquads.triple, statements))
        self._shapes = pyshacl.ShapesGraph(self._graph)
        is_shape = (None, None, SH.NodeShape) in self._graph
        if not (is_shape or any((None, one, None) in self._graph for one in _TARGETS)):
            raise Invalid("These files have no SHACL shape with a target, so nothing is checked.")

    @property
    def warnings(self) -> list[str]:
        return [_LEFT_OUT] * self._has_left_out + [_NO_FOCUS] * (not self._has_focus)

    def check(self, triples: Iterable[bytes]) -> list[Violation]:
        data = self._parsed(triples)
        try:
            _, report, _ = pyshacl.validate(data, shacl_graph=self._graph, inplace=True)
            if not isinstance(report, Graph):
                raise report
            self._has_focus |= any(one.focus_nodes(data) for one in self._shapes.shapes)
        except ReportableRuntimeError as error:
            raise Invalid(f"These shapes cannot be used: {error.message}") from error
        except (re.error, ParseBaseException) as error:  # in a pattern, or in a SPARQL constraint
            raise Invalid(f"These shapes cannot be used: {error}") from error
        found = {self._violation(report, one) for one in report.objects(None, SH.result)}
        return sorted(found, key=lambda one: [part or "" for part in one])

    def _parsed(self, triples: Iterable[bytes]) -> Graph:
        def held() -> Iterator[bytes]:
            for one in triples:
                if nquads.has_triple_term(one):
                    self._has_left_out = True
                else:
                    yield one

        return graphs.parsed(held())

    def _violation(self, report: Graph, result: Node) -> Violation:
        def get(name: URIRef) -> Node | None:
            return report.value(result, name)

        path, messages = get(SH.resultPath), report.objects(result, SH.resultMessage)
        return Violation(
            str(get(SH.resultSeverity)).removeprefix(str(SH)),
            _text(get(SH.focusNode)) or "",
            "a complex path" if isinstance(path, BNode) else _text(path),
            _text(get(SH.value)),
            " ".join(min(map(str, messages), default="").split()),
            str(get(SH.sourceConstraintComponent)).removeprefix(str(SH)),
            _text(get(SH.sourceShape)) or "",
        )


def _text(node: Node | None) -> str | None:
    return None if node is None else f"_:{node}" if isinstance(node, BNode) else str(node)
