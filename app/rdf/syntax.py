"""The RDF syntaxes, their names, and how to recognise one that came without a name."""

import re
from dataclasses import dataclass

from app.errors import Invalid, Unsupported, excerpt


@dataclass(frozen=True)
class Syntax:
    label: str
    names: tuple[str, ...]
    """What `format=` and file extensions call it. The first is the usual one."""
    media_types: tuple[str, ...]
    has_graphs: bool = False

    def __reduce__(self) -> tuple[object, ...]:
        """Each is compared by identity, also in another process."""
        return by_name, (self.name,)

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def media_type(self) -> str:
        return self.media_types[0]


NQUADS = Syntax(
    "N-Quads",
    ("nq", "nquads", "n-quads"),
    ("application/n-quads", "text/x-nquads", "text/nquads"),
    has_graphs=True,
)
NTRIPLES = Syntax("N-Triples", ("nt", "ntriples", "n-triples"), ("application/n-triples",))
TURTLE = Syntax(
    "Turtle", ("ttl", "turtle"), ("text/turtle", "application/x-turtle", "application/turtle")
)
TRIG = Syntax("TriG", ("trig",), ("application/trig", "application/x-trig"), has_graphs=True)
RDFXML = Syntax("RDF/XML", ("rdf", "rdfxml", "xml"), ("application/rdf+xml",))
JSONLD = Syntax("JSON-LD", ("jsonld", "json-ld", "json"), ("application/ld+json",), has_graphs=True)
N3 = Syntax("N3", ("n3",), ("text/n3", "text/rdf+n3"))
RDFA = Syntax("RDFa", ("rdfa", "html", "htm", "xhtml"), ("text/html", "application/xhtml+xml"))
RDFJSON = Syntax("RDF/JSON", ("rj", "rdfjson"), ("application/rdf+json",))

WRITABLE = (NQUADS, NTRIPLES, TURTLE, TRIG, RDFXML, JSONLD)
READABLE = (*WRITABLE, N3, RDFA, RDFJSON)

# What clients send when they know no better. The content decides.
_VAGUE_TYPES = {
    "",
    "*/*",
    "text/plain",
    "text/xml",
    "application/xml",
    "application/json",
    "application/octet-stream",
    "application/x-www-form-urlencoded",
    "application/gzip",
    "application/x-gzip",
    "application/x-bzip2",
    "application/x-xz",
    "application/zstd",
    "application/zip",
    "application/x-zip-compressed",
    "application/x-tar",
}
_VAGUE_EXTENSIONS = {"rdf", "xml", "json"}
_COMPRESSED_EXTENSIONS = re.compile(r"\.(gz|gzip|bz2|xz|zst|zstd)$")


def by_name(name: str, among: tuple[Syntax, ...] = READABLE) -> Syntax:
    for syntax in among:
        if name.lower() in syntax.names + syntax.media_types:
            return syntax
    known = ", ".join(syntax.name for syntax in among)
    raise Invalid(f"There is no format {excerpt(name)}. Use one of {known}.")


def by_media_type(media_type: str) -> Syntax | None:
    if media_type in _VAGUE_TYPES:
        return None
    for syntax in READABLE:
        if media_type in syntax.media_types:
            return syntax
    known = ", ".join(syntax.media_type for syntax in READABLE)
    raise Unsupported(f"{excerpt(media_type)} is no RDF syntax. Send the document as {known}.")


def by_file_name(name: str) -> Syntax | None:
    _, dot, extension = _COMPRESSED_EXTENSIONS.sub("", name.lower()).rpartition(".")
    if not dot or extension in _VAGUE_EXTENSIONS:
        return None
    return next((syntax for syntax in READABLE if extension in syntax.names), None)


_XML_PROLOG = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_HTML = re.compile(r"<!doctype\s+html|<(?:html|head|body|div|p|h1|span)[\s>]", re.IGNORECASE)
_XML = re.compile(r"<!DOCTYPE|<[\w.:-]+\s+[\w.:-]+\s*=")
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:\{|\]\s*$))')
_STRING = r'"(?:[^"\\]|\\.)*+"'
_RDF_JSON = re.compile(
    rf'\s*\{{\s*(?!"@){_STRING}\s*:\s*\{{\s*(?!"@){_STRING}\s*:\s*\[\s*\{{\s*'
    r'"(?:type|value|lang|datatype)"'
)
_NODE = r"(?:<[^<>]*+>|_:[^\s<)]++)"
_START = rf"[ \t]*+{_NODE}[ \t]*+<[^<>]*+>[ \t]*+"
_QUAD = re.compile(
    rf"^{_START}(?:<<\({_START})*+(?:{_NODE}|{_STRING}(?:@[\w-]++|\^\^<[^<>]*+>)?+)"
    rf"(?:[ \t]*+\)>>)*+[ \t]*{_NODE}[ \t]*\.",
    re.MULTILINE,
)


def sniff(start: str) -> Syntax:
    """The syntax of a document that begins with `start`."""
    prolog = _XML_PROLOG.match(start)
    markup = start[prolog.end() :] if prolog else start
    if _HTML.match(markup):
        return RDFA
    if _XML.match(markup) or start.lstrip().startswith("<?xml"):
        return RDFXML
    if _JSON.match(start):
        return RDFJSON if _RDF_JSON.match(start) else JSONLD
    # TriG includes Turtle, which includes N-Triples.
    return NQUADS if _QUAD.search(start) else TRIG
