"""Replacing old IRIs in a user's file. Literals, their datatypes and graph names stay as they are.

In Turtle and its relatives only the IRIs themselves are touched, so comments and layout stay too.
The result is parsed again, and must have exactly the statements that it should. Where it does not,
and in any other syntax, the statements are written out anew.
"""

import io
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from app.errors import Invalid
from app.hints import hint
from app.notes.upgrading import iri_tokens
from app.notes.upgrading.user_files import NO_BASE, WITH_TOKENS, UserFile
from app.rdf import blank, nquads, parse, serialize
from app.rdf import syntax as syntaxes


class Rewritten(NamedTuple):
    text: bytes
    written_as: syntaxes.Syntax | None
    """The syntax in which it was written anew. None if its layout was kept."""


def apply(file: UserFile, new: Mapping[str, str], max_bytes: int) -> Rewritten:
    stream, syntax = file.decoded()
    with stream:
        original = stream.read(max_bytes + 1)

    def statements(text: bytes) -> list[bytes]:
        document = replace(file.document(io.BytesIO(text)), charset="utf-8", max_bytes=max_bytes)
        return parse.read(document, max_bytes).statements

    if syntax is None:
        return Rewritten(_in_place(original, file.base, new), None)
    terms = {nquads.iri_term(old): nquads.iri_term(iri) for old, iri in new.items()}
    before = statements(original)
    after = [_replaced(one, terms) for one in before]
    if after == before:
        return Rewritten(original, None)
    wanted = blank.normalise("", after)
    if syntax in WITH_TOKENS:
        text = _in_place(original, file.base, new, is_trig=True)
        if blank.normalise("", statements(text)) == wanted:
            return Rewritten(text, None)
    if NO_BASE.encode() in wanted:
        advice = hint("base", "Give its base {}.")
        raise Invalid(f"{file.name} has relative IRIs, and must be written anew." + advice)
    syntax = syntax if syntax in syntaxes.WRITABLE else syntaxes.TRIG
    return Rewritten(serialize.to_bytes(wanted, syntax), syntax)


def _replaced(statement: bytes, new: Mapping[bytes, bytes]) -> bytes:
    def replaced(term: bytes) -> bytes:
        if nquads.is_triple(term):
            return nquads.triple_term(*map(replaced, nquads.triple_of(term)))
        return new.get(term, term)

    *triple, graph = nquads.terms(statement)
    return nquads.statement(*map(replaced, triple), graph)


def _in_place(
    original: bytes, base: str, new: Mapping[str, str], *, is_trig: bool = False
) -> bytes:
    text, pieces, position = original.decode(), [], 0
    for token in iri_tokens.tokens(text, base, is_trig=is_trig):
        if not (token.is_datatype or token.is_graph) and (iri := new.get(token.iri)):
            pieces += [
                text[position : token.start],
                token.spelling_of(iri) or nquads.iri_term(iri).decode(),
            ]
            position = token.end
    return "".join([*pieces, text[position:]]).encode()
