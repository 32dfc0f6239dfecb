"""robots.txt (RFC 9309), which keeps crawlers away from expensive routes."""

from urllib.parse import quote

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
)
_PAGES = ("diff", "query", "dynamics", "notes")
_SEARCHES = ("/-/search", "/-/lookup", "/api/-/", "/*/*?q=", "/api/*/*?index=")


def text(root_path: str) -> str:
    """The text of robots.txt.

    A `*` also matches slashes, so a Disallow rule would match keys that end in a route's name. The
    Allow rules for those keys are longer, and the longer rule wins.
    """
    closed = [f"/api/*/*/{name}" for name in _API] + [f"/*/*/{name}" for name in _PAGES]
    rules = [("Allow", f"/api/*/*/memento/*/{name}") for name in dict.fromkeys(_API + _PAGES)]
    rules += [("Allow", f"/*/*?key=*/{name}") for name in _PAGES]
    rules += [("Allow", f"/api/*/*?key=*/{name}") for name in _API]
    rules += [("Disallow", path + end) for path in closed for end in "$?"]
    rules += [("Disallow", path) for path in _SEARCHES]
    lines = (f"{verdict}: {quote(root_path)}{path}\n" for verdict, path in rules)
    return "User-agent: *\n" + "".join(lines)
