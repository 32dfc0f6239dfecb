"""Turtle, TriG and N3, and documents of no stated type that begin like them."""

import io
import shutil
from itertools import islice

import pyoxigraph as ox

from app.errors import BadDocument
from app.hints import hint
from app.rdf import decode
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_UNSTREAMED
from app.rdf.parsers import language_tags, ntriples
from app.rdf.parsers.common import Conversion
from app.rdf.parsers.validate import TRY_REPAIR


def read(out: Conversion, form: ox.RdfFormat) -> None:
    document = out.document
    may_be_lines = document.syntax is None and syntaxes.is_mostly_triples(out.start)
    if may_be_lines and (_has_later_quad(out) or (document.skip_bad and not _parses(out, form))):
        out.syntax = syntaxes.NQUADS
        ntriples.read_statements(out)
        return
    try:
        _convert(out, form)
    except BadDocument as error:
        if not error.line:
            raise
        out.text.seek(0)
        if may_be_lines:
            ntriples.refuse_if_several_are_bad(out)
        out.text.seek(0)
        line = next(islice(out.text, error.line - 1, None), b"")
        if not document.lenient and language_tags.LIKELY.search(line):
            reason = "A language tag has `_` instead of `-`." + TRY_REPAIR
            raise BadDocument(reason, error.line) from error
        raise
    if not (out.count or document.syntax or "\n" in out.start):
        raise BadDocument(
            "This is one line with no statement. A comment may have swallowed the rest."
            + hint("keep_line_breaks", "`curl -d` removes line breaks: {}.")
        )


def _convert(out: Conversion, form: ox.RdfFormat) -> None:
    source = out.text
    if out.document.lenient and out.size <= MAX_UNSTREAMED and _has_locale(out):
        source = io.BytesIO(language_tags.mended(source.read(), out.validator))
    if out.syntax is not syntaxes.N3 or out.document.base is None:
        out.convert(source, form)
        return
    with decode.scratch_file() as copy:
        copy.write(b"@prefix : <#> . ")  # what N3 assumes, and pyoxigraph does not
        shutil.copyfileobj(source, copy)
        copy.seek(0)
        out.convert(copy, form)


def _has_locale(out: Conversion) -> bool:
    found = any(language_tags.LIKELY.search(block) for block in ntriples.blocks(out.text))
    out.text.seek(0)
    return found


def _has_later_quad(out: Conversion) -> bool:
    try:
        for block in ntriples.blocks(out.text):
            if b' """' in block or b" '''" in block:  # a long string, which can hold anything
                return False
            if syntaxes.has_quad(block):
                return True
        return False
    finally:
        out.text.seek(0)


def _parses(out: Conversion, form: ox.RdfFormat) -> bool:
    try:
        for _ in out.quads(out.text, form, out.document.lenient):
            pass
    except (SyntaxError, MemoryError):
        return False
    finally:
        out.text.seek(0)
    return True
