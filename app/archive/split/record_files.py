"""Reading a document under the rule `file`: it is one record, or in NDJSON one on each line."""

from collections.abc import Callable
from dataclasses import replace
from typing import IO

from app.archive.split import record_keys
from app.errors import BadDocument, TooLarge
from app.hints import hint, hints_in
from app.rdf import blank, parse
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_UNSTREAMED

Take = Callable[[str, str, bytes], None]
"""Gets a record's key, where it comes from, and its description."""

_NOT_A_DUMP = "Under the rule `file` each file is one record, and each line of NDJSON."
_JSON = (None, syntaxes.JSONLD, syntaxes.NDJSONLD)


def based_on_template(
    document: parse.Document, template: str | None, path: str | None
) -> parse.Document:
    """Make the file's key the base of its relative IRIs, as in a push."""
    if not (template and path) or document.base or document.syntax is syntaxes.NDJSONLD:
        return document
    key = record_keys.from_template(template, path)
    return replace(document, base=key) if parse.is_iri(key) else document


def read(
    document: parse.Document,
    text: IO[bytes],
    template: str | None,
    path: str | None,
    limit: int,
    take: Take,
) -> list[str]:
    """Pass on the records of a decoded document. Returns the parser's warnings."""
    statements: list[bytes] = []
    size, name = 0, path or "the document"

    def collect(block: list[bytes]) -> None:
        nonlocal size
        if (size := size + sum(map(len, block))) > limit:
            raise TooLarge("This record, as N-Quads,", limit, _NOT_A_DUMP)
        statements.extend(block)

    def of_line(number: int, line: bytes, own: list[bytes]) -> None:
        key = record_keys.main_subject(own, text=line)
        take(key, f"line {number} of {name}", blank.normalise(key, own))

    try:
        warnings = parse.stream_decoded(replace(document, each_line=of_line), text, collect)
    except BadDocument as error:
        if path and not template and any(one.action == "base" for one in hints_in(str(error))):
            advice = hint("key_template", "To give each file its own, name a key template {}.")
            error.args = (str(error) + advice,)
        raise
    if not statements:
        return warnings
    if template and path:
        key = record_keys.from_template(template, path)
    else:
        text.seek(0)
        source = text.read(MAX_UNSTREAMED) if document.syntax in _JSON else b""
        key = record_keys.main_subject(statements, path, source)
    take(key, name, blank.normalise(key, statements))
    return warnings


def same_key(key: str, one: str, other: str) -> str:
    advice = "If their names tell them apart, give a template, such as one with {folder}, {}."
    return f"{one} and {other} are both the record of {key}. Keep one." + hint(
        "key_template", advice
    )
