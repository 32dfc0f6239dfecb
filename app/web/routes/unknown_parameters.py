"""Parameters that a route does not take: a warning, or where the route is strict, an error.

What is said depends on the route and the query alone, so it tells nothing about a repository.
"""

from collections.abc import Collection, Sequence
from difflib import get_close_matches

from flask import g, request

from app.errors import Invalid, excerpt
from app.web import context, routes
from app.web.protocol import headers, key_paths
from app.web.routes import Route

# Proxies commonly allow 4 KB for all headers, of which a memento's links may take 2,800 bytes.
_NAMED = 5
_LONGEST = 40
_ALIKE = 0.82  # "update" is 0.8 like "date"


def check_query() -> None:
    """This runs before every view, and does next to nothing for a request without mistakes."""
    if not request.environ.get("QUERY_STRING") or not (route := routes.of(request)):
        return
    if route.ends_in_key and key_paths.has_own_query():
        return
    check(request.args.keys(), route)


def check_form(names: Collection[str]) -> None:
    """For a protocol that lets a form carry what the query can."""
    if route := routes.of(request):
        check(names, route)


def check(names: Collection[str], route: Route) -> None:
    unknown = [name for name in names if not _is_known(name, names, route)]
    if not unknown or request.method == "OPTIONS":
        return
    if route.strict:
        context.require_actor()  # a client may send its token only once it is asked for one
        usable = f"Use {', '.join(route.takes)}." if route.takes else "This takes no parameters."
        name = unknown[0]
        raise Invalid(f"There is no parameter {_quoted(name)}.{_advice(name, route)} {usable}")
    for name in unknown[:_NAMED]:
        advice = _advice(name, route)
        warn(f"The parameter {_quoted(name)} was ignored.{advice}", is_slip=bool(advice))
    if more := len(unknown[_NAMED:]):
        warn(f"Further parameters were ignored: {more:,}.")


def warn(text: str, *, is_slip: bool = False) -> None:
    headers.warn(text)
    g.setdefault("ignored", {})[text] = is_slip


def warnings() -> list[str]:
    """For a JSON answer that has `warnings`."""
    return list(g.get("ignored", ()))


def slips() -> list[str]:
    """For a page. It shows no others, since links collect `utm_source` and worse on their way."""
    return [text for text, is_slip in g.get("ignored", {}).items() if is_slip]


def _is_known(name: str, names: Collection[str], route: Route) -> bool:
    if name in route.unlisted:
        return (companion := route.unlisted[name]) is None or companion in names
    return name in route.takes


def _quoted(name: str) -> str:
    """In a header, any but a plain character can take twelve bytes."""
    is_plain = name.isascii() and name.isprintable() and "%" not in name
    return excerpt(name, _LONGEST if is_plain else _LONGEST // 4)


def _advice(name: str, route: Route) -> str:
    if name in route.fields:
        return " It belongs in the JSON body."
    meant = route.unlisted.get(name) or _nearest(name, route.takes)
    return f" Did you mean '{meant}'?" if meant else ""


def _nearest(name: str, known: Sequence[str]) -> str | None:
    if len(name) > _LONGEST:
        return None
    name = name.lower().strip().removeprefix("amp;")  # as from a URL that was copied out of HTML
    if name in known:
        return name
    slipped = [one for one in known if _is_one_slip(name, one) or _is_part(name, one)]
    return next(iter(slipped or get_close_matches(name, known, 1, _ALIKE)), None)


def _is_part(typed: str, meant: str) -> bool:
    """Not for a push, whose receipt has always named `date` without advice."""
    return meant == "datetime" and typed in ("date", "time") and request.method != "PUT"


def _is_one_slip(typed: str, meant: str) -> bool:
    """One letter more, less or other, or two swapped. difflib misses those in short words."""
    if min(len(typed), len(meant)) < 3:
        return typed in (meant + meant[-1], meant[0] + meant)
    a, b = typed, meant
    while a and a[:1] == b[:1]:
        a, b = a[1:], b[1:]
    is_swapped = a[:2] == b[1::-1] and a[2:] == b[2:]
    return is_swapped or a[1:] in (b, b[1:]) or a == b[1:]
