"""Terms as the plain values that spreadsheets, charts and JSON have."""

import re
from decimal import Decimal

from app.rdf import nquads
from app.rdf.prefixes import term, terms

Value = str | Decimal | bool | None

_NUMERIC = {
    *terms("xsd:integer xsd:decimal xsd:double xsd:float xsd:long xsd:int xsd:short xsd:byte"),
    *terms("xsd:nonNegativeInteger xsd:positiveInteger xsd:nonPositiveInteger xsd:negativeInteger"),
    *terms("xsd:unsignedLong xsd:unsignedInt xsd:unsignedShort xsd:unsignedByte"),
}
_BOOLEAN = term("xsd:boolean")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)


def plain(cell: bytes) -> Value:
    """From a term of N-Quads, or of SPARQL's TSV, which writes numbers bare. Empty gives None."""
    if nquads.is_iri(cell):
        return nquads.iri_of(cell)
    if not cell.startswith(b'"'):
        text = cell.decode()
        return Decimal(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text, text or None)
    text, _, datatype = nquads.literal_of(cell)
    if datatype in _NUMERIC and _NUMBER.fullmatch(text):
        return Decimal(text)
    return _TRUTH.get(text, text) if datatype == _BOOLEAN else text
