"""Preparing JSON-LD for pyoxigraph: inlining remote contexts, and checking its depth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urljoin

from app.errors import BadDocument, TooLarge, excerpt
from app.rdf.limits import MAX_NESTING, TooDeep
from app.rdf.parsers.json_tree import Object, levels, load

ContextLoader = Callable[[str], tuple[str, bytes]]
"""Takes a context's URL, and returns the URL at which it was found and its JSON."""

_MAX_TERM_CHAIN = 20
_MAX_CONTEXTS = 20
_MAX_INLINED = 64 << 20


class RemoteContext(BadDocument):
    """The document needs a context that cannot be loaded here."""


def inline_contexts(document: Any, base: str | None, loader: ContextLoader | None) -> bool:
    """Put remote contexts into the tree. Returns whether there were any."""
    if not isinstance(document, list):
        raise BadDocument("JSON-LD is an object or an array, and this is neither.", 1)
    _check_depth(document)
    inliner = _Inliner(document, loader)
    inliner.visit(base or "")
    if inliner.loaded:
        _check_depth(document)
    return bool(inliner.loaded)


def _check_depth(document: Any) -> None:
    if any(depth > MAX_NESTING for depth, _ in enumerate(levels(document), 1)):
        raise TooDeep


@dataclass(frozen=True)
class _Position:
    """Where in the document a context occurs."""

    base: str
    within: tuple[str, ...] = ()
    """The URLs of the remote contexts that enclose it."""
    directly: tuple[str, ...] = ()
    """Those of `within` that enclose it with no term definition in between."""
    terms: tuple[str, ...] = ()
    """The terms to which it is scoped, from the outside in."""


class _Inliner:
    """Inlines remote contexts, since pyoxigraph's Python interface cannot be given a loader."""

    def __init__(self, document: Any, loader: ContextLoader | None) -> None:
        self.document = document
        self.loader = loader
        self.loaded: dict[str, tuple[str, bytes]] = {}
        self.size = 0
        self.not_nodes = {"@context", "@value"}  # a JSON literal is data, whatever it looks like
        self.scopes: dict[tuple[str, ...], list[Any]] = {(): [document]}

    def visit(self, base: str) -> None:
        pending = [self.document]
        while pending:
            node = pending.pop()
            if isinstance(node, Object):
                for index, (name, value) in enumerate(node):
                    if name == "@context":
                        node[index] = (name, self.local(value, _Position(base)))
                pending += [value for name, value in node if name not in self.not_nodes]
            elif isinstance(node, list):
                pending += node

    def local(self, value: Any, position: _Position) -> Any:
        found = self.contexts(value, position)
        # @propagate counts only in a context outside an array (JSON-LD 1.1 API, 4.1.2, step 2).
        return found[0] if len(found) == 1 and type(value) is not list else found

    def contexts(self, value: Any, position: _Position) -> list[Any]:
        result: list[Any] = []
        for context in value if type(value) is list else [value]:
            if type(context) is str:
                result += self.remote(context, position)
                continue
            if isinstance(context, Object):
                _check_depth(context)
                self.scoped(context, position)
                entries = dict(context)
                if type(entries.get("@import")) is str:
                    imported = self.remote(entries.pop("@import"), position)
                    if [type(one) for one in imported] != [Object]:
                        raise BadDocument("@import must name a single context.")
                    context = Object((dict(imported[0]) | entries).items())
                _check_term_chains(dict(context))
            result.append(context)
        return result

    def scoped(self, context: Object, position: _Position) -> None:
        for term, definition in context:
            if type(definition) is Object and ("@type", "@json") in definition:
                self.not_nodes.add(term)
            for index, (name, value) in enumerate(definition if type(definition) is Object else []):
                if name == "@context":
                    if len(position.terms) >= MAX_NESTING // 4:
                        raise TooDeep
                    inner = replace(position, directly=(), terms=(*position.terms, term))
                    definition[index] = (name, self.local(value, inner))

    def scope(self, terms: tuple[str, ...]) -> list[Any]:
        """The parts of the document that lie under all of these terms, in this order."""
        if terms not in self.scopes:
            term, found = terms[-1], []
            pending, seen = list(self.scope(terms[:-1])), set()
            while pending:
                node = pending.pop()
                if not isinstance(node, list) or id(node) in seen:
                    continue
                seen.add(id(node))
                if isinstance(node, Object):
                    pairs = [pair for pair in node if pair[0] != "@context"]
                    found += [value for name, value in pairs if name == term]
                    # As a type, a term is a value, and its context holds for the rest of the node.
                    rest = [(n, v) for n, v in pairs if term not in (v if type(v) is list else [v])]
                    if len(rest) < len(pairs):
                        found.append(Object(rest))
                    pending += [value for _, value in pairs]
                else:
                    pending += node
            self.scopes[terms] = found
        return self.scopes[terms]

    def remote(self, reference: str, position: _Position) -> list[Any]:
        try:
            url = urljoin(position.base, reference).encode(errors="replace").decode()
        except ValueError as error:
            raise BadDocument(f"The context {excerpt(reference)} is not a URL.") from error
        if self.loader is None:
            raise RemoteContext(
                f"The JSON-LD context {excerpt(url)} is remote. Put it in the document."
            )
        if url in position.directly:
            raise BadDocument(f"The JSON-LD context {excerpt(url)} includes itself.")
        # A term may have the context that defines it. That repeats as deep as the document goes.
        if url in position.within and not self.scope(position.terms):
            return [Object()]
        if url not in self.loaded:
            if len(self.loaded) >= _MAX_CONTEXTS:
                raise BadDocument(f"A document can use {_MAX_CONTEXTS} remote contexts at most.")
            self.loaded[url] = self.loader(url)
        found_at, text = self.loaded[url]
        self.size += len(text) + 1000
        if self.size > _MAX_INLINED:
            advice = "Name each once, at the top."
            raise TooLarge("The text of its remote contexts", _MAX_INLINED, advice)
        inner = _Position(
            found_at, (*position.within, url), (*position.directly, url), position.terms
        )
        contexts = self.contexts(dict(load(text))["@context"], inner)
        # Only the document itself may set the base (JSON-LD 1.1 API, 4.1.2, step 5.7).
        return [
            Object(pair for pair in one if pair[0] != "@base") if isinstance(one, Object) else one
            for one in contexts
        ]


def _check_term_chains(context: dict[str, Any]) -> None:
    """Refuse long chains of terms that define each other, on which pyoxigraph recurses."""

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
    # Fewer terms can only form a short chain or cycle, which pyoxigraph resolves or refuses itself.
    if len(waiting) > MAX_NESTING - _MAX_TERM_CHAIN:
        raise TooDeep
