"""Recognising RDF/XML that pyoxigraph reads correctly, without a Python call for each element.

This is a fast path for ordinary documents. `rdfxml.simplify` rewrites all others.
"""

import re
from typing import IO

from app.rdf.limits import MAX_NESTING
from app.rdf.parsers.xml_parser import is_well_formed

_MAX_SIZE = 128 << 20  # it is held in memory a few times over
_ENTITY = rb'<!ENTITY\s+([\w-]+)\s+"([^\s"\'<>&%]*)"\s*>'
_PROLOG = re.compile(
    rb"(?:<\?xml\s[^>]*>)?\s*(?:<!DOCTYPE\s+rdf:RDF\s*\[((?:\s*%s)*+)\s*\]\s*>\s*)?(?=<rdf:RDF\s)"
    % _ENTITY
)
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)
_SPACE_IN_ATTRIBUTE = re.compile(rb"""=\s*+(?:"[^"<\t\n]*+|'[^'<\t\n]*+)[\t\n]""")
_LITERAL = re.compile(rb'parseType(?!="(?:Collection|Resource)")')
_NOT_TAGS = bytes(set(range(256)) - set(b"<\0"))


def of(document: IO[bytes], size: int) -> bytes | None:
    """Return the document from its root on, with comments removed and entities expanded.

    Return None if it needs `rdfxml.simplify`.
    """
    if size > _MAX_SIZE:
        return None
    whole = document.read()
    document.seek(0)
    if b"\r" in whole or b"<![CDATA[" in whole or whole.find(b"<?", 1) >= 0:
        return None
    if not is_well_formed(whole):
        return None
    text = _COMMENT.sub(b"", whole)
    # In an entity's value, what looks like a comment is not one.
    if not (prolog := _PROLOG.match(text)) or (prolog[1] and prolog[1] not in whole):
        return None
    text = text[prolog.end() :]
    for name, value in re.findall(_ENTITY, prolog[1] or b""):
        if name in (b"amp", b"lt", b"gt", b"quot", b"apos"):
            return None
        if len(text) + text.count(b"&%s;" % name) * len(value) > min(4 * size, 2 * _MAX_SIZE):
            return None
        text = text.replace(b"&%s;" % name, value)
    if _LITERAL.search(text) or _SPACE_IN_ATTRIBUTE.search(text) or not _is_shallow(text):
        return None
    return text if b"http://www.w3.org/1999/02/22-rdf-syntax-ns#" in text else None


def _is_shallow(text: bytes) -> bool:
    """Check the depth by removing the innermost elements, a level at a time.

    A stray `/>` in the text also makes this false.
    """
    tags = text.replace(b"</", b"\0").replace(b"/>", b"\0").translate(None, _NOT_TAGS)
    for _ in range(MAX_NESTING // 2):
        tags = tags.replace(b"<\0", b"")
        if not tags:
            break
    return not tags
