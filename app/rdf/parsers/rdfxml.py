"""Rewriting RDF/XML as the plainest XML with the same meaning, before pyoxigraph reads it.

Expat reads the document first, because pyoxigraph's XML reader accepts one that is cut off, knows
only some entity declarations, and does not normalise line ends or attributes. Expat follows the XML
standard in all of that. The copy keeps the original's line numbers.
"""

import re
from collections.abc import Iterable
from typing import IO, NoReturn
from xml.parsers import expat

from app.errors import BadDocument, TooLarge, excerpt
from app.rdf.decode import chunks
from app.rdf.limits import MAX_NESTING, TooDeep
from app.rdf.parsers import xml_parser
from app.rdf.parsers.prefix_declarations import Declared, in_attributes
from app.rdf.parsers.rdfxml_repairs import Repairs
from app.rdf.parsers.validate import Validator

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
NOT_RDF_XML = "This is XML that never mentions the RDF namespace"
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

# pyoxigraph refuses xml:lang="", which switches an inherited language off. This stands in for it,
# and `restore` takes it out of the statements again.
_NO_LANGUAGE = "x-everwas-none"
_NO_LANGUAGE_TAG = re.compile(rb'"@%s(?:--ltr|--rtl)?((?: \)>>)* \.)\Z' % _NO_LANGUAGE.encode())

# The escapes of Canonical XML.
_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#xD;"})
_ATTRIBUTE = str.maketrans(
    {"&": "&amp;", "<": "&lt;", '"': "&quot;", "\t": "&#x9;", "\n": "&#xA;", "\r": "&#xD;"}
)
_BESIDE_LITERAL = (":ID", ":annotation", ":annotationNodeID", ":version")
_UNVERSIONED = 'Left out rdf:parseType="Triple", which counts only under rdf:version="1.2".'
_MAX_GROWTH = 20
_GROWTH_APPLIES_FROM = 8 << 20

Namespaces = dict[str, str]


def escape_text(text: str) -> str:
    return text.translate(_TEXT)


def escape_attribute(text: str) -> str:
    return text.translate(_ATTRIBUTE)


def simplify(
    document: IO[bytes],
    copy: IO[bytes],
    base: str | None = None,
    validator: Validator | None = None,
    prefixes: Declared | None = None,
    *,
    declared: bool = True,
) -> bool:
    """Write the plain form of `document` to `copy`. Return whether it mentions the RDF namespace.

    By the grammar alone, any XML is a graph. So XML without that mention is refused, unless the
    sender has `declared` it to be RDF/XML.
    """
    validator = validator or Validator(lenient=False)
    copier = _Copier(copy, Repairs(base, validator))
    copier.run(document)
    if not (declared or copier.mentions_rdf):
        raise BadDocument(f"{NOT_RDF_XML}, not RDF/XML.")
    copy.seek(0)
    if prefixes is not None:
        prefixes.note(copier.prefixes.items())
    if copier.skips_triple:
        validator.warn(_UNVERSIONED)
    return copier.mentions_rdf


def restore(statements: list[bytes]) -> list[bytes]:
    mark = _NO_LANGUAGE.encode()
    return [_NO_LANGUAGE_TAG.sub(rb'"\1', s) if mark in s else s for s in statements]


def start_tag(name: str, attributes: Iterable[tuple[str, str]]) -> str:
    pairs = "".join(f' {key}="{escape_attribute(value)}"' for key, value in attributes)
    return f"<{name}{pairs}>"


def _prefix(name: str) -> str:
    return name.rpartition(":")[0]


def _is_declaration(attribute: str) -> bool:
    return attribute.partition(":")[0] == "xmlns"


class _Copier:
    def __init__(self, copy: IO[bytes], repairs: Repairs) -> None:
        self.copy = copy
        self.repairs = repairs
        self.prefixes = Declared()
        self.line = 1
        self.lines_skipped = 0
        self.mentions_rdf = self.skips_triple = False
        self.versioned = [False]  # for each open element
        self.bytes_in = self.bytes_out = 0
        self.scopes: list[Namespaces] = [{"xml": "http://www.w3.org/XML/1998/namespace", "": ""}]
        # Inside rdf:parseType="Literal": what each open element of the literal has declared.
        self.literal: list[Namespaces] = []
        self.parser = xml_parser.create(self.start, self.end, self.text, self.refuse_entity)
        self.parser.CommentHandler = lambda text: self.in_literal(f"<!--{text}-->")
        self.parser.ProcessingInstructionHandler = self.instruction

    @property
    def source_line(self) -> int:
        return self.parser.CurrentLineNumber + self.lines_skipped

    def run(self, document: IO[bytes]) -> None:
        try:
            for chunk in chunks(document):
                if not self.bytes_in:
                    # Editors leave blank lines before the declaration, where XML allows none.
                    self.lines_skipped += chunk.count(b"\n") - chunk.lstrip().count(b"\n")
                    chunk = chunk.lstrip()
                self.bytes_in += len(chunk)
                self.parser.Parse(chunk, False)
            self.parser.Parse(b"", True)
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            if reason in ("no element found", "unclosed token"):
                reason = "it is cut off before its closing tag"
            raise BadDocument(f"The XML cannot be read: {reason}.", self.source_line) from error

    def write(self, markup: str) -> None:
        self.bytes_out += self.copy.write(markup.encode())
        self.line += markup.count("\n")
        limit = max(_GROWTH_APPLIES_FROM, _MAX_GROWTH * self.bytes_in)
        if self.bytes_out > limit:
            raise TooLarge("The XML with its entities expanded", limit)

    def in_literal(self, markup: str) -> None:
        if self.literal:
            self.write(escape_text(markup))

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.scopes) > MAX_NESTING:
            raise TooDeep(self.source_line)
        if len(self.scopes) == 1 and name.lower() == "html":
            raise BadDocument("This is an HTML page, not RDF/XML.", self.source_line)
        declared = {key[6:]: value for key, value in attributes.items() if _is_declaration(key)}
        self.scopes.append(scope := self.scopes[-1] | declared if declared else self.scopes[-1])
        self.mentions_rdf = self.mentions_rdf or RDF in declared.values()
        if not self.literal:
            if declared:
                self.prefixes.note(in_attributes(attributes.items()))
            try:
                self.repairs.enter(name, attributes, scope)
            except BadDocument as error:
                raise BadDocument(str(error), self.source_line) from error
        self.note_version(attributes, scope)
        if self.literal:
            self.in_literal(self.canonical_tag(name, attributes, scope))
            return
        if attributes.get("xml:lang") == "":
            attributes["xml:lang"] = _NO_LANGUAGE
        self.open_literal(attributes, scope)
        self.write(start_tag(name + "\n" * (self.source_line - self.line), attributes.items()))

    def note_version(self, attributes: dict[str, str], scope: Namespaces) -> None:
        is_versioned, is_triple = self.versioned[-1], False
        for key, value in attributes.items():
            if key.endswith((":version", ":parseType")) and scope.get(_prefix(key)) == RDF:
                is_versioned |= key.endswith(":version") and value == "1.2"
                is_triple |= value == "Triple"
        self.versioned.append(is_versioned)
        self.skips_triple |= is_triple and not is_versioned and not self.literal

    def open_literal(self, attributes: dict[str, str], scope: Namespaces) -> None:
        """Turn an XML literal into typed text, since pyoxigraph does not write it canonically."""
        own = [key for key in attributes if key.partition(":")[0] not in ("xml", "xmlns")]
        for key in own:
            is_parse_type = key.endswith(":parseType") and scope.get(_prefix(key)) == RDF
            if is_parse_type and attributes[key] not in ("Resource", "Collection", "Triple"):
                if any(other != key and not other.endswith(_BESIDE_LITERAL) for other in own):
                    reason = 'rdf:parseType="Literal" allows no attribute other than rdf:ID.'
                    raise BadDocument(reason, self.source_line)
                del attributes[key]
                attributes[f"{_prefix(key)}:datatype"] = f"{RDF}XMLLiteral"
                self.literal.append(self.scopes[0])

    def canonical_tag(self, name: str, attributes: dict[str, str], scope: Namespaces) -> str:
        """Exclusive XML Canonicalization: a namespace is declared where it is first used."""
        own = [key for key in attributes if not _is_declaration(key)]
        used = sorted({_prefix(name), *filter(None, map(_prefix, own))})
        if unknown := [prefix for prefix in used if prefix not in scope]:
            reason = f"The prefix {excerpt(unknown[0])} is not declared."
            raise BadDocument(reason, self.source_line)
        outer = self.literal[-1]
        new = {prefix: scope[prefix] for prefix in used if outer.get(prefix) != scope[prefix]}
        self.literal.append(outer | new)
        own.sort(key=lambda key: (_prefix(key) and scope[_prefix(key)], key.rpartition(":")[2]))
        declarations = [(f"xmlns:{prefix}".rstrip(":"), iri) for prefix, iri in new.items()]
        return start_tag(name, declarations + [(key, attributes[key]) for key in own])

    def end(self, name: str) -> None:
        self.scopes.pop()
        self.versioned.pop()
        if self.literal:
            self.literal.pop()
        if not self.literal:
            self.repairs.leave()
        self.write(escape_text(f"</{name}>") if self.literal else f"</{name}>")

    def text(self, text: str) -> None:
        self.write(escape_text(escape_text(text) if self.literal else text))

    def instruction(self, target: str, data: str) -> None:
        self.in_literal(f"<?{target} {data}?>" if data else f"<?{target}?>")

    def refuse_entity(self, *_: object) -> NoReturn:
        raise BadDocument(xml_parser.EXTERNAL_ENTITY, self.source_line)
