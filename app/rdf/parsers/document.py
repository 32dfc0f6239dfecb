"""A document, and how to read it."""

from collections.abc import Callable
from dataclasses import dataclass

from app.rdf import decode
from app.rdf.parsers import jsonld_contexts
from app.rdf.syntax import Syntax


@dataclass(frozen=True)
class Document:
    stream: decode.Readable
    syntax: Syntax | None = None
    """Recognised from the content if not given."""
    charset: str | None = None
    base: str | None = None
    lenient: bool = False
    """Keep invalid IRIs and language tags, and repair common mistakes, with a warning."""
    max_bytes: int | None = None
    progress: Callable[[float], None] | None = None
    """Called with the share of the document that has been parsed, from 0 to 1."""
    contexts: jsonld_contexts.ContextLoader | None = None
    """Without this, a remote JSON-LD context is an error."""
    skip_bad: bool = False
    """Leave out the lines that cannot be read, with a warning.

    This works for N-Triples, N-Quads and NDJSON-LD. In other syntaxes nothing after an error can be
    trusted, so the document still fails.
    """
    spare: Callable[[bytes, bytes], None] | None = None
    """Called with the subject and graph name of each skipped line, as terms. Empty if unknown."""
    declare: Callable[[dict[str, str]], None] | None = None
    """Called after parsing with the namespaces that the document declares, by prefix."""
    each_line: Callable[[int, bytes, list[bytes]], None] | None = None
    """If set, the statements of NDJSON-LD go here instead, with their line's number and text.

    A `BadDocument` that it raises makes that a bad line.
    """
