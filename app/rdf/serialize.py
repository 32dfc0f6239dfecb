"""Writing statements in the syntax that a reader asked for.

RDF/XML is written here and not by pyoxigraph, which writes malformed XML for the IRIs of some types
and predicates, and loses carriage returns.
"""

import io
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, groupby
from typing import IO

import pyoxigraph as ox

from app.errors import Unwritable, excerpt
from app.rdf import nquads, prefixes
from app.rdf import syntax as syntaxes
from app.rdf.parsers.rdfxml import NOT_IN_XML, RDF, escape_attribute, escape_text
from app.rdf.parsers.xml_parser import is_well_formed


def to_bytes(text: bytes, syntax: syntaxes.Syntax) -> bytes:
    if syntax is syntaxes.NQUADS:
        return text
    output = io.BytesIO()
    write([text], syntax, output)
    return output.getvalue()


def write(blocks: Iterable[bytes], syntax: syntaxes.Syntax, output: IO[bytes]) -> None:
    """Write blocks of sorted N-Quads as one document."""
    if not syntax.has_graphs:
        blocks = triples(blocks)
    if syntax in (syntaxes.NQUADS, syntaxes.NTRIPLES):
        output.writelines(blocks)
    elif syntax is syntaxes.RDFXML:
        output.writelines(part.encode() for part in _rdfxml(blocks))
    elif syntax is syntaxes.JSONLD:
        quads = chain.from_iterable(nquads.quads(_for_jsonld(block)) for block in blocks)
        ox.serialize(quads, output, ox.RdfFormat.JSON_LD)
        output.write(b"\n")
    else:
        blocks = iter(blocks)
        first = next(blocks, b"")
        escaped = (_keep_iri_escapes(_by_graph(block)) for block in chain([first], blocks))
        quads = chain.from_iterable(map(nquads.quads, escaped))
        form = ox.RdfFormat.TRIG if syntax.has_graphs else ox.RdfFormat.TURTLE
        ox.serialize(quads, output, form, prefixes=prefixes.used_in(first))


def triples(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Drop the graph names. The quads of one triple are adjacent, so each triple comes once."""
    previous = b""
    for block in blocks:
        found = []
        for statement in nquads.lines(block):
            triple = nquads.triple(statement)
            if triple != previous:
                found.append(previous := triple)
        yield nquads.join(found)


def _by_graph(block: bytes) -> bytes:
    return nquads.join(sorted(nquads.lines(block), key=lambda line: nquads.terms(line)[3]))


def _for_jsonld(block: bytes) -> bytes:
    if nquads.has_triple_term(block):
        raise _unwritable("JSON-LD", "a triple term")
    return _by_graph(block)


def _keep_iri_escapes(block: bytes) -> bytes:
    """pyoxigraph writes an IRI's characters raw, so one kept leniently must stay escaped."""
    if b"\\u00" not in block:
        return block
    return re.sub(
        rb'"(?:[^"\\]|\\.)*+"|(<[^>]*+>)',
        lambda match: match[1].replace(b"\\", b"\\u005C") if match[1] else match[0],
        block,
    )


_LOCAL_NAME = re.compile(r"[^\W\d][\w.-]{0,200}\Z")
_RESERVED = {"RDF", "ID", "about", "parseType", "resource", "nodeID", "datatype", "Description"}
_RESERVED |= {"li", "aboutEach", "aboutEachPrefix", "bagID"}
_ITS = 'xmlns:its="http://www.w3.org/2005/11/its" its:version="2.0"'
_TRIPLE = ' rdf:parseType="Triple">'
_NEW_IN_1_2 = (_TRIPLE, ' its:dir="ltr">', ' its:dir="rtl">')  # a text has its ">" escaped


def _rdfxml(blocks: Iterable[bytes]) -> Iterator[str]:
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<rdf:RDF xmlns:rdf="{RDF}">\n'
    quads = chain.from_iterable(map(nquads.quads, blocks))
    for subject, statements in groupby(quads, lambda quad: quad.subject):
        properties = "".join(map(_property, statements))
        # Declare the version only where it is needed, so that all other data stays RDF/XML 1.1.
        version = ' rdf:version="1.2"' if any(map(properties.__contains__, _NEW_IN_1_2)) else ""
        start = f"<rdf:Description {_node(subject, 'about')}{version}>"
        element = f"  {start}\n{properties}  </rdf:Description>\n"
        if found := NOT_IN_XML.search(element):
            raise _unwritable("RDF/XML", f"the character U+{ord(found[0]):04X}")
        yield element
    yield "</rdf:RDF>\n"


def _node(node: object, attribute: str) -> str:
    assert isinstance(node, ox.NamedNode | ox.BlankNode)
    name = "nodeID" if isinstance(node, ox.BlankNode) else attribute
    return f'rdf:{name}="{escape_attribute(node.value)}"'


def _property(quad: ox.Quad | ox.Triple) -> str:
    name, declaration = _element_name(quad.predicate.value)
    value = quad.object
    if isinstance(value, ox.Triple):
        start = f"<{name}{declaration}{_TRIPLE}<rdf:Description {_node(value.subject, 'about')}>"
        return f"    {start}\n{_property(value)}    </rdf:Description></{name}>\n"
    if not isinstance(value, ox.Literal):
        return f"    <{name}{declaration} {_node(value, 'resource')}/>\n"
    if value.language:
        declaration += f' xml:lang="{value.language}"'
        if value.direction:
            declaration += f' {_ITS} its:dir="{value.direction.value}"'
    elif value.datatype.value != prefixes.PREFIXES["xsd"] + "string":
        declaration += f" {_node(value.datatype, 'datatype')}"
    return f"    <{name}{declaration}>{escape_text(value.value)}</{name}>\n"


@lru_cache(maxsize=1024)
def _element_name(predicate: str) -> tuple[str, str]:
    local = _LOCAL_NAME.search(predicate, 1)
    if local and is_well_formed(f"<{local[0]}/>"):
        namespace = predicate[: local.start()]
        if namespace != RDF:
            return local[0], f' xmlns="{escape_attribute(namespace)}"'
        if local[0] not in _RESERVED:
            return f"rdf:{local[0]}", ""
    raise _unwritable("RDF/XML", f"the predicate {excerpt(predicate)}")


def _unwritable(syntax: str, what: str) -> Unwritable:
    return Unwritable(f"{syntax} cannot express {what}. Ask for another syntax, such as Turtle.")
