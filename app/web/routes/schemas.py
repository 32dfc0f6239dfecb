"""The shapes of request and response bodies, written as Python types and turned into JSON Schema.

`str`, `int | None` and the like stand for themselves, `[str]` is a list of strings, and a dict is
already a schema.
"""

from collections.abc import Iterable
from types import NoneType, UnionType
from typing import Any, get_args

from app.archive.read.amendments import Action
from app.archive.storage.tables import COUNTERS
from app.rdf import syntax as syntaxes

Json = dict[str, Any]
Shape = type | UnionType | list[Any] | Json
Content = dict[str, Json]
"""A schema for each media type, as in OpenAPI's `content`."""

_JSON = "application/json"
_NAMES = {
    str: "string",
    bool: "boolean",
    int: "integer",
    float: "number",
    list: "array",
    dict: "object",
    NoneType: "null",
}


def schema(shape: Shape) -> Json:
    if isinstance(shape, dict):
        return shape
    if isinstance(shape, list):
        return {"type": "array", "items": schema(shape[0])}
    if isinstance(shape, UnionType):
        return {"type": [_NAMES[one] for one in get_args(shape)]}
    return {"type": _NAMES[shape]}


def record(**properties: Shape) -> Json:
    described = {name: schema(shape) for name, shape in properties.items()}
    return {"type": "object", "properties": described, "required": list(properties)}


def each(names: Iterable[str], shape: Shape) -> dict[str, Shape]:
    return dict.fromkeys(names, shape)


def with_optional(base: Json, **properties: Shape) -> Json:
    """The record `base`, with these optional properties added."""
    return base | {"properties": base["properties"] | record(**properties)["properties"]}


def warned(**properties: Shape) -> Json:
    """A record with an optional list of `warnings`."""
    return with_optional(record(**properties), warnings=[str])


def one_of(*values: str) -> Json:
    return {"enum": [*map(str, values)]}


def all_of(*records: Json) -> Json:
    return {"allOf": list(records)}


def json_of(whole: Json | None = None, /, **properties: Shape) -> Content:
    """JSON of this schema, or a record of these properties."""
    return {_JSON: {"schema": record(**properties) if whole is None else whole}}


def texts(*media_types: str) -> Content:
    return {media_type: {"schema": schema(str)} for media_type in media_types}


def fields(*required: str, **properties: Shape) -> Content:
    """A JSON body, which the view gets from `params.fields`."""
    closed = {"required": list(required), "additionalProperties": False}
    return json_of(record(**properties) | closed)


def types_of_fields(body: Content) -> dict[str, tuple[type, ...]]:
    """The Python types of the fields that `fields` declared.

    An enum counts as any string here. The code that the view calls checks its value.
    """

    def types(described: Json) -> tuple[type, ...]:
        named = described.get("type", "string")
        names = [named] if isinstance(named, str) else named
        return tuple(kind for kind, name in _NAMES.items() if name in names)

    properties = body[_JSON]["schema"]["properties"] if _JSON in body else {}
    return {name: types(described) for name, described in properties.items()}


COUNTS = each(COUNTERS, int)
AMENDMENT = record(
    amended=str,
    change=one_of(*(one.name.lower() for one in Action)),
    **each(("author", "datetime", "key", "key_hash", "release", "sha256"), str | None),
)
RDF_IN = texts(*(syntax.media_type for syntax in syntaxes.READABLE))
RDF_OUT = texts(*(syntax.media_type for syntax in syntaxes.WRITABLE))
ATOM = texts("application/atom+xml")
FORM = texts("application/x-www-form-urlencoded")
