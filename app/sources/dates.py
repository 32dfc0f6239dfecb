"""Finding dates in paths: a day or a month in the name of a file or of a folder."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from app import times
from app.errors import Invalid
from app.sources import names

_YEAR = r"(?:19|20)\d\d"
_HAS_YEAR = re.compile(_YEAR)
_MONTH = re.compile(rf"(?<!\d)({_YEAR})[-_.](0[1-9]|1[0-2])(?![-_.]?\d)", re.ASCII)
_NESTED = re.compile(rf"(?<![^/])({_YEAR})/(0[1-9]|1[0-2])(?:/([0-3]\d))?(?![^/])", re.ASCII)
_DATE = re.compile(rf"{_YEAR}[-_.]?\d\d(?:[-_.]?\d\d(?:[T_ -]?\d\d(?:[-:]?\d\d){{1,2}})?)?")
# How many parent folders may date a path. Those further up say where it is kept, not what it is.
_NEAR = 2
_EARLIEST_ZONE = timedelta(hours=14)


class Stamp(NamedTuple):
    time: datetime
    folder: str | None = None
    """The folder whose name has the date. None if it is in the file's name."""
    is_month: bool = False

    @property
    def is_guess(self) -> bool:
        return self.is_month or self.folder is not None

    @property
    def is_current(self) -> bool:
        """Whether this is a guessed date of today, this month or later, in UTC or local time."""
        now, fields = times.now(), 2 if self.is_month else 3
        days = {one.timetuple()[:fields] for one in (now, now.astimezone())}
        return self.is_guess and (self.time.timetuple()[:fields] in days or self.time > now)

    @property
    def origin(self) -> str:
        return f'"{self.folder}" in the path' if self.folder else "the month in the name"


def of_path(path: str) -> Stamp | None:
    """Find the date in a file's name, or else in the name of the nearest folder that has one."""
    folder, _, name = path.rpartition("/")
    if not _HAS_YEAR.search(name):
        return of_folders(folder)
    if time := times.time_in_name(name):
        return Stamp(time)
    month, outer = _month(name), of_folders(folder)
    if month and not (outer and outer.time.timetuple()[:2] == month.timetuple()[:2]):
        return Stamp(month, is_month=True)
    return outer


def of_members(paths: Sequence[str], outer: Stamp | None) -> list[Stamp | None]:
    """Find the date of each file in a folder or archive, whose own date is `outer`."""
    stamps = [of_path(path) for path in paths]
    if not any(stamps):
        return [outer] * len(paths)
    releases: dict[str, Stamp] = {}  # the folders that have a file of their own date
    for path, stamp in zip(paths, stamps, strict=True):
        folder = path.rpartition("/")[0]
        if outer and not folder and (not stamp or stamp.time == outer.time):
            releases[""] = outer
        elif stamp and (own := _dated_folder(folder)) and own.time == stamp.time:
            releases[f"{folder}/".rpartition(f"{own.folder}/")[0] + f"{own.folder}/"] = own
    below = defaultdict(list)
    for number, path in enumerate(paths):
        for end in (0, *(slash.end() for slash in re.finditer("/", path))):
            if path[:end] in releases:
                below[path[:end]].append(number)
    for folder in sorted(below, key=len, reverse=True):
        if _is_one_release(releases[folder], [(paths[n], stamps[n]) for n in below[folder]]):
            for number in below[folder]:
                stamps[number] = releases[folder]
    return stamps


def _dated_folder(path: str) -> Stamp | None:
    with suppress(Invalid):  # the file's name has a date, so the folder's need not be one
        return of_folders(path)
    return None


def _is_one_release(folder: Stamp, files: list[tuple[str, Stamp | None]]) -> bool:
    """Whether a folder's files of other dates are older parts of it, not a series of releases."""
    others = {path: own.time for path, own in files if own and own.time != folder.time}
    series = {names.series(path) for path in others}
    rest = {names.series(path) for path, _ in files if path not in others}
    is_older = all(time < folder.time for time in others.values())
    return is_older and len(series) == len(others) > 0 and not series & rest


def of_folders(path: str) -> Stamp | None:
    found = _in_folders(path)
    # A future date is not a release's date. It may be that of a plan, or just a number.
    return found if found and found.time <= times.now() + _EARLIEST_ZONE else None


@lru_cache(maxsize=1024)
def _in_folders(path: str) -> Stamp | None:
    nested = {match.end(): match for match in _NESTED.finditer(path)}
    while path:
        if match := nested.get(len(path)):
            with suppress(ValueError):
                time = datetime(int(match[1]), int(match[2]), int(match[3] or 1), tzinfo=UTC)
                return Stamp(time, match[0], is_month=not match[3])
        path, _, name = path.rpartition("/")
        if day := times.time_in_name(name):
            return Stamp(day, name)
        if month := _MONTH.search(name):
            return Stamp(datetime(int(month[1]), int(month[2]), 1, tzinfo=UTC), name, True)
    return None


def _month(text: str) -> datetime | None:
    match = _MONTH.search(text)
    time = match and datetime(int(match[1]), int(match[2]), 1, tzinfo=UTC)
    return time if time and time <= times.now() + _EARLIEST_ZONE else None


def in_text(text: str) -> datetime | None:
    """Find the date in a version's IRI or in a literal."""
    with suppress(Invalid):
        return times.parse_time(text)
    with suppress(Invalid):
        found = of_path(text + "/")
        return found.time if found else None
    return None


def near(path: str) -> str:
    """The last few parts of a path that a user gave. Only they may supply a date."""
    parts = path.rstrip("/").split("/")
    start = max(0, len(parts) - 1 - _NEAR)
    while start and parts[start].isdigit() and parts[start - 1].isdigit():  # as in 2020/01/04
        start -= 1
    return "/".join(parts[start:])


def shared_folder(paths: Sequence[str]) -> str:
    """The deepest folder that holds all the paths, with a slash at the end."""
    first, last = min(paths).split("/")[:-1], max(paths).split("/")[:-1]
    same = takewhile(lambda pair: pair[0] == pair[1], zip(first, last, strict=False))
    return "".join(f"{part}/" for part, _ in same)


def without_date(name: str) -> str:
    return _DATE.sub("", name)


def as_pattern(path: str, stamp: Stamp) -> str:
    """Make a shell pattern that matches the same path at any date."""
    if stamp.folder and not names.is_archive(stamp.folder) and f"{stamp.folder}/" in path:
        above, _, below = path.rpartition(f"{stamp.folder}/")
        path = above + "*/" * (stamp.folder.count("/") + 1) + below
    return _DATE.sub(lambda date: re.sub(r"\d", "?", date[0]), path)


def numbered_end(folders: str) -> str:
    """The `2020/` or `2020/01/` at the end of a path, which subfolders may complete to a date."""
    match = re.search(rf"(?<![^/]){_YEAR}/(?:\d\d/)?$", folders)
    return match[0] if match else ""
