"""The formats of query results. Only the engine knows whether a query gives a table or a graph."""

import re
from collections.abc import Iterator
from typing import IO

from app import table_files
from app.errors import Unwritable
from app.rdf import decode, nesting, nquads, serialize, values
from app.rdf import syntax as syntaxes

TABLE_TYPES = {
    "json": "application/sparql-results+json",
    "xml": "application/sparql-results+xml",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
}
# Clients such as SPARQLWrapper give one name for all kinds of query, and some names of their own.
_GRAPHS = {"rdf+xml": "rdf", "n3": "ttl"}
_NOT_IN_XML = re.compile(rb"[\0-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")


def types_named(name: str) -> tuple[str | None, str | None]:
    """The media types for a table and for a graph."""
    if name in ("csv", "tsv"):
        return TABLE_TYPES[name], None
    syntax = syntaxes.by_name(_GRAPHS.get(name, name), syntaxes.WRITABLE)
    return TABLE_TYPES.get(name), syntax.media_type


def check_xml(table: IO[bytes]) -> None:
    """Refuse a result with characters that XML forbids, which the engine writes regardless."""
    if any(map(_NOT_IN_XML.search, table)):
        raise Unwritable("XML cannot express a character in the result. Ask for JSON.")


def as_rdfxml(triples: IO[bytes]) -> IO[bytes]:
    """Convert N-Triples to RDF/XML, since the engine's own RDF/XML can be malformed."""
    output = decode.scratch_file()
    with triples:
        blocks = iter(lambda: b"".join(triples.readlines(1 << 20)), b"")
        serialize.write(map(_shallow, blocks), syntaxes.RDFXML, output)
    return output


def _shallow(block: bytes) -> bytes:
    """Refuse triple terms that nest too deeply. A query can build deeper ones than are stored."""
    try:
        if nquads.OPEN in block:
            nesting.check_text(block)
    except nesting.TooDeepTriple as error:
        raise Unwritable("The triple terms are too deep for RDF/XML. Ask for Turtle.") from error
    return block


SERIES_TYPES = {"json": "application/json", "csv": "text/csv", "tsv": TABLE_TYPES["tsv"]}


def write_series(lines: Iterator[bytes], name: str, output: IO[bytes]) -> None:
    """Write a table in SPARQL's TSV as it is, or as CSV or JSON with plain values."""
    if name == "tsv":
        for line in lines:
            output.write(line)
        return
    header = [one[1:] for one in next(lines).decode().split()]
    rows = (map(values.plain, line[:-1].split(b"\t")) for line in lines)
    if name == "json":
        table_files.write_json(header, rows, output)
    else:
        table_files.write_csv(header, (map(_as_in_sparql, row) for row in rows), output)


def _as_in_sparql(value: values.Value) -> values.Value:
    return str(value).lower() if isinstance(value, bool) else value
