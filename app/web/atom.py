"""Atom feeds (RFC 4287)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from xml.etree import ElementTree

from flask import Response

from app import times
from app.rdf.rdfxml import NOT_IN_XML
from app.web.negotiation import FORMS


@dataclass(frozen=True)
class Entry:
    url: str
    title: str
    time: datetime
    text: str


def feed(
    url: str, title: str, author: str, created: datetime, entries: Sequence[Entry]
) -> Response:
    root = ElementTree.Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _describe(root, url, "self", title, max((entry.time for entry in entries), default=created))
    _add(ElementTree.SubElement(root, "author"), "name", author)
    for entry in entries:
        element = ElementTree.SubElement(root, "entry")
        _describe(element, entry.url, "alternate", entry.title, entry.time)
        _add(element, "content", entry.text, type="text")
    return Response(
        ElementTree.tostring(root, "utf-8", xml_declaration=True), mimetype=FORMS["atom"]
    )


def _describe(element: ElementTree.Element, url: str, rel: str, title: str, time: datetime) -> None:
    _add(element, "id", url)
    _add(element, "title", title, type="text")
    _add(element, "updated", times.iso(time))
    _add(element, "link", "", rel=rel, href=url)


def _add(parent: ElementTree.Element, name: str, text: str, **attributes: str) -> None:
    ElementTree.SubElement(parent, name, attributes).text = NOT_IN_XML.sub("\ufffd", text)
