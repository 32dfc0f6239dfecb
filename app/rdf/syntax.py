"""The RDF syntaxes, their names, and how to recognise one that came without a name."""

import json
import re
from dataclasses import dataclass

from app.errors import Invalid, Unsupported, excerpt
from app.rdf import other_formats


@dataclass(frozen=True)
class Syntax:
    label: str
    names: tuple[str, ...]
    """Its names in `format=` and as file extensions. The first is the usual one."""
    media_types: tuple[str, ...]
    has_graphs: bool = False

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle by name, so that syntaxes can be compared by identity in another process too."""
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
RDFA = Syntax("HTML", ("rdfa", "html", "htm"), ("text/html",))
XHTML = Syntax("XHTML", ("xhtml",), ("application/xhtml+xml",))
NDJSONLD = Syntax(
    "NDJSON-LD",
    ("ndjsonld", "ndjson", "jsonl"),
    ("application/x-ld+ndjson", "application/x-ndjson", "application/jsonl"),
    has_graphs=True,
)
OWLXML = Syntax("OWL/XML", ("owx", "owlxml"), ("application/owl+xml",))
FUNCTIONAL = Syntax("OWL functional syntax", ("ofn",), ("text/owl-functional",))
MANCHESTER = Syntax("Manchester syntax", ("omn", "manchester"), ("text/owl-manchester",))
OBO = Syntax("OBO", ("obo",), ("text/obo", "application/obo"))
RDFJSON = Syntax("RDF/JSON", ("rj", "rdfjson"), ("application/rdf+json",))

WRITABLE = (NQUADS, NTRIPLES, TURTLE, TRIG, RDFXML, JSONLD)
OF_OWL = (OWLXML, FUNCTIONAL, MANCHESTER, OBO)
"""These are read through the extra `owl`."""
READABLE = (*WRITABLE, N3, RDFA, XHTML, RDFJSON, NDJSONLD, *OF_OWL)

# Clients send these when they do not know the type, so the content decides the syntax.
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
    if media_type.endswith((".ld+json", "+ld+json")):  # as application/vnd.schemaorg.ld+json
        return JSONLD
    known = ", ".join(syntax.media_type for syntax in READABLE)
    raise Unsupported(f"{excerpt(media_type)} is not an RDF syntax. Send the document as {known}.")


def by_file_name(name: str) -> Syntax | None:
    _, dot, extension = _COMPRESSED_EXTENSIONS.sub("", name.lower()).rpartition(".")
    if not dot or extension in _VAGUE_EXTENSIONS:
        return None
    return next((syntax for syntax in READABLE if extension in syntax.names), None)


_XML_PROLOG = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_HTML = re.compile(
    r"<!doctype\s+html|<(?:html|head|body|div|p|h1|span|script|meta)[\s>]", re.IGNORECASE
)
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
_TRIPLE = re.compile(rf"[ \t]*{_NODE}[ \t]*<[^<>]*+>[ \t]*(?:{_NODE}|{_STRING}\S*?)[ \t]*\.\s*$")
_DIRECTIVE = re.compile(r"^\s*(?:@prefix|@base|PREFIX|BASE)\s", re.MULTILINE | re.IGNORECASE)
_LATER_QUAD = re.compile(b"\n" + _QUAD.pattern[1:].encode())
_XHTML = re.compile(r"""<html\s[^>]*?xmlns\s*=\s*["']http://www.w3.org/1999/xhtml["']""")
_ROOT = re.compile(r"(?:<!DOCTYPE[^\[>]*+(?:\[.*?\]\s*)?>)?", re.DOTALL)
# As RDF/XML, an ontology's element would name it with rdf:about, and hold properties.
_OWL_XML = re.compile(
    r"<(?:\w+:)?Ontology(?=[^>]*www.w3.org/2002/07/owl#)(?![^>]*:(?:about|ID)\s*=)"
    r"(?:[^>]*\sontologyIRI\s*=|[^>]*>(?:\s|<!--.*?-->)*+<(?:\w+:)?[A-Z])",
    re.DOTALL,
)
_COMMENTS = r"(?:\s|#[^\n]*+)*+"
_FUNCTIONAL = re.compile(rf"{_COMMENTS}(?:Prefix|Ontology)\s*\(")
_TRIX = re.compile(r"<(?:\w+:)?trix[\s>]", re.IGNORECASE)
_OBO = re.compile(r"(?:\s|![^\n]*+)*+(?:(?:format|data)-version:\s|\[(?:Term|Typedef)\]\s+id:)")
_MANCHESTER = re.compile(rf"{_COMMENTS}(?:Prefix:\s+[\w.-]*:\s*<|Ontology:\s)")


def _from_root(start: str) -> str:
    for skipped in (_XML_PROLOG, _ROOT, _XML_PROLOG):
        if match := skipped.match(start):
            start = start[match.end() :]
    return start


def choose(declared: Syntax | None, start: str) -> Syntax:
    """Choose the syntax to read: the declared one, unless that is often declared for another."""
    root = _from_root(start)
    if _TRIX.match(root):
        raise Unsupported(other_formats.TRIX.refusal)
    if _OBO.match(start) or _MANCHESTER.match(start):  # no other syntax can begin like these
        return sniff(start)
    if declared is None:
        return sniff(start)
    if declared in (RDFXML, OWLXML):  # servers give either type to any file that ends in .owl
        if (found := sniff(start)) in (OWLXML, FUNCTIONAL):
            return found
        return RDFXML if re.match(r"<(?:\w+:)?RDF\s", root) else declared
    if declared is NDJSONLD and re.match(r"\s*[\[{][ \t\r]*\n", start):  # one value, indented
        return JSONLD
    if declared is RDFA and start.lstrip().startswith("<?xml"):
        return XHTML
    return declared


def has_directives(start: str) -> bool:
    return bool(_DIRECTIVE.search(start))


def is_mostly_triples(start: str) -> bool:
    """Whether text that could be Turtle is more likely N-Triples or N-Quads."""
    lines = [line for line in start.split("\n", 200)[:200] if line.strip()[:1] not in ("", "#")]
    found = sum(bool(_TRIPLE.match(line)) for line in lines)
    return 2 * found >= len(lines) > 0 and not has_directives(start)


def has_quad(lines: bytes) -> bool:
    return bool(_LATER_QUAD.search(b"\n" + lines))


def _has_json_lines(start: str) -> bool:
    """Whether a whole value on the first line is followed by another."""
    first, _, rest = start.lstrip().partition("\n")
    if not rest.lstrip().startswith(("{", "[")):
        return False
    try:
        json.loads(first, parse_int=str)
    except (ValueError, RecursionError):
        return False
    return True


def sniff(start: str) -> Syntax:
    """The syntax of a document that begins with `start`."""
    prolog = _XML_PROLOG.match(start)
    markup = start[prolog.end() :] if prolog else start
    if _HTML.match(markup):
        return XHTML if _XHTML.search(markup) or start.lstrip().startswith("<?xml") else RDFA
    if _OWL_XML.match(_from_root(start)):
        return OWLXML
    if _FUNCTIONAL.match(start):
        return FUNCTIONAL
    if _MANCHESTER.match(start):
        return MANCHESTER
    if _OBO.match(start):
        return OBO
    if _XML.match(markup) or start.lstrip().startswith("<?xml"):
        return RDFXML
    if _JSON.match(start):
        if _has_json_lines(start):
            return NDJSONLD
        return RDFJSON if _RDF_JSON.match(start) else JSONLD
    # TriG includes Turtle, which includes N-Triples.
    return NQUADS if _QUAD.search(start) else TRIG


def is_html(start: str) -> bool:
    return bool(_HTML.match(_from_root(start)) or re.match(r"\s*<!doctype\s+html", start, re.I))
