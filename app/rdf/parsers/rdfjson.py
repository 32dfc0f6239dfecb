"""Translating RDF/JSON, which pyoxigraph cannot read, into Turtle."""

from collections.abc import Callable
from typing import Any

from app.errors import BadDocument, excerpt
from app.rdf import nquads
from app.rdf.parsers.json_tree import Object, load


def rdfjson_as_turtle(text: bytes, language: Callable[[str], str] = str) -> bytes:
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
            tag = language(fields.get("lang", ""))
            return nquads.literal_term(content, tag, fields.get("datatype"))
        if kind == "uri":
            return nquads.iri_term(content)
        if kind == "bnode":
            return node("_:" + content.removeprefix("_:"))
        raise BadDocument(f"An object of {where} has a type other than uri, literal or bnode.")

    statements = []
    try:
        for subject, properties in _pairs(load(text), "RDF/JSON"):
            for predicate, objects in _pairs(properties, f"The value of {excerpt(subject)}"):
                where = excerpt(predicate)
                if type(objects) is not list:
                    raise BadDocument(f"The value of {where} must be an array.")
                start = node(subject), nquads.iri_term(predicate)
                statements += [nquads.statement(*start, value(item, where)) for item in objects]
    except UnicodeEncodeError as error:
        raise BadDocument("A string holds half of a surrogate pair.") from error
    return nquads.join(statements)


def _pairs(value: Any, what: str) -> Object:
    if not isinstance(value, Object):
        raise BadDocument(f"{what} must be a JSON object.")
    return value
