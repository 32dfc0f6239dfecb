"""Parsing JSON-LD, and NDJSON-LD, which has one document on each line."""

import json
import re
import secrets
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import Any

import pyoxigraph as ox

from app.errors import BadDocument, TooLarge, excerpt
from app.rdf import iris, nquads
from app.rdf.limits import MAX_STATEMENT
from app.rdf.parsers import jsonld_contexts, ntriples, prefix_declarations
from app.rdf.parsers.common import Conversion, reason_of
from app.rdf.parsers.json_tree import Object, dump, levels, load
from app.rdf.parsers.validate import TRY_REPAIR, Validator

NO_RDF = "This is JSON with no RDF in it: no @context defines its names."

_INCONSISTENT = re.compile(r"Inconsistent expansion of (.+?) between ")
_LINE_GRAPH = "urn:everwas:line:{}"
_LEADING_ID = re.compile(rb'\s*\{\s*(?:"@context"\s*:\s*"[^"]*"\s*,\s*)?"@?id"\s*:\s*"([^"\\]*)"')
_MAX_RENAMED = 50
_MAX_LISTED = 20


class NoStatements(BadDocument):
    """The JSON has no RDF in it.

    A JSON-LD processor reads any JSON as an empty graph, so an error response would otherwise erase
    a resource's description.
    """


class ContextFailure(BadDocument):
    """A remote context cannot be loaded. The line that names it does not count as a bad line."""


class Reader:
    def __init__(self, out: Conversion) -> None:
        self.out = out
        self.undefined: dict[str, None] = {}
        self.loader = out.document.contexts and cache(self._load)
        self._documents = 0

    def _load(self, url: str) -> tuple[str, bytes]:
        assert self.out.document.contexts
        try:
            return self.out.document.contexts(url)
        except jsonld_contexts.RemoteContext:
            raise
        except BadDocument as error:
            raise ContextFailure(str(error)) from error

    def statements(self, tree: Any, base: str | None, text: bytes | None = None) -> Iterator[bytes]:
        """Yield one document's statements, with blank nodes that no other document shares.

        Errors in the document are raised before the first statement. `text` is the JSON that `tree`
        was read from: parsing that gives errors their true line numbers.
        """
        if jsonld_contexts.inline_contexts(tree, base, self.loader) or text is None:
            text = dump(tree)
        declared = list(prefix_declarations.in_jsonld(tree))
        placeholders = _Placeholders(tree)
        base = base and placeholders.base(base)
        if b'"@base"' in text and placeholders.replace_bases():
            text = dump(tree)
        for attempt in range(_MAX_RENAMED + 1):
            try:
                trial, undefined = self._dry_run(text, base)
                break
            except SyntaxError as error:
                term = _INCONSISTENT.match(error.msg)
                if not (term and self.out.document.lenient) or attempt == _MAX_RENAMED:
                    raise
                placeholders.rename(term[1])
                text = dump(tree)
                self.out.validator.warn(
                    f"The term {excerpt(term[1])} looks like an IRI and is defined as another. "
                    "Read it as defined."
                )
        self._documents += 1
        self.out.prefixes.note(declared)
        count = 0
        for quad in ox.parse(text, ox.RdfFormat.JSON_LD, base_iri=base, lenient=trial.faults > 0):
            if _is_defined(quad):
                count += 1
                statement = placeholders.restore(self.out.validator.statement(quad))
                yield self._scoped(statement) + b"\n"
        self.undefined |= undefined
        if not count and (undefined or _looks_like_data(tree)):
            raise NoStatements(NO_RDF)

    def _dry_run(self, text: bytes, base: str | None) -> tuple[Validator, dict[str, None]]:
        """Find invalid terms and undefined names. JSON-LD skips them; an archive must say so."""
        trial, undefined = Validator(self.out.document.lenient), dict[str, None]()
        for quad in ox.parse(text, ox.RdfFormat.JSON_LD, base_iri=base, lenient=True):
            if _is_defined(quad):
                trial.statement(quad)
            else:
                undefined[quad.predicate.value] = None
        return trial, undefined

    def _scoped(self, statement: bytes) -> bytes:
        if b"_:" not in statement:
            return statement
        start = b"_:j%d-" % self._documents
        terms = nquads.terms(statement)
        return nquads.statement(*(start + t[2:] if nquads.is_blank(t) else t for t in terms))

    def finish(self) -> None:
        self.out.flush()
        if names := list(self.undefined):
            listed = ", ".join(excerpt(name, 60) for name in names[:_MAX_LISTED])
            more = f" and {len(names) - _MAX_LISTED:,} more" * (len(names) > _MAX_LISTED)
            self.out.validator.warn_first(
                f"Left out the values of names that no @context defines as IRIs: {listed}{more}."
            )


def _is_defined(quad: ox.Quad) -> bool:
    return ":" in quad.predicate.value and not quad.predicate.value.startswith("_:")


def _looks_like_data(tree: Any) -> bool:
    return not all(
        isinstance(node, Object) and all(name.startswith("@") for name, _ in node)
        for node in ([tree] if isinstance(tree, Object) else tree)
    )


class _Placeholders:
    """Replaces text that pyoxigraph cannot read, and restores it in the parsed statements."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree
        self.token = secrets.token_hex(8)
        self.originals: dict[str, str] = {}

    def _new(self, original: str, start: str = "") -> str:
        placeholder = f"{start}{self.token}-{len(self.originals)}-"
        self.originals[placeholder] = original
        return placeholder

    def _objects(self) -> Iterator[Object]:
        return (node for level in levels(self.tree) for node in level if isinstance(node, Object))

    def base(self, iri: str) -> str:
        """Replace a base IRI that has `/./` or `/../` in it.

        pyoxigraph keeps those segments, which is right only for a reference with no path.
        """
        scheme, authority, path, query, _ = iris.parts(iri)
        folder = path[: path.rfind("/") + 1]
        if not scheme or (plain := iris.without_dots(folder)) == folder:
            return iri
        return self._new(scheme + authority + path, scheme + authority + plain) + query

    def replace_bases(self) -> bool:
        before = len(self.originals)
        for node in self._objects():
            for index, (name, value) in enumerate(node):
                if name == "@base" and isinstance(value, str):
                    node[index] = (name, self.base(value))
        return len(self.originals) > before

    def rename(self, term: str) -> None:
        """Replace a term that has a colon with one that has none.

        JSON-LD 1.0 let a term with a colon stand for any IRI. Now only one without may.
        """
        name = self._new(term)
        for level in levels(self.tree):
            for node in level:
                if isinstance(node, Object):
                    node[:] = [
                        (name if k == term else k, name if v == term and k != "@id" else v)
                        for k, v in node
                    ]
                else:
                    node[:] = [name if value == term else value for value in node]

    def restore(self, statement: bytes) -> bytes:
        if self.originals and self.token.encode() in statement:
            for placeholder, original in self.originals.items():
                escaped = json.dumps(original, ensure_ascii=False)[1:-1]
                statement = statement.replace(placeholder.encode(), escaped.encode())
        return statement


def read(out: Conversion, text: bytes) -> None:
    reader = Reader(out)
    for statement in reader.statements(load(text), out.document.base, text):
        out.write(statement)
    reader.finish()


def read_lines(out: Conversion) -> None:
    reader, bad = Reader(out), ntriples.BadLines(out)
    before = 0
    for block in ntriples.blocks(out.text):
        each = block.splitlines()
        numbered = [pair for pair in enumerate(each, before + 1) if pair[1].strip()]
        before += len(each)
        for context, run in groupby(numbered, lambda pair: _shared_context(pair[1])):
            group = list(run)
            shared = context if len(group) > 1 else None
            if out.document.each_line:
                _read_records(reader, bad, shared, group)
            elif shared and (found := _read_together(reader, shared, group)):
                out.write(found)
            else:
                for number, line in group:
                    out.write(_read_alone(reader, bad, number, line))
    reader.finish()
    bad.finish()


def _shared_context(line: bytes) -> bytes | None:
    """The line's context, if the line can be parsed together with others that have the same.

    It must be a single node with no blank node labels, or it would change its meaning.
    """
    if b"_:" not in line and rb"\u005f" not in line.lower() and len(line) < MAX_STATEMENT:
        with suppress(BadDocument, RecursionError):
            node = load(line)
            if isinstance(node, Object) and len(dict(node)) == len(node) > 2:
                return dump(dict(node)["@context"]) if "@context" in dict(node) else None
    return None


def _read_records(
    reader: Reader, bad: ntriples.BadLines, context: bytes | None, group: list[tuple[int, bytes]]
) -> None:
    """Give each line's statements to `each_line`."""
    out, by_line = reader.out, defaultdict[bytes, list[bytes]](list)
    assert out.document.each_line
    together = context and _read_together(reader, context, group, in_graphs=True)
    for *triple, graph in map(nquads.terms, nquads.lines(together or b"")):
        by_line[graph].append(nquads.statement(*triple))
    graphs = {number: nquads.iri_term(_LINE_GRAPH.format(number)) for number, _ in group}
    if by_line.keys() != set(graphs.values()):  # a line is empty, or has graphs of its own
        by_line.clear()
    for number, line in group:
        if own := by_line[graphs[number]] or nquads.lines(_read_alone(reader, bad, number, line)):
            try:
                out.document.each_line(number, line, own)
            except BadDocument as error:
                bad.add(number, error.reason)
            else:
                out.count += len(own)


def _read_together(
    reader: Reader, context: bytes, group: list[tuple[int, bytes]], *, in_graphs: bool = False
) -> bytes | None:
    """Parse lines with the same context at once, as a context can cost far more than a line.

    Return None if the lines must be read one by one. With `in_graphs`, each line's statements come
    in a graph that is named after its number.
    """
    base = reader.out.document.base
    nodes = [Object(pair for pair in load(line) if pair[0] != "@context") for _, line in group]
    if in_graphs:
        nodes = [
            Object([("@id", _LINE_GRAPH.format(number)), ("@graph", [node])])
            for (number, _), node in zip(group, nodes, strict=True)
        ]
    tree = Object([("@context", load(context)), ("@graph", nodes)])
    try:
        jsonld_contexts.inline_contexts(tree, base, reader.loader)
        if b'"@propagate":false' in dump(tree[0][1]):
            return None
        return b"".join(reader.statements(tree, base))
    except (jsonld_contexts.RemoteContext, ContextFailure):
        raise
    except (BadDocument, SyntaxError, TooLarge, MemoryError):
        return None


def _read_alone(reader: Reader, bad: ntriples.BadLines, number: int, line: bytes) -> bytes:
    try:
        return b"".join(reader.statements(load(line), reader.out.document.base, line))
    except (jsonld_contexts.RemoteContext, ContextFailure):
        raise
    except BadDocument as error:
        reason = error.reason
    except SyntaxError as error:
        reason = f"This is not valid JSON-LD: {reason_of(error)}."
        reason += TRY_REPAIR if _INCONSISTENT.match(error.msg) else ""
    # In broken JSON, an identifier is sure to belong to the line's own node only if it comes first.
    leading_id = _LEADING_ID.match(line[:4096])
    subject = leading_id[1].decode(errors="ignore") if leading_id else ""
    with suppress(BadDocument):
        node = load(line)
        subject = dict(node).get("@id", subject) if isinstance(node, Object) else subject
    is_absolute = isinstance(subject, str) and subject.isprintable() and iris.parts(subject)[0]
    bad.add(number, reason, nquads.iri_term(subject) if is_absolute else b"")
    return b""
