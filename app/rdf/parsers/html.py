"""Pages: HTML and XHTML, with their RDFa and the JSON-LD in their scripts."""

import re
import warnings
from html.entities import html5
from typing import Any, NoReturn
from urllib.parse import unquote
from xml.dom.minidom import Document, Element, Text
from xml.parsers import expat

import html5lib

from app.errors import BadDocument, TooLarge, excerpt
from app.hints import hint
from app.rdf import iris
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_NESTING, TooDeep
from app.rdf.parsers import jsonld, prefix_declarations, rdfa, xml_parser
from app.rdf.parsers.common import Conversion
from app.rdf.parsers.json_tree import load

_ENTITY = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z)|&(\w+;)", re.DOTALL)
_VOID = "area|base|br|col|embed|hr|img|input|link|meta|source|track|wbr"
_SELF_CLOSED = re.compile(
    rf"<(?!(?:{_VOID})\b)\w+(?=[^<>]*\s(?:about|resource|rel|rev|typeof|property)=)[^<>]*/>", re.I
)
_CDATA = re.compile(r"\s*(?://|/\*)?\s*<!\[CDATA\[(?:\s*\*/)?(.*?)(?://|/\*)?\s*\]\]>[\s*/]*", re.S)
_CUT_OFF = expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN
_MICRODATA = "The page has microdata, which is not read."


def read(out: Conversion, text: bytes) -> None:
    dom, base = _parse(out, text.decode()), out.document.base
    scripts = _scripts(out, dom)
    for element in dom.getElementsByTagName("base"):
        if element.hasAttribute("href"):
            base = iris.resolve(base, element.getAttribute("href").strip())
            element.setAttribute("href", base)  # pyRdfa takes it to be absolute
            break
    for element in dom.getElementsByTagName("*"):
        if element.hasAttributes():
            out.prefixes.note(prefix_declarations.in_rdfa(element.attributes.items()))
    turtle, has_data = rdfa.statements_in(dom, out.document.base, out.validator)
    if scripts:
        # Together they are one document (JSON-LD 1.1 API, section 9.5.1).
        nodes = [node for one in scripts for node in (one if type(one) is list else [one])]
        reader = jsonld.Reader(out)
        try:
            tree = scripts[0] if len(scripts) == 1 else nodes
            for statement in reader.statements(tree, base if iris.parts(base or "")[0] else None):
                out.write(statement)
                has_data = True
        except jsonld.NoStatements:
            if not has_data:
                raise
        reader.finish()
    has_microdata = any(one.hasAttribute("itemscope") for one in dom.getElementsByTagName("*"))
    if not has_data:
        fault = "This is an HTML page with no RDFa or JSON-LD in it."
        raise BadDocument(f"{fault} {_MICRODATA}" if has_microdata else fault)
    if has_microdata:
        out.validator.warn(_MICRODATA)
    out.write_turtle(turtle)


def _scripts(out: Conversion, dom: Document) -> list[Any]:
    elements = [
        element
        for element in dom.getElementsByTagName("script")
        if element.getAttribute("type").partition(";")[0].strip().lower() == "application/ld+json"
    ]
    fragment = unquote((out.document.base or "").partition("#")[2])
    named = [element for element in elements if element.getAttribute("id") == fragment]
    if fragment and named and len(elements) > 1:
        out.validator.warn(f"Read only the script {excerpt(fragment)}, which the base names.")
        elements = named[:1]
    found = []
    for number, element in enumerate(elements, 1):
        text = "".join(node.data for node in element.childNodes if isinstance(node, Text))
        if "]]>" in text and (wrapped := _CDATA.fullmatch(text)):
            text = wrapped[1]
        try:
            if text.strip():
                found.append(load(text.encode()))
        except BadDocument as error:
            fault = f"JSON-LD script {number} of the page is broken. {error}"
            if not out.document.lenient:
                advice = hint("lenient", "To read the page without it, {}.")
                raise BadDocument(fault + advice) from error
            out.validator.warn(f"{fault} It was left out.")
    return found


def _parse(out: Conversion, text: str) -> Document:
    why = "To have it read as XML, give its syntax as XHTML."
    if out.syntax is syntaxes.XHTML:
        try:
            return _XmlBuilder(len(text)).parse(text)
        except expat.ExpatError as error:  # many pages that claim to be XHTML are not XML
            why = f"It is not XML: {error}."
            ends_early = expat.errors.messages.get(getattr(error, "code", 0)) in _CUT_OFF
            if ends_early and text.lstrip().startswith("<?xml") and "</html" not in text.lower():
                raise BadDocument("The XHTML is cut off before its closing tag.") from error
    if tag := _SELF_CLOSED.search(text):
        out.validator.warn(
            f"The page was read as HTML, where {excerpt(tag[0])} does not close itself. {why}"
        )
    return dom_of(text)


def dom_of(text: str) -> Document:
    with warnings.catch_warnings(action="ignore"):
        dom: Document = html5lib.HTMLParser(tree=_HtmlBuilder).parse(text)
    return dom


class _HtmlBuilder(html5lib.getTreeBuilder("dom")):  # type: ignore[misc]
    def insertElementNormal(self, token: dict[str, Any]) -> Any:  # noqa: N802
        if len(self.openElements) >= MAX_NESTING:
            raise TooDeep
        return super().insertElementNormal(token)


class _XmlBuilder:
    def __init__(self, size: int) -> None:
        self.dom = Document()
        self.open: list[Element] = []
        self.limit = self.remaining = max(8 << 20, 2 * size)

    def parse(self, text: str) -> Document:
        declared = set(re.findall(r"<!ENTITY\s+(\w+)", text))

        def numbered(match: re.Match[str]) -> str:
            """Replace an HTML entity by character references, since its DTD is never fetched."""
            if match[1] not in html5 or match[1][:-1] in declared:
                return match[0]
            return "".join(f"&#{ord(character)};" for character in html5[match[1]])

        parser = xml_parser.create(self.start, lambda _: self.open.pop(), self.text, self.refuse)
        parser.Parse(_ENTITY.sub(numbered, text.lstrip()), True)
        return self.dom

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.open) >= MAX_NESTING:
            raise TooDeep
        self.use(len(name) + sum(map(len, attributes.values())))
        element = self.dom.createElement(name)
        for key, value in attributes.items():
            element.setAttribute(key, value)
        parent: Any = self.open[-1] if self.open else self.dom
        parent.appendChild(element)
        self.open.append(element)

    def text(self, text: str) -> None:
        self.use(len(text))
        self.open[-1].appendChild(self.dom.createTextNode(text))

    def use(self, size: int) -> None:
        self.remaining -= size
        if self.remaining < 0:
            raise TooLarge("The XHTML with its entities expanded", self.limit)

    def refuse(self, *_: object) -> NoReturn:
        raise expat.ExpatError("an entity is not defined in the document")
