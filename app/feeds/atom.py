"""Atom feeds (RFC 4287)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from xml.etree import ElementTree

from app import times
from app.rdf.parsers.rdfxml import NOT_IN_XML

MEDIA_TYPE = "application/atom+xml"


@dataclass(frozen=True)
class Entry:
    id: str
    url: str
    title: str
    time: datetime
    text: str
    is_html: bool = False


def feed(
    links: Mapping[str, str], title: str, author: str, created: datetime, entries: Sequence[Entry]
) -> bytes:
    """Write a feed. `links` maps relations to URLs, and the `self` link is also the feed's id."""
    root = ElementTree.Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _describe(root, links["self"], title, max((entry.time for entry in entries), default=created))
    for rel, url in links.items():
        _add(root, "link", "", rel=rel, href=url)
    _add(ElementTree.SubElement(root, "author"), "name", author)
    for entry in entries:
        element = ElementTree.SubElement(root, "entry")
        _describe(element, entry.id, entry.title, entry.time)
        _add(element, "link", "", rel="alternate", href=entry.url)
        _add(element, "content", entry.text, type="html" if entry.is_html else "text")
    text: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return text


def _describe(element: ElementTree.Element, identity: str, title: str, time: datetime) -> None:
    _add(element, "id", identity)
    _add(element, "title", title, type="text")
    _add(element, "updated", times.iso(time))


def _add(parent: ElementTree.Element, name: str, text: str, **attributes: str) -> None:
    ElementTree.SubElement(parent, name, attributes).text = NOT_IN_XML.sub("\ufffd", text)
