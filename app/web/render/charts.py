"""Geometry for the macros in charts.html. Positions are percentages, so a chart fits any width."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import groupby

from app import times
from app.archive.storage.chains import Cset
from app.archive.storage.tallies import Counts
from app.web.render.layout import day

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Bar:
    x: float
    width: float
    parts: list[tuple[str, float, float]]
    """A CSS class, the top and the height of each part of the stack."""
    title: str
    href: str | None = None


@dataclass(frozen=True)
class Plot:
    title: str
    y_ticks: Ticks
    x_ticks: Ticks = field(default_factory=list)
    steps: str = ""
    """An SVG path, in a square of 100 by 100."""
    bars: list[Bar] = field(default_factory=list)
    marker: float | None = None
    is_from_zero: bool = True
    """Only then is the area under the steps filled."""


class Scale:
    """A vertical axis from 0, at the bottom, to a round number."""

    def __init__(self, largest: float) -> None:
        tops = (n * 10**power for power in range(20) for n in (2, 4, 6, 8, 10))
        self.top: int = next(top for top in tops if top >= largest)

    def y(self, value: float) -> float:
        return round(100 - 100 * value / self.top, 2)

    def ticks(self) -> Ticks:
        return [(self.y(value), _compact(value)) for value in (0, self.top // 2, self.top)]

    def stack(self, values: dict[str, int]) -> list[tuple[str, float, float]]:
        parts, top = [], 100.0
        for name, value in values.items():
            if value:
                height = max(100 - self.y(value), 2)  # even a single change must be visible
                top -= height
                parts.append((name, round(top, 2), round(height, 2)))
        return parts


def _compact(value: int) -> str:
    for size, unit in ((10**9, "G"), (10**6, "M"), (1000, "k")):
        if value >= size:
            return f"{value / size:g}{unit}"
    return str(value)


def _month(time: datetime) -> str:
    return f"{time:%b} {time.year}"


def _year(time: datetime) -> str:
    return str(time.year)


class TimeAxis:
    def __init__(self, start: datetime, end: datetime) -> None:
        self.start, self.span = start, max(end - start, times.TICK)

    def x(self, time: datetime) -> float:
        return round(1 + 98 * ((time - self.start) / self.span), 2)

    def ticks(self) -> Ticks:
        start, end = self.start, self.start + self.span
        first = start.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        if self.span > timedelta(days=900):
            marks = [first.replace(year=y, month=1) for y in range(start.year, end.year + 1)]
            label, most = _year, 6
        else:
            marks = [first + timedelta(days=n) for n in range((end - first).days + 1)]
            label, most = day, 3
            if self.span > timedelta(days=80):
                marks = [mark for mark in marks if mark.day == 1]
                label = _month
        inside = [mark for mark in marks if 7 <= self.x(mark) <= 93]
        chosen = inside[:: -(-len(inside) // most) or 1]
        return [(self.x(mark), label(mark)) for mark in chosen] or [(50, day(start))]


@dataclass(frozen=True)
class Period:
    name: str
    first: datetime
    last: datetime
    counts: Counts
    size: int


@dataclass(frozen=True)
class Activity:
    size: Plot
    changes: Plot
    periods: list[Period]


def activity(
    days: Sequence[tuple[datetime, Counts]], time: datetime, link: Callable[[Period], str]
) -> Activity:
    """A repository's size and changes, by day, month or year."""
    span = (days[-1][0] - days[0][0]).days
    unit, length = ("day", 1) if span <= 150 else ("month", 30) if span <= 6000 else ("year", 365)
    name_of = {"day": day, "month": _month, "year": _year}[unit]
    periods: list[Period] = []
    for name, group in groupby(days, lambda entry: name_of(entry[0])):
        entries = list(group)
        counts = sum((counts for _, counts in entries), Counts())
        size = (periods[-1].size if periods else 0) + counts.growth
        last = entries[-1][0] + timedelta(days=1) - times.TICK
        periods.append(Period(name, entries[0][0], last, counts, size))

    axis = TimeAxis(periods[0].first, periods[-1].last + timedelta(days=max(length, span / 40)))
    width = round(min(3, max(0.4, 80 * timedelta(days=length) / axis.span)), 2)
    sizes = Scale(max(period.size for period in periods))
    changes = Scale(max(period.counts.resources for period in periods))
    steps = "".join(f"H{axis.x(period.first)}V{sizes.y(period.size)}" for period in periods)
    marker = axis.x(time) if 0 <= axis.x(time) <= 100 else None

    def bar(period: Period) -> Bar:
        values = {name: getattr(period.counts, name) for name in ("created", "changed", "deleted")}
        title = f"{period.name}: " + ", ".join(f"{n:,} {name}" for name, n in values.items())
        return Bar(axis.x(period.first), width, changes.stack(values), title, link(period))

    return Activity(
        Plot("Resources", sizes.ticks(), steps=f"M1 100{steps}H100", marker=marker),
        Plot(f"Changes by {unit}", changes.ticks(), axis.ticks(), bars=list(map(bar, periods))),
        periods,
    )


@dataclass(frozen=True)
class Timeline:
    marks: list[tuple[float, Cset, bool]]
    ticks: Ticks


def timeline(revisions: Sequence[Cset], current: datetime | None) -> Timeline:
    axis = TimeAxis(revisions[0].time, revisions[-1].time)
    marks = [(axis.x(revision.time), revision, revision.time == current) for revision in revisions]
    return Timeline(sorted(marks, key=lambda mark: mark[2]), axis.ticks())


def values_over_time(
    title: str, values: Sequence[tuple[datetime, Decimal | None]], marked: datetime | None = None
) -> Plot:
    """Steps between the least and the greatest value. None leaves a gap."""
    known = [value for _, value in values if value is not None]
    low, high, (first, _), (last, _) = min(known), max(known), values[0], values[-1]
    axis = TimeAxis(first, last + (last - first) / 20)

    def y(value: Decimal) -> float:
        return round(float(100 * (high - value) / (high - low)), 2) if high > low else 50

    path, before = "", None
    for time, value in values:
        if value != before:
            path += "" if before is None else f"H{axis.x(time)}"
            if value is not None:
                path += f"M{axis.x(time)} {y(value)}" if before is None else f"V{y(value)}"
        before = value
    path += "H100" * (before is not None)
    ticks = [(y(one), _short(one)) for one in sorted({low, high})]
    marker = axis.x(marked) if marked and 0 <= axis.x(marked) <= 100 else None
    return Plot(title, ticks, axis.ticks(), path, marker=marker, is_from_zero=False)


def _short(value: Decimal) -> str:
    return text if len(text := f"{value:,}") <= 11 else f"{value:.6g}"


def columns(
    title: str, stacks: Sequence[tuple[str, dict[str, int]]], colours: dict[str, str]
) -> Plot:
    """A stacked bar for each label. `colours` gives each series its CSS class."""
    scale = Scale(max((sum(values.values()) for _, values in stacks), default=0))
    step = 100 / max(len(stacks), 1)
    width = round(min(0.7 * step, 12), 2)
    bars, ticks = [], []
    for number, (label, values) in enumerate(stacks):
        middle = round(step * (number + 0.5), 2)
        parts = scale.stack({colours[name]: value for name, value in values.items()})
        listed = ", ".join(f"{value:,} {name}" for name, value in values.items() if value)
        bars.append(Bar(round(middle - width / 2, 2), width, parts, f"{label}: {listed or 'none'}"))
        ticks.append((middle, label))
    # The number of labels that fit on a phone.
    max_labels = 30 // (max((len(label) for label, _ in stacks), default=0) + 1)
    every = -(-len(ticks) // max(max_labels, 1)) or 1
    return Plot(title, scale.ticks(), ticks[every // 2 :: every], bars=bars)
