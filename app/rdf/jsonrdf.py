"""What the two JSON syntaxes need before pyoxigraph: checks for JSON-LD, Turtle for RDF/JSON."""

import json
from collections.abc import Iterator
from typing import Any

from app.errors import BadDocument, excerpt
from app.rdf import nquads
from app.rdf.limits import MAX_NESTING, TooDeep

_MAX_TERM_CHAIN = 20


class _Object(list[tuple[str, Any]]):
    """A JSON object as its pairs, so that a repeated name loses nothing."""


def _load(text: bytes) -> Any:
    try:
        return json.loads(text.decode(), object_pairs_hook=_Object, parse_int=float)
    except json.JSONDecodeError as error:
        raise BadDocument(f"The JSON cannot be read: {error.msg}.", error.lineno) from error
    except RecursionError as error:
        raise TooDeep from error


def _levels(document: Any) -> Iterator[list[Any]]:
    """The arrays and objects of a document, one level of nesting at a time."""
    level = [document]
    while level := [value for value in level if isinstance(value, list)]:
        yield level
        level = [
            item[1] if isinstance(parent, _Object) else item for parent in level for item in parent
        ]


def check_jsonld(text: bytes) -> bool:
    """Refuse what pyoxigraph must not be given. Says whether the document claims to hold data.

    Any JSON is an empty graph to a JSON-LD processor, so `{"error": "busy"}` would wipe a resource.
    """
    document = _load(text)
    if not isinstance(document, list):
        raise BadDocument("JSON-LD is an object or an array, and this is neither.", 1)
    if any(depth > MAX_NESTING for depth, _ in enumerate(_levels(document), 1)):
        raise TooDeep
    for context in _contexts(document):
        if isinstance(context, _Object):
            _check_term_chains(dict(context))
    nodes = [document] if isinstance(document, _Object) else document
    return not all(
        isinstance(node, _Object) and all(name.startswith("@") for name, _ in node)
        for node in nodes
    )


def remote_context(text: bytes) -> str:
    """The address of the first context that the document does not hold itself."""
    return next((context for context in _contexts(_load(text)) if isinstance(context, str)), "")


def _contexts(document: Any) -> Iterator[Any]:
    for level in _levels(document):
        for name, value in (pair for node in level if isinstance(node, _Object) for pair in node):
            if name in ("@context", "@import"):
                yield from value if type(value) is list else [value]


def _check_term_chains(context: dict[str, Any]) -> None:
    """pyoxigraph follows terms that are defined by other terms on its stack."""

    def mentioned(term: str) -> set[str]:
        definition = context[term]
        texts = [v for _, v in definition] if isinstance(definition, _Object) else [definition]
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


def rdfjson_as_turtle(text: bytes) -> bytes:
    """RDF 1.1 JSON Alternate Serialization: `{subject: {predicate: [object, …]}}`."""
    blank_nodes: dict[str, bytes] = {}

    def node(name: str) -> bytes:
        if name.startswith("_:"):
            return blank_nodes.setdefault(name, b"_:b%d" % len(blank_nodes))
        return nquads.iri_term(name)

    def value(description: Any, where: str) -> bytes:
        fields = dict(_pairs(description, f"An object of {where}"))
        kind, content = fields.get("type"), fields.get("value")
        if content is None or not all(isinstance(field, str) for field in fields.values()):
            raise BadDocument(f"An object of {where} needs a type and a value, all as strings.")
        if kind == "literal":
            return nquads.literal_term(content, fields.get("lang"), fields.get("datatype"))
        if kind == "uri":
            return nquads.iri_term(content)
        if kind == "bnode":
            return node("_:" + content.removeprefix("_:"))
        raise BadDocument(f"An object of {where} has a type other than uri, literal or bnode.")

    statements = []
    try:
        for subject, properties in _pairs(_load(text), "RDF/JSON"):
            for predicate, objects in _pairs(properties, f"The value of {excerpt(subject)}"):
                where = excerpt(predicate)
                if type(objects) is not list:
                    raise BadDocument(f"The value of {where} must be an array.")
                start = node(subject), nquads.iri_term(predicate)
                statements += [nquads.statement(*start, value(item, where)) for item in objects]
    except UnicodeEncodeError as error:
        raise BadDocument("A string holds half of a surrogate pair.") from error
    return nquads.join(statements)


def _pairs(value: Any, what: str) -> _Object:
    if not isinstance(value, _Object):
        raise BadDocument(f"{what} must be a JSON object.")
    return value
