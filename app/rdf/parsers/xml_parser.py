"""Setting up expat, the XML parser that reads RDF/XML, OWL/XML and XHTML."""

from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

EXTERNAL_ENTITY = "This entity is defined outside the document, and such entities are never read."

Handler = Callable[..., object]


def create(
    start: Handler, end: Handler, text: Handler, refuse_entity: Callable[..., NoReturn]
) -> expat.XMLParserType:
    """`refuse_entity` is called for each entity that the document does not define itself."""
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    parser.ExternalEntityRefHandler = parser.SkippedEntityHandler = refuse_entity
    return parser


def is_well_formed(text: str | bytes) -> bool:
    try:
        expat.ParserCreate("utf-8").Parse(text, True)
    except expat.ExpatError:
        return False
    return True
