"""Declaring an operation of the API:

    @routes.get("/log", "When it changed", takes=[p.KEY, p.LIMIT], answer=json_of(log=[_ENTRY]))
    def get_log(repo: Repository) -> Response: ...

A view for several methods or paths has a declaration for each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict, Unpack

from app.web import context
from app.web.routes import Decorator, Opener, Queueing, Route, Routes, Workload
from app.web.routes.parameters import Parameter
from app.web.routes.schemas import Content, types_of_fields


class Answer(NamedTuple):
    meaning: str
    content: Content | None = None


class Details(TypedDict, total=False):
    takes: Sequence[Parameter]
    """The query parameters and headers. Path parameters are in `parameters.IN_PATH`."""
    strict: bool
    """Refuse an unknown parameter, instead of warning about it."""
    body: Content
    answer: Content
    status: int
    """The status of `answer`. Default: 200."""
    also: Mapping[int, Answer]
    """Other responses, by status."""
    token: bool
    """Whether a token is needed even for a public repository. Default: for all methods but GET."""
    queue: Queueing
    is_read: bool
    """For a POST that only reads. It then counts as a read for limits, caching and CORS."""
    endpoint: str
    """The route's name in the metrics. Default: the view's name."""


@dataclass(frozen=True)
class Operation:
    section: str
    method: str
    path: str
    summary: str
    details: Details


class Api(Routes):
    """The API routes of one module. `section` is their heading in the API reference."""

    def __init__(
        self,
        name: str,
        section: str,
        prefix: str = "",
        opener: Opener | None = None,
        *,
        writes: Workload | None = None,
    ) -> None:
        super().__init__(name, prefix, writes=writes)
        self.section, self.operations = section, list[Operation]()
        if opener:
            self.blueprint.url_value_preprocessor(opener)

    @classmethod
    def of_repository(
        cls, name: str, section: str, opener: Opener = context.open_repository
    ) -> "Api":
        """Routes under `/api/{user}/{repo}`. Each view gets a `repo` that the client may read."""
        return cls(name, section, "/api/<owner>/<name>", opener)

    def include(self, inner: "Api") -> None:
        self.blueprint.register_blueprint(inner.blueprint)
        self.operations += [replace(one, path=self.prefix + one.path) for one in inner.operations]

    def get(self, path: str, summary: str, **details: Unpack[Details]) -> Decorator:
        return self._declare("GET", path, summary, details)

    def put(self, path: str, summary: str, **details: Unpack[Details]) -> Decorator:
        return self._declare("PUT", path, summary, details)

    def post(self, path: str, summary: str, **details: Unpack[Details]) -> Decorator:
        return self._declare("POST", path, summary, details)

    def patch(self, path: str, summary: str, **details: Unpack[Details]) -> Decorator:
        return self._declare("PATCH", path, summary, details)

    def delete(self, path: str, summary: str, **details: Unpack[Details]) -> Decorator:
        return self._declare("DELETE", path, summary, details)

    def _declare(self, method: str, path: str, summary: str, details: Details) -> Decorator:
        operation = Operation(self.section, method, self.prefix + path, summary, details)
        self.operations.append(operation)
        query = [one for one in details.get("takes", ()) if one.location == "query"]
        route = Route(
            takes=tuple(one.name for one in query if one.is_listed),
            repeatable=tuple(one.name for one in query if one.may_repeat),
            queue=details.get("queue"),
            strict=details.get("strict", False),
            unlisted={one.name: one.beside for one in query if not one.is_listed},
            fields=types_of_fields(details.get("body", {})),
            is_read=details.get("is_read", False),
            ends_in_key=path.endswith("<key:uri>"),
        )
        return self.add(method, path, route, endpoint=details.get("endpoint"))
