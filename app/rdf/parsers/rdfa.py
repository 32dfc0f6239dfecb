"""Parsing RDFa with pyRdfa, which is given nothing that it could fetch."""

import logging
import re
import warnings
from xml.dom.minidom import Document

import rdflib
from pyRdfa import pyRdfa
from pyRdfa.options import Options

from app.errors import BadDocument
from app.rdf import nquads
from app.rdf.limits import TooDeep
from app.rdf.parsers.validate import TRY_REPAIR, Validator

# Otherwise rdflib logs a traceback for each odd value.
logging.getLogger("rdflib.term").setLevel(logging.CRITICAL)

# rdflib normalises the white space of these datatypes anyway, so they get a suffix while it runs.
_NORMALISED_TYPES = ("token", "normalizedString")
_VERBATIM_SUFFIX = "-everwas-verbatim"

_PAGE = "urn:everwas:page"

# Predicates that even an error page may have: from role="main", vocab="…" or link previews.
_XHTML = "http://www.w3.org/1999/xhtml/vocab#"
_INCIDENTAL = (
    *(f"{_XHTML}role", "http://www.w3.org/ns/rdfa#usesVocabulary"),
    *("http://ogp.me/ns", "https://ogp.me/ns", "twitter:", "fb:", "article:", "al:"),
)


def statements_in(dom: Document, base: str | None, validator: Validator) -> tuple[bytes, bool]:
    """Return a page's statements, and whether any is more than a site's boilerplate."""
    # A licence link in a footer is on error pages too. It counts as data only if it has `about`.
    incidental: tuple[str, ...] = (*_INCIDENTAL, _XHTML)
    for element in dom.getElementsByTagName("*"):
        if element.hasAttribute("about") and element.hasAttribute("rel"):
            incidental = _INCIDENTAL
        if (datatype := element.getAttribute("datatype")).endswith(_NORMALISED_TYPES):
            element.setAttribute("datatype", datatype + _VERBATIM_SUFFIX)
        for name in ("lang", "xml:lang"):
            if "_" in (tag := element.getAttribute(name)) and validator.lenient:
                element.setAttribute(name, validator.language(tag))
    graph = _extract(dom, base or "")
    has_data = not all(str(predicate).startswith(incidental) for predicate in graph.predicates())
    blank_nodes: dict[str, bytes] = {}

    def term(node: rdflib.term.Node) -> bytes:
        if isinstance(node, rdflib.Literal):
            datatype = node.datatype and str(node.datatype).removesuffix(_VERBATIM_SUFFIX)
            return nquads.literal_term(str(node), node.language, datatype)
        if isinstance(node, rdflib.BNode):
            return blank_nodes.setdefault(node, b"_:b%d" % len(blank_nodes))
        if not str(node):  # RDFa makes the page the subject wherever no other is named
            validator.warn(
                f"The page's address is unknown, so it is called {_PAGE}. Give it as the base."
            )
        return nquads.iri_term(str(node) or _PAGE)

    return nquads.join(nquads.statement(*map(term, triple)) for triple in graph), has_data


def _extract(dom: Document, base: str) -> rdflib.Graph:
    rdflib.NORMALIZE_LITERALS = False  # or it turns "01"^^xsd:integer into "1"
    options = Options(embedded_rdf=False, vocab_expansion=False, vocab_cache=False)
    processor = pyRdfa(options, base=base, media_type="text/html", rdfa_version="1.1")
    try:
        with warnings.catch_warnings(action="ignore"):
            graph: rdflib.Graph = processor.graph_from_DOM(dom)
    except RecursionError as error:
        raise TooDeep from error
    except Exception as error:  # pyRdfa has no error type of its own for bad input
        advice = TRY_REPAIR if re.search("_.*language tag", str(error)) else ""
        raise BadDocument(f"The RDFa cannot be read: {error}" + advice) from error
    return graph
