"""The release, date or comparison that a visitor has chosen, and how links keep it.

The choice is only in the URL, so that a page can be shared, and two tabs of a browser can differ.
`layout.page` adds it to each link within the repository, unless the link names a time of its own.
"""

from datetime import datetime
from typing import NamedTuple

from flask import g

from app import times

# On these pages `datetime` would mean something else.
_OTHER_NAMES = {
    "/diff": ("to", "from"),
    "/releases/edit": ("chosen", "since"),
    "/releases/remove": ("chosen", "since"),
}


class Choice(NamedTuple):
    time: datetime = times.END
    since: datetime | None = None
    """In a comparison, the other time."""


def parameters(path: str) -> tuple[str, str]:
    """The names of the parameters that hold a choice's two times on this page of a repository."""
    return _OTHER_NAMES.get(path, ("datetime", "since"))


def current() -> Choice:
    choice: Choice = g.get("choice", Choice())
    return choice


def choose(time: datetime) -> None:
    """For a view that knows the time more exactly than its URL says."""
    g.choice = current()._replace(time=time)


def compare(since: datetime, time: datetime) -> None:
    g.choice = Choice(time, since)


def added_to(path: str, query: dict[str, object]) -> dict[str, object]:
    """The query of a link to `path`, with as much of the choice as the link does not replace."""
    choice, (time_name, since_name) = current(), parameters(path)
    if path == "/diff" and query.keys() & {"to", "from", "from_"}:
        return query
    if "date" in query or not _is_same(query.get(time_name, choice.time), choice.time):
        return query
    kept = {time_name: choice.time, since_name: choice.since}
    return query | {name: value for name, value in kept.items() if name not in query}


def means(chosen: datetime, instant: datetime) -> bool:
    """Whether that is the instant, or the end of its second, as a typed `2020-01-04` is."""
    return chosen in (instant, instant.replace(microsecond=999_999))


def _is_same(linked: object, chosen: datetime) -> bool:
    if isinstance(linked, datetime):
        return means(chosen, linked)
    if chosen == times.END:
        return not linked
    # A link to a release gives its exact time as text.
    return linked in (times.iso(chosen), times.iso(chosen.replace(microsecond=0)))
