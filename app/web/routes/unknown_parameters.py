"""Reporting parameters that a route does not take: a warning, or on a strict route an error.

The message depends only on the route and the query, so it reveals nothing about a repository.
"""

from collections.abc import Collection, Sequence
from difflib import get_close_matches

from flask import g, request

from app.errors import Invalid, excerpt
from app.web import context, routes
from app.web.protocol import headers, key_paths
from app.web.routes import Route

# Proxies commonly allow 4 KB for all headers, of which a memento's links may take 2,800 bytes.
_MAX_NAMED = 5
_MAX_LENGTH = 40
_MIN_SIMILARITY = 0.82  # difflib rates "update" and "date" at 0.8, and they must not match


def check_query() -> None:
    """Check the query. This runs before every view, and is cheap if all parameters are known."""
    if not request.environ.get("QUERY_STRING") or not (route := routes.of(request)):
        return
    if route.ends_in_key and key_paths.has_own_query():
        return
    check(request.args.keys(), route)
    for name, values in request.args.lists():
        if len(set(values)) > 1 and name in route.takes and name not in route.repeatable:
            warn(
                f"The parameter '{name}' was given several times, and only the first counts.",
                is_typo=True,
            )


def check_form(names: Collection[str]) -> None:
    """Check a form's fields, for protocols that allow parameters in a form as well as the query."""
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
    for name in unknown[:_MAX_NAMED]:
        advice = _advice(name, route)
        warn(f"The parameter {_quoted(name)} was ignored.{advice}", is_typo=bool(advice))
    if more := len(unknown[_MAX_NAMED:]):
        warn(f"Further parameters were ignored: {more:,}.")


def warn(text: str, *, is_typo: bool = False) -> None:
    headers.warn(text)
    g.setdefault("ignored", {})[text] = is_typo


def warnings() -> list[str]:
    """The warnings so far, for a JSON response that has a `warnings` field."""
    return list(g.get("ignored", ()))


def typo_warnings() -> list[str]:
    """The warnings about likely typing mistakes, which are the only ones that a page shows.

    Other unknown parameters are common there, since shared links pick up `utm_source` and the like.
    """
    return [text for text, is_typo in g.get("ignored", {}).items() if is_typo]


def _is_known(name: str, names: Collection[str], route: Route) -> bool:
    if name in route.unlisted:
        return (companion := route.unlisted[name]) is None or companion in names
    return name in route.takes


def _quoted(name: str) -> str:
    """The name, shortened for a header, where an escaped character can take 12 bytes."""
    is_plain = name.isascii() and name.isprintable() and "%" not in name
    return excerpt(name, _MAX_LENGTH if is_plain else _MAX_LENGTH // 4)


def _advice(name: str, route: Route) -> str:
    if name in route.fields:
        return " It belongs in the JSON body."
    meant = route.unlisted.get(name) or _nearest(name, route.takes)
    return f" Did you mean '{meant}'?" if meant else ""


def _nearest(name: str, known: Sequence[str]) -> str | None:
    if len(name) > _MAX_LENGTH:
        return None
    name = name.lower().strip().removeprefix("amp;")  # as from a URL that was copied out of HTML
    if name in known:
        return name
    similar = [one for one in known if _is_one_typo(name, one) or _is_short_for(name, one)]
    return next(iter(similar or get_close_matches(name, known, 1, _MIN_SIMILARITY)), None)


def _is_short_for(typed: str, meant: str) -> bool:
    """Whether `date` or `time` was typed for `datetime`.

    A push is exempt, because its receipt has always reported `date` without a suggestion.
    """
    return meant == "datetime" and typed in ("date", "time") and request.method != "PUT"


def _is_one_typo(typed: str, meant: str) -> bool:
    """Whether one letter is added, missing or changed, or two are swapped.

    difflib misses these mistakes in short words.
    """
    if min(len(typed), len(meant)) < 3:
        return typed in (meant + meant[-1], meant[0] + meant)
    a, b = typed, meant
    while a and a[:1] == b[:1]:
        a, b = a[1:], b[1:]
    is_swapped = a[:2] == b[1::-1] and a[2:] == b[2:]
    return is_swapped or a[1:] in (b, b[1:]) or a == b[1:]
