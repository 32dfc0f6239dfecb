"""Formats that Everwas does not read, but recognises so that it can name them."""

import re
from typing import NamedTuple


class Format(NamedTuple):
    label: str
    converter: str = ""

    @property
    def refusal(self) -> str:
        how = f"Convert it with {self.converter}." if self.converter else "Convert it to N-Quads."
        return f"This is {self.label}, which Everwas does not read. {how}"


_RIOT = "Apache Jena: `riot --output=nquads FILE.{}`"
TRIX = Format("TriX", _RIOT.format("trix"))
HDT = Format("HDT", "hdt-cpp or hdt-java: `hdt2rdf FILE.hdt FILE.nt`")
JELLY = Format("Jelly", "`jelly-cli rdf from-jelly FILE.jelly`")
BINARY_RDF = Format("RDF4J's binary RDF")
BY_EXTENSION = {
    "trix": TRIX,
    "hdt": HDT,
    "jelly": JELLY,
    "brf": BINARY_RDF,
    "trdf": Format("RDF Thrift", _RIOT.format("trdf")),
    "rpb": Format("RDF Protobuf", _RIOT.format("rpb")),
    "hext": Format("HexTuples"),
    "yamlld": Format("YAML-LD"),
    "shaclc": Format("SHACL's compact syntax"),
    "ttls": Format("Turtle-star"),
    "trigs": Format("TriG-star"),
}
"""Formats of RDF."""

_OF_RDF = {
    rb"\$HDT": HDT,
    rb"BRDF\0": BINARY_RDF,
    # Protocol Buffers: perhaps a length, a row, its options, and then the first of those.
    rb"(?:[\x80-\xff]{0,3}[\x01-\x7f])?\n[\x08-\x7f]\n[\x06-\x7f]"
    rb"(?:\n[\x01-\x7f].*?)?\x10[\x01-\x03]": JELLY,
}
_IN_TEXT = {
    rb"<(?:\w+:)?TriX[\s>]": TRIX,
    rb'\A\W*"graphs"\s*:\s*\[': Format("OBO Graphs JSON"),
}
_NOT_RDF = {
    rb"\x89PNG\r\n": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"%PDF-": "a PDF document",
    rb"SQLite format 3\0": "an SQLite database",
    rb"PAR1\x15": "a Parquet table",
    rb"\xd0\xcf\x11\xe0": "a document of Microsoft Office",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
}


def of_rdf(start: bytes) -> Format | None:
    return next(
        (f for magic, f in _OF_RDF.items() if re.match(magic, start[:300], re.DOTALL)), None
    )


def refusal(start: bytes) -> str | None:
    """The error for a binary file that begins with `start`, if its format is known."""
    if found := of_rdf(start):
        return found.refusal
    other = next((name for magic, name in _NOT_RDF.items() if re.match(magic, start)), None)
    return other and f"This is {other}, and not RDF."


def in_xml_or_json(start: bytes) -> Format | None:
    """The format of a file whose extension only says that it is XML or JSON."""
    return next((f for sign, f in _IN_TEXT.items() if re.search(sign, start[:2000])), None)
