"""The key of a record that is a whole file: from a template, or from its main subject.

A wrong key files one record's history under another's name. So where the record does not show its
main subject, it is refused.
"""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from urllib.parse import quote, unquote

from app.archive.split import rules
from app.archive.split.rules import By
from app.archive.storage import keys
from app.archive.storage.tables import MAX_TEMPLATE
from app.errors import BadDocument, Invalid, excerpt
from app.hints import hint
from app.rdf import blank, nquads
from app.text import one_line

_FIELD = re.compile(r"\{(stem|folder)\}")
_COMPRESSED = re.compile(r"\.(?:gz|gzip|bz2|xz|zst|zstd)$", re.IGNORECASE)
_NOT_IN_A_SEGMENT = re.compile(r"[\x00-\x20\x7f\"<>\\^`{|}#?\[\]]|%(?![0-9A-Fa-f]{2})")
_BY_TEMPLATE = hint("key_template", "To take the key from the file's name, give a template {}.")


def check_template(template: str) -> str:
    template = one_line(template, "The key template", MAX_TEMPLATE)
    if "{stem}" not in template or re.search("[{}]", _FIELD.sub("", template)):
        raise Invalid(
            f"{excerpt(template)} is no key template. It must have {{stem}}, for the file's name "
            "without its extension, and may have {folder}: https://example.org/{folder}/{stem}."
        )
    return template


def stem_of(path: str) -> str:
    return PurePosixPath(_COMPRESSED.sub("", path)).stem


def from_template(template: str, path: str) -> str:
    """The key of the file at `path`. What an IRI cannot have is percent-encoded."""
    values = {"stem": stem_of(path), "folder": PurePosixPath(path).parent.name}

    def filled(field: re.Match[str]) -> str:
        if not (value := values[field[1]]):
            raise BadDocument(f"The key template has {field[0]}, and this file's path gives none.")
        return _NOT_IN_A_SEGMENT.sub(lambda found: quote(found[0]), value)

    return keys.check(_FIELD.sub(filled, template))


def from_statements(
    statements: Sequence[bytes], by: By | None, path: str | None = None, text: bytes = b""
) -> str:
    """The key for a record that came without one. `text` is the document, if it may be JSON."""
    if by not in rules.SPLITTING:
        return main_subject(statements, path, text)
    assert by
    for key, _ in Counter(rules.keys_of(blank.normalise("", statements), by)).most_common(1):
        return key  # the writer refuses the record if other statements belong elsewhere
    raise BadDocument("This has no statements, so it has no key.")


def main_subject(statements: Sequence[bytes], path: str | None = None, text: bytes = b"") -> str:
    """The IRI, without its fragment, that a record is about."""
    rows = [nquads.terms(statement) for statement in statements]
    sizes = Counter(_document(row[0]) for row in rows if nquads.is_iri(row[0]))
    if not sizes:
        what = "only blank nodes as subjects" if rows else "no statements"
        advice = _BY_TEMPLATE if path else ""
        raise BadDocument(f"This record has {what}, so it has no key." + advice)
    if len(sizes) == 1:
        return keys.check(next(iter(sizes)))
    if (top := _top_level_id(text)) in sizes:
        return keys.check(top or "")
    stem = path and stem_of(path)
    if len(named := [iri for iri in sizes if stem in _last_segment(iri)]) == 1:
        return keys.check(named[0])
    linked = {
        _document(value)
        for subject, _, value, _ in rows
        if nquads.is_iri(value)
        and (nquads.is_blank(subject) or _document(subject) != _document(value))
    }
    if len(roots := sizes.keys() - linked) == 1:
        (root,) = roots
        # A small root may just link to the record, as a book does to its author.
        if all(size <= sizes[root] or iri.startswith(root + "/") for iri, size in sizes.items()):
            return keys.check(root)
    listed = " or ".join(iri for iri, _ in sizes.most_common(3)) + " or others" * (len(sizes) > 3)
    advice = " If it is a whole dump, send each record as a file, or as a line of NDJSON-LD."
    advice += _BY_TEMPLATE if path else " A line names its main subject in an @id at the top."
    raise BadDocument(f"It is ambiguous what this record is about: {listed}." + advice)


def _document(term: bytes) -> str:
    return rules.document_of(nquads.iri_of(term))


def _last_segment(iri: str) -> tuple[str, str]:
    segment = re.split("[/:]", iri.rstrip("/"))[-1]
    return segment, unquote(segment)


def _top_level_id(text: bytes) -> str | None:
    with suppress(ValueError, RecursionError):
        node = json.loads(text)
        if isinstance(node, dict) and isinstance(found := node.get("@id", node.get("id")), str):
            return rules.document_of(found)
    return None
