"""The times at which a series runs its query, and who wrote between them."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import count, islice, takewhile
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.archive.storage.csets import REPO
from app.archive.storage.tables import cset
from app.archive.write import releases
from app.errors import Invalid, excerpt

RELEASES, CHANGES = "releases", "changes"
PERIODS = ("day", "week", "month", "year")
MAX_POINTS = 10_000

_MAX_AUTHORS = 5
_AUTHOR = sa.func.coalesce(cset.c.named_author, cset.c.author)
_AUTHORS = (
    sa.select(_AUTHOR)
    .where(cset.c.repo_id == REPO, _AUTHOR != "")
    .where(cset.c.time > sa.bindparam("after"), cset.c.time <= sa.bindparam("until"))
    .distinct()
    .limit(_MAX_AUTHORS + 1)
)


class Span(NamedTuple):
    over: str
    """`releases`, `changes`, one of `PERIODS`, or a duration such as 6h."""
    start: datetime | None = None
    end: datetime = times.END


class Point(NamedTuple):
    time: datetime
    release: str | None
    """The name of the release at exactly that time."""
    author: str | None
    """Who has changed anything since the point before."""


def moments(history: History, span: Span) -> list[datetime]:
    start, end = span.start or times.BEGINNING, span.end
    if start > end:
        raise Invalid(f"The series would end before it begins, at {times.iso(start)}.")
    if span.over == RELEASES:
        listed = releases.listed(history, end, MAX_POINTS + 1)
        if not (listed or releases.listed(history, limit=1)):
            raise Invalid(
                f"{history.repo} has no release. Go over its changes or a period instead."
            )
        found = [one.time for one in reversed(listed) if one.time >= start]
    elif span.over == CHANGES:
        found = log_and_stats.changes_between(history, start, end, MAX_POINTS + 1)
    else:
        first = span.start or log_and_stats.changes_around(history, times.BEGINNING)[1]
        last, grid = min(end, times.now()), _grid(span.over, first or times.now())
        found = [*islice(takewhile(lambda time: first and time <= last, grid), MAX_POINTS + 1)]
    if len(found) > MAX_POINTS:
        raise Invalid(
            f"A series has {MAX_POINTS:,} points at most. Choose a shorter span or a longer period."
        )
    return found


def _grid(period: str, first: datetime) -> Iterator[datetime]:
    """The start of each day, week, month or year from `first` on, or steps of a duration."""
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    if period in ("month", "year"):
        step = 12 if period == "year" else 1
        months = (divmod(number, 12) for number in count(12 * first.year, step))
        marks = (midnight.replace(year, month + 1, 1) for year, month in months)
    else:
        if period in PERIODS:
            length = timedelta(days=7 if period == "week" else 1)
            origin = midnight - timedelta(days=first.weekday() * (period == "week"))
        else:
            length, origin = _duration(period), first
        marks = (origin + number * length for number in count())
    return (mark for mark in marks if mark >= first)


def _duration(text: str) -> timedelta:
    try:
        found = times.parse_duration(text)
    except (Invalid, OverflowError):
        found = timedelta()
    if not timedelta() < found <= timedelta(days=365_000):
        raise Invalid(
            f"A series cannot go over {excerpt(text)}. Use releases, changes, "
            f"{', '.join(PERIODS)}, or a duration such as 6h or 30d."
        )
    return found


def described(history: History, wanted: list[datetime]) -> Iterator[Point]:
    listed = releases.listed(history, wanted[-1])[::-1] if wanted else []
    released, before = [one.time for one in listed], None
    for time in wanted:
        if before is None:  # the first point has the authors of the write that gave its state
            last = log_and_stats.changes_around(history, time)[0] or time
            before = times.just_before(time if time in released else last)
        since = listed[bisect_right(released, before) : bisect_right(released, time)]
        names = {one.author for one in since if one.author}
        names.update(history.execute(_AUTHORS, after=before, until=time).scalars())
        authors = "; ".join(sorted(names)[:_MAX_AUTHORS]) + "; …" * (len(names) > _MAX_AUTHORS)
        name = since[-1].name if since and since[-1].time == time else None
        yield Point(time, name, authors or None)
        before = time
