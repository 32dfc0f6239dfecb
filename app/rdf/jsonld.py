"""JSON-LD before pyoxigraph reads it: remote contexts put in place, and checks on its shape."""

import json
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urljoin

from app.errors import BadDocument, TooLarge, excerpt
from app.rdf.jsontree import Number, Object, levels, load
from app.rdf.limits import MAX_NESTING, TooDeep

ContextLoader = Callable[[str], tuple[str, bytes]]
"""From a context's URL to where it was found and its JSON."""

_MAX_TERM_CHAIN = 20
_MAX_CONTEXTS = 20
_MAX_INLINED = 64 << 20


class RemoteContext(BadDocument):
    """The document needs a context that cannot be loaded here."""


def prepare(text: bytes, base: str | None, loader: ContextLoader | None) -> tuple[bytes, bool]:
    """The document with no remote context left, and whether it claims to hold data.

    Any JSON is an empty graph to a JSON-LD processor, so `{"error": "busy"}` would wipe a resource.
    """
    document = load(text)
    if not isinstance(document, list):
        raise BadDocument("JSON-LD is an object or an array, and this is neither.", 1)
    _check_depth(document)
    inliner = _Inliner(loader)
    inliner.visit(document, base or "", ())
    if inliner.loaded:
        _check_depth(document)
        text = "".join(_written(document)).encode()
    nodes = [document] if isinstance(document, Object) else document
    is_bare = all(
        isinstance(node, Object) and all(name.startswith("@") for name, _ in node) for node in nodes
    )
    return text, not is_bare


def _check_depth(document: Any) -> None:
    if any(depth > MAX_NESTING for depth, _ in enumerate(levels(document), 1)):
        raise TooDeep


class _Inliner:
    """pyoxigraph's Python interface cannot be given a loader."""

    def __init__(self, loader: ContextLoader | None) -> None:
        self.loader = loader
        self.loaded: dict[str, tuple[str, bytes]] = {}
        self.size = 0

    def visit(self, tree: Any, base: str, within: tuple[str, ...]) -> None:
        pending = [tree]
        while pending:
            node = pending.pop()
            if isinstance(node, Object):
                for index, (name, value) in enumerate(node):
                    if name == "@context":
                        node[index] = (name, self.contexts(value, base, within))
                    elif name != "@value":  # a JSON literal is data, whatever it looks like
                        pending.append(value)
            elif isinstance(node, list):
                pending += node

    def contexts(self, value: Any, base: str, within: tuple[str, ...]) -> list[Any]:
        result: list[Any] = []
        for context in value if type(value) is list else [value]:
            if type(context) is str:
                result += self.remote(context, base, within)
                continue
            if isinstance(context, Object):
                _check_depth(context)
                self.visit(context, base, within)
                entries = dict(context)
                if type(entries.get("@import")) is str:
                    imported = self.remote(entries.pop("@import"), base, within)
                    if [type(one) for one in imported] != [Object]:
                        raise BadDocument("@import must name a single context.")
                    context = Object((dict(imported[0]) | entries).items())
                _check_term_chains(dict(context))
            result.append(context)
        return result

    def remote(self, reference: str, base: str, within: tuple[str, ...]) -> list[Any]:
        try:
            url = urljoin(base, reference).encode(errors="replace").decode()
        except ValueError as error:
            raise BadDocument(f"The context {excerpt(reference)} is no URL.") from error
        if self.loader is None:
            raise RemoteContext(
                f"The JSON-LD context {excerpt(url)} is remote. Put it in the document."
            )
        if url in within:
            raise BadDocument(f"The JSON-LD context {excerpt(url)} includes itself.")
        if url not in self.loaded:
            if len(self.loaded) + len(within) >= _MAX_CONTEXTS:
                raise BadDocument(f"A document can use {_MAX_CONTEXTS} remote contexts at most.")
            self.loaded[url] = self.loader(url)
        found_at, text = self.loaded[url]
        self.size += len(text) + 1000
        if self.size > _MAX_INLINED:
            raise TooLarge(
                "The text of its remote contexts", _MAX_INLINED, "Name each once, at the top."
            )
        contexts = self.contexts(dict(load(text))["@context"], found_at, (*within, url))
        # Only the document itself may set the base (JSON-LD 1.1 API, 4.1.2, step 5.7).
        return [
            Object(pair for pair in one if pair[0] != "@base") if isinstance(one, Object) else one
            for one in contexts
        ]


def _written(value: Any) -> Iterator[str]:
    if isinstance(value, Object):
        yield "{"
        for index, (name, item) in enumerate(value):
            yield f"{',' * bool(index)}{json.dumps(name)}:"
            yield from _written(item)
        yield "}"
    elif isinstance(value, list):
        yield "["
        for index, item in enumerate(value):
            yield "," * bool(index)
            yield from _written(item)
        yield "]"
    else:
        yield value.text if isinstance(value, Number) else json.dumps(value)


def _check_term_chains(context: dict[str, Any]) -> None:
    """pyoxigraph follows terms that are defined by other terms on its stack."""

    def mentioned(term: str) -> set[str]:
        definition = context[term]
        texts = [v for _, v in definition] if isinstance(definition, Object) else [definition]
        whole = {text for text in [term, *texts] if isinstance(text, str)}
        names = whole | {text.partition(":")[0] for text in whole}
        return {name for name in names if name in context and name != term}

    needs = {term: mentioned(term) for term in context}
    waiting = set(context)
    for _ in range(_MAX_TERM_CHAIN):
        waiting = {term for term in waiting if not needs[term].isdisjoint(waiting)}
    # Fewer can only be a short chain or cycle, which pyoxigraph resolves or refuses by itself.
    if len(waiting) > MAX_NESTING - _MAX_TERM_CHAIN:
        raise TooDeep
