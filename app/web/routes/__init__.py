"""The tools for declaring a route: its parameters, its queue and the shapes of its JSON.

Each route is declared once, above its view. The declaration sets the route's queue and tells which
parameters are unknown. For the API (`routes/api.py`), the OpenAPI description is built from it too.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, TypeVar

from flask import Blueprint, Request
from werkzeug.routing import Rule

View = TypeVar("View", bound=Callable[..., Any])
Opener = Callable[[str | None, dict[str, Any] | None], None]

Workload = Literal[
    "quick", "pages", "scans", "queries", "pushes", "imports", "settings", "accounts"
]
"""One of the queues in `load/queue_sizes.py`. A "quick" request does not queue."""
Queueing = Workload | Callable[[Request], Workload]
Repeat = Literal["stopped", "harmless", "by view"]
"""What happens when a page's form is sent again. By default it never reaches the view."""


class Decorator(Protocol):
    def __call__(self, view: View, /) -> View: ...


@dataclass(frozen=True)
class Route:
    """The part of a declaration that is needed while a request is served."""

    takes: tuple[str, ...] = ()
    """The names of the query parameters."""
    queue: Queueing | None = None
    """By default reads use "pages" and writes "settings", so no route is quick by accident."""
    strict: bool = False
    """Whether an unknown parameter is refused, because ignoring one could do harm."""
    unlisted: Mapping[str, str | None] = field(default_factory=dict)
    """Parameters that are accepted but not documented, each with the one that it needs, if any."""
    fields: Mapping[str, tuple[type, ...]] = field(default_factory=dict)
    """The fields of a JSON body, with their types."""
    ends_in_key: bool = False
    is_read: bool = False
    """Whether it only reads, although its method is POST."""
    repeat: Repeat = "stopped"
    repeatable: tuple[str, ...] = ()
    """The parameters of which every value counts."""


class DeclaredRule(Rule):
    def __init__(self, string: str, route: Route | None = None, **options: Any) -> None:
        super().__init__(string, **options)
        self.route = route or Route()
        self.is_read = self.route.is_read


def of(request: Request) -> Route | None:
    """The request's route, or None if no route has this path and method."""
    rule = request.url_rule
    return rule.route if isinstance(rule, DeclaredRule) else None


def scan_with(parameter: str) -> Queueing:
    """The queue for a read that may scan a whole repository if it is given this parameter."""
    return lambda request: "scans" if request.args.get(parameter) else "pages"


class Routes:
    """The routes of one module. `writes` is the default queue for all methods but GET."""

    def __init__(self, name: str, prefix: str = "", *, writes: Workload | None = None) -> None:
        self.blueprint = Blueprint(name, __name__, url_prefix=prefix or None)
        self.prefix, self._writes = prefix, writes

    def add(self, method: str, path: str, route: Route, **options: Any) -> Decorator:
        """Declare a route. `options` are passed to Flask."""
        if method != "GET" and route.queue is None:
            route = replace(route, queue=self._writes)
        return self.blueprint.route(path, methods=[method], route=route, **options)


class Pages(Routes):
    """The routes of pages. A page is declared with its path and the names of its parameters."""

    def add(self, method: str, path: str, route: Route, **options: Any) -> Decorator:
        """Each page of a repository also takes the time that the visitor has chosen."""
        if "<name>" in self.prefix + path:
            takes = dict.fromkeys([*route.takes, "datetime", "date", "since"])
            route = replace(route, takes=tuple(takes))
        return super().add(method, path, route, **options)

    def get(
        self, path: str, *takes: str, queue: Queueing | None = None, **options: Any
    ) -> Decorator:
        return self.add("GET", path, Route(takes, queue), **options)

    def post(
        self, path: str, *takes: str, queue: Queueing | None = None, repeat: Repeat = "stopped"
    ) -> Decorator:
        """A refused form is shown again, so list the same parameters as for its page."""
        return self.add("POST", path, Route(takes, queue, repeat=repeat))

    def form(self, path: str, *takes: str, queue: Queueing | None = None) -> Decorator:
        """Declare a view that shows a form on GET and receives it on POST. `queue` is for POST."""
        return lambda view: self.post(path, *takes, queue=queue)(self.get(path, *takes)(view))
