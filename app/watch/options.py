"""The options of a watch, and their validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from enum import StrEnum
from typing import Any, Self

from app import times
from app.archive.split import record_keys
from app.archive.split.rules import ALL_RULES, By
from app.errors import Invalid, excerpt
from app.monitor.profiles import properties
from app.text import one_line
from app.watch.construct import Construct

_MAX_PERIOD = timedelta(days=3650)
_MAX_PATHS, _MAX_QUERY = 50, 20_000


class Kind(StrEnum):
    DUMP = "dump"
    GIT = "git"
    SPARQL = "sparql"
    DCAT = "dcat"
    EVERWAS = "everwas"


_ONLY_FOR = dict.fromkeys(("paths", "tags", "branch", "imports"), Kind.GIT) | {"query": Kind.SPARQL}


@dataclass(frozen=True)
class Options:
    kind: Kind | None = None
    """None until it is stated or recognised."""
    every: timedelta = timedelta(days=1)
    paths: Sequence[str] = ()
    tags: str | None = None
    branch: str | None = None
    query: str | None = None
    ignore: Sequence[str] = ()
    by: By = By.SUBJECT
    """The default gives way to the repository's rule."""
    key_template: str | None = None
    imports: bool = False

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"every": times.duration(self.every)}

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> Self:
        """Parse and validate the options. An empty value counts as not given."""
        values = {one.name: given[one.name] for one in fields(cls) if given.get(one.name)}
        if "every" in given and given["every"] not in (None, ""):
            values["every"] = times.parse_duration(str(given["every"]))
            if not timedelta(seconds=1) <= values["every"] <= _MAX_PERIOD:
                raise Invalid("The interval must be from a second to ten years.")
        for name, enum, choices in (("kind", Kind, tuple(Kind)), ("by", By, ALL_RULES)):
            if name in values:
                if values[name] not in choices:
                    known = ", ".join(choices)
                    raise Invalid(f"`{name}` must be one of {known}, not {excerpt(values[name])}.")
                values[name] = enum(values[name])
        for name in _ONLY_FOR.keys() & values.keys():
            if values.setdefault("kind", _ONLY_FOR[name]) is not _ONLY_FOR[name]:
                raise Invalid(f"`{name}` is only for a watch of the kind {_ONLY_FOR[name]}.")
        if len(paths := values.get("paths", ())) > _MAX_PATHS:
            raise Invalid(f"A watch can have {_MAX_PATHS} paths at most. Use a glob.")
        values["paths"] = [one_line(str(path), "A path", 1000) for path in paths]
        values["ignore"] = properties(values.get("ignore", ()))
        for name in values.keys() & {"tags", "branch"}:
            values[name] = one_line(values[name], f"`{name}`", 255)
        if "key_template" in values:
            values["key_template"] = record_keys.check_template(str(values["key_template"]))
        if "query" in values:
            one_line(values["query"], "The query", _MAX_QUERY)
            Construct.parse(values["query"])
        return cls(**values)
