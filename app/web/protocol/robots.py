"""robots.txt (RFC 9309), which keeps crawlers away from expensive routes."""

from collections.abc import Sequence
from urllib.parse import quote

from app.fetch.client import PRODUCT

_API = (
    "dump",
    "diff",
    "statements",
    "sparql",
    "observations",
    "dynamics",
    "ldes",
    "changes",
    "notes",
    "series",
    "volatility",
    "package",
    "cite",
    "mirror",
)
_FOR_MIRRORS = "mirror"
_PAGES = ("diff", "query", "dynamics", "notes", "cite", "terms")
_SEARCHES = ("/-/search", "/-/lookup", "/api/-/", "/*/*?q=", "/api/*/*?index=")


def text(root_path: str) -> str:
    """The text of robots.txt. Another Everwas obeys it too, and may use the route for mirrors."""
    for_mirrors = [name for name in _API if name != _FOR_MIRRORS]
    return f"{_group('*', _API, root_path)}\n{_group(PRODUCT, for_mirrors, root_path)}"


def _group(agent: str, api: Sequence[str], root_path: str) -> str:
    """The rules for one crawler, which close the routes in `api`.

    A `*` also matches slashes, so a Disallow rule would match keys that end in a route's name. The
    Allow rules for those keys are longer, and the longer rule wins.
    """
    closed = [f"/api/*/*/{name}" for name in api] + [f"/*/*/{name}" for name in _PAGES]
    rules = [("Allow", f"/api/*/*/memento/*/{name}") for name in dict.fromkeys(_API + _PAGES)]
    rules += [("Allow", f"/*/*?key=*/{name}") for name in _PAGES]
    rules += [("Allow", f"/api/*/*?key=*/{name}") for name in _API]
    rules += [("Disallow", path + end) for path in closed for end in "$?"]
    rules += [("Disallow", path) for path in _SEARCHES]
    lines = (f"{verdict}: {quote(root_path)}{path}\n" for verdict, path in rules)
    return f"User-agent: {agent}\n" + "".join(lines)
