"""The fields of a batch's line, and naming the line in an error."""

import re
from typing import Any, TypeVar

from app.archive.read.preconditions import Precondition, versions_in
from app.errors import BadDocument, EverwasError, Invalid, excerpt
from app.rdf.limits import TooDeep
from app.rdf.parsers import json_tree

E = TypeVar("E", bound=EverwasError)
Fields = dict[str, Any]

# A null in the others would silently change the key, or drop a condition.
_MAY_BE_NULL = ("format", "base", "author", "message", "datetime")
_TEXTS = ("key", "file", "text", *_MAY_BE_NULL, "if_match", "if_none_match")
_KINDS: dict[str, tuple[type, str]] = {
    **dict.fromkeys(_TEXTS, (str, "text")),
    "jsonld": (list, "a JSON object or array"),  # as `json_tree` has both
    "delete": (bool, "true or false"),
}
_SURROGATE_ESCAPE = re.compile(rb"\\u[dD][89a-fA-F]")
_SURROGATE = re.compile("[\ud800-\udfff]")


def read(line: bytes) -> Fields:
    """The checked fields. `jsonld` comes as its JSON, with every digit and repeated name."""
    try:
        pairs = json_tree.load(line)
    except TooDeep:
        raise
    except BadDocument as error:
        raise Invalid(f"{error.reason} Each line must be one whole JSON object.") from error
    if not isinstance(pairs, json_tree.Object):
        raise Invalid("Each line must be a JSON object.")
    if len(found := dict(pairs)) < len(pairs):
        raise Invalid("This line has a field twice.")
    may_have_surrogate = _SURROGATE_ESCAPE.search(line)
    for name, value in pairs:
        if name not in _KINDS:
            advice = 'Put a JSON-LD record in the field "jsonld".'
            advice = advice if name.startswith("@") else f"Use {', '.join(_KINDS)}."
            raise Invalid(f"There is no field {excerpt(name)}. {advice}")
        if value is None and name in _MAY_BE_NULL:
            del found[name]
        elif not isinstance(value, _KINDS[name][0]):
            raise Invalid(f"`{name}` must be {_KINDS[name][1]}.")
        elif may_have_surrogate and isinstance(value, str) and _SURROGATE.search(value):
            raise Invalid(f"`{name}` has a character that is not text.")
    _check_combination(found)
    if "jsonld" in found:
        try:
            found["jsonld"] = json_tree.dump(found["jsonld"])
        except RecursionError as error:
            raise TooDeep from error
    return found


def _check_combination(found: Fields) -> None:
    if ("text" in found) + ("jsonld" in found) + found.get("delete", False) != 1:
        raise Invalid('A line needs exactly one of "text", "jsonld" and "delete": true.')
    if "format" in found and "text" not in found:
        raise Invalid("`format` is the syntax of `text`, which this line does not have.")
    if "base" in found and found.get("delete"):
        raise Invalid("A deletion has no IRIs to resolve, so it takes no `base`.")


def precondition(found: Fields) -> Precondition | None:
    one_of, none_of = (
        versions_in(found.get(name), f"`{name}`") for name in ("if_match", "if_none_match")
    )
    if one_of is None and none_of is None:
        return None
    return Precondition(one_of, none_of or frozenset())


def label(number: int) -> str:
    """How the message of an error in that line begins."""
    return f"Line {number}: "


def at_line(error: E, number: int) -> E:
    """Name the line in the error's message and as its `line`. Its class stays."""
    error.args = (label(number) + str(error),)
    vars(error)["line"] = number
    return error
