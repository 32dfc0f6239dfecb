"""Finding the prefixes that a document declares. They are not part of its statements."""

import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.sax.saxutils import unescape

import pyoxigraph as ox

from app.rdf.parsers.json_tree import Object

MAX_PREFIXES = 1000
MAX_PREFIX, MAX_NAMESPACE = 64, 500  # bytes

Pairs = Iterable[tuple[str, str]]
"""Pairs of a prefix and its namespace."""

_PREFIX = re.compile(r"(?:(?!_\Z)[^\W\d][\w.-]*)?")
_XMLNS = re.compile(rb"""xmlns:([^\s=<>"']{1,%d}+)\s*=\s*("[^"<]*+"|'[^'<]*+')""" % MAX_PREFIX)
_FUNCTIONAL = re.compile(rb"\s*+(?:#[^\n]*+|Prefix\s*\(\s*([^\s:]*+):\s*=\s*<([^<>]*+)>\s*\))")
_MANCHESTER = re.compile(rb"\s*+(?:#[^\n]*+|Prefix:\s*([^\s:]*+):\s*<([^<>]*+)>)")
_RDFA = re.compile(r"(?<!\S)([^\s:]++):\s+(\S+)")
_ENDINGS = tuple(":/?#[]@_")  # JSON-LD 1.1's gen-delims, and the underscore of OBO's contexts


class Declared(dict[str, str]):
    """Namespaces by prefix.

    An unusable or surplus prefix is dropped without an error. A user who types it gets a warning.
    """

    def note(self, pairs: Pairs) -> None:
        for prefix, namespace in pairs:
            has_room = prefix in self or len(self) < MAX_PREFIXES
            if has_room and self.get(prefix) != namespace and _is_usable(prefix, namespace):
                self[prefix] = namespace


def _is_usable(prefix: str, namespace: str) -> bool:
    try:
        if len(prefix.encode()) > MAX_PREFIX or len(namespace.encode()) > MAX_NAMESPACE:
            return False
        ox.NamedNode(namespace)
    except ValueError:
        return False
    return bool(_PREFIX.fullmatch(prefix))


def in_attributes(attributes: Pairs) -> Pairs:
    """Find an XML element's prefixes. A default namespace is not one, and often varies."""
    return ((name[6:], value) for name, value in attributes if name.startswith("xmlns:"))


def in_plain_xml(text: bytes) -> Iterator[tuple[str, str]]:
    """Find the prefixes in XML that `rdfxml_fast` has accepted, where only tags have a `<`."""
    position, is_in_tag = 0, False
    for match in _XMLNS.finditer(text):
        opened, closed = (text.rfind(mark, position, match.start()) for mark in (b"<", b">"))
        position, is_in_tag = match.end(), is_in_tag if opened == closed else opened > closed
        if is_in_tag:
            yield match[1].decode(), unescape(match[2][1:-1].decode())


def in_functional_syntax(text: bytes) -> Iterator[tuple[str, str]]:
    return _at_the_start(_FUNCTIONAL, text)


def in_manchester_syntax(text: bytes) -> Iterator[tuple[str, str]]:
    return _at_the_start(_MANCHESTER, text)


def _at_the_start(declaration: re.Pattern[bytes], text: bytes) -> Iterator[tuple[str, str]]:
    position = 0
    while match := declaration.match(text, position):
        position = match.end()
        if match[2]:
            yield match[1].decode(), match[2].decode()


def in_rdfa(attributes: Pairs) -> Iterator[tuple[str, str]]:
    named = dict(attributes)
    yield from in_attributes(named.items())
    yield from _RDFA.findall(named.get("prefix", ""))


def in_jsonld(tree: Any) -> Iterator[tuple[str, str]]:
    """Find the prefixes of the outermost contexts, after the remote ones have been inlined."""
    for node in _objects(tree):
        for context in _objects(dict(node).get("@context")):
            for term, definition in context:
                if isinstance(definition, Object):
                    entries = dict(definition)
                    if entries.get("@prefix") is True and isinstance(entries.get("@id"), str):
                        yield term, entries["@id"]
                elif isinstance(definition, str) and definition.endswith(_ENDINGS):
                    yield term, definition


def _objects(value: Any) -> list[Object]:
    return [one for one in (value if type(value) is list else [value]) if isinstance(one, Object)]
