"""RDFa, through html5lib and pyRdfa. Neither is given anything that it could fetch."""

import logging
import warnings
from collections.abc import Callable
from typing import Any
from xml.dom.minidom import Document

import html5lib
import rdflib
from pyRdfa import pyRdfa
from pyRdfa.options import Options

from app.errors import BadDocument
from app.rdf import nquads
from app.rdf.limits import MAX_NESTING, TooDeep

# Otherwise rdflib turns "01"^^xsd:integer into "1", and logs a traceback for each odd value.
rdflib.NORMALIZE_LITERALS = False
logging.getLogger("rdflib.term").setLevel(logging.CRITICAL)

# rdflib tidies the white space of these datatypes regardless, so they pass under another name.
_TIDIED = ("token", "normalizedString")
_DISGUISE = "-everwas-verbatim"

_PAGE = "urn:everwas:page"

# What any page may yield, an error notice too: through role="main", vocab="…" or link previews.
_INCIDENTAL = (
    *("http://www.w3.org/1999/xhtml/vocab#", "http://www.w3.org/ns/rdfa#usesVocabulary"),
    *("http://ogp.me/ns", "https://ogp.me/ns", "twitter:", "fb:", "article:", "al:"),
)


class _Builder(html5lib.getTreeBuilder("dom")):  # type: ignore[misc]
    def insertElementNormal(self, token: dict[str, Any]) -> Any:  # noqa: N802
        if len(self.openElements) >= MAX_NESTING:
            raise TooDeep
        if token["data"].get("datatype", "").endswith(_TIDIED):
            token["data"]["datatype"] += _DISGUISE
        return super().insertElementNormal(token)


def rdfa_as_turtle(text: bytes, base: str | None, warn: Callable[[str], None]) -> bytes:
    graph = _distil(text.decode(), base or "")
    if all(str(predicate).startswith(_INCIDENTAL) for predicate in graph.predicates()):
        raise BadDocument("This is an HTML page with no RDFa in it.")
    blank_nodes: dict[str, bytes] = {}

    def term(node: rdflib.term.Node) -> bytes:
        if isinstance(node, rdflib.Literal):
            datatype = node.datatype and str(node.datatype).removesuffix(_DISGUISE)
            return nquads.literal_term(str(node), node.language, datatype)
        if isinstance(node, rdflib.BNode):
            return blank_nodes.setdefault(node, b"_:b%d" % len(blank_nodes))
        if not str(node):  # RDFa makes the page the subject wherever no other is named
            warn(f"The page's address is unknown, so it is called {_PAGE}. Give it as the base.")
        return nquads.iri_term(str(node) or _PAGE)

    return nquads.join(nquads.statement(*map(term, triple)) for triple in graph)


def _distil(html: str, base: str) -> rdflib.Graph:
    options = Options(embedded_rdf=False, vocab_expansion=False, vocab_cache=False)
    processor = pyRdfa(options, base=base, media_type="text/html", rdfa_version="1.1")
    try:
        with warnings.catch_warnings(action="ignore"):
            dom: Document = html5lib.HTMLParser(tree=_Builder).parse(html)
            graph: rdflib.Graph = processor.graph_from_DOM(dom)
    except RecursionError as error:
        raise TooDeep from error
    except BadDocument:
        raise
    except Exception as error:  # pyRdfa has no error type of its own for bad input
        raise BadDocument(f"The RDFa cannot be read: {error}") from error
    return graph
