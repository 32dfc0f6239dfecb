"""JSON as a tree that loses nothing: neither a repeated name nor a number's digits."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.errors import BadDocument
from app.rdf.limits import TooDeep


@dataclass(frozen=True, slots=True)
class Number:
    text: str


class Object(list[tuple[str, Any]]):
    """A JSON object as a list of its names and values."""


def load(text: bytes) -> Any:
    try:
        return json.loads(
            text.decode(), object_pairs_hook=Object, parse_int=Number, parse_float=Number
        )
    except json.JSONDecodeError as error:
        raise BadDocument(f"The JSON cannot be read: {error.msg}.", error.lineno) from error
    except RecursionError as error:
        raise TooDeep from error


def dump(value: Any) -> bytes:
    return "".join(_written(value)).encode()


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


def levels(document: Any) -> Iterator[list[Any]]:
    """The arrays and objects of a document, one level of nesting at a time."""
    level = [document]
    while level := [value for value in level if isinstance(value, list)]:
        yield level
        level = [
            item[1] if isinstance(parent, Object) else item for parent in level for item in parent
        ]
