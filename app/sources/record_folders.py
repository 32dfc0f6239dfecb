"""Grouping files into releases where each file is one record. There is no I/O here.

A record's name and metadata say nothing about a release: `1969-07-20.ttl` may describe a day. So
only folders and archives give dates, and files with many records, one on each line.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from app import times
from app.archive.split.rules import By
from app.errors import Invalid
from app.sources import dates, names
from app.sources.compare_files import AS_PARTS, File
from app.sources.dates import Stamp
from app.sources.group_releases import Arrangement, Release
from app.sources.members import Member

_MANY_RECORDS = re.compile(r"\.(?:ndjsonld|ndjson|jsonl)(?:\.\w+)?$", re.IGNORECASE)


def are_records(by: By, members: Sequence[Member]) -> bool:
    """Under the rule `document` they may be dumps instead, which are alone or have dated names."""
    if by is not By.DOCUMENT or len(members) < 2:
        return by is By.FILE
    return 2 * sum(_has_dated_name(one.path) for one in members) < len(members)


def file_of(member: Member, time: datetime | None) -> File:
    outer = names.shown(member.source.name or "")
    container = None if member.inner is None else outer.rstrip("/").rpartition("/")[2].strip(".")
    path = dates.near(outer) + (f"/{names.shown(member.inner)}" if member.inner else "")
    stamp = Stamp(time) if time else None
    if not stamp and _MANY_RECORDS.search(path):
        stamp = dates.of_path(path)
    with suppress(Invalid):  # a folder may be numbered like a date that does not exist
        stamp = stamp or dates.of_folders(path.rpartition("/")[0])
    return File(member.path, stamp, container)


def arrange(files: Sequence[File], *, may_replace_all: bool) -> Arrangement:
    groups: dict[datetime | None, list[File]] = defaultdict(list)
    for file in files:
        groups[file.stamp.time if file.stamp else None].append(file)
    if None in groups and len(groups) > 1:
        dated = next(file for file in files if file.stamp)
        raise Invalid(
            f"{dated.path} has a date in its path, and {groups[None][0].path} has none." + AS_PARTS
        )
    releases = [
        _release(time, groups[time]) for time in sorted(groups, key=lambda t: t or times.END)
    ]
    for one, other in pairwise(releases):
        if not (may_replace_all or _follows(one, other)):
            raise Invalid(
                f"{one.title} and {other.title} are in folders with different dates, but few "
                "records are in both. As releases, the second would delete the first." + AS_PARTS
            )
    return Arrangement(releases)


def _release(time: datetime | None, files: list[File]) -> Release:
    stamp, first = files[0].stamp, files[0]
    name = (stamp and stamp.folder and names.stem(stamp.folder)) or first.container
    name = (name or f"{len(files):,} files") if len(files) > 1 else None
    if not (stamp and time and stamp.is_guess):
        return Release(time, files, name)
    if stamp.is_current:  # a daily script that writes to today's folder means now
        return Release(None, files, name)
    when, title = times.iso(time).removesuffix("T00:00:00Z"), Release(time, files).title
    return Release(
        time, files, name, f"The release of {title} is dated {when}, from {stamp.origin}."
    )


def _follows(one: Release, other: Release) -> bool:
    """Whether two releases have mostly the same records, as far as their files' names tell."""
    if any(_MANY_RECORDS.search(file.path) for file in (*one.files, *other.files)):
        return True
    before, after = ({file.stem.rpartition("/")[2] for file in own.files} for own in (one, other))
    return 2 * len(before & after) >= min(len(before), len(after))


def _has_dated_name(path: str) -> bool:
    with suppress(Invalid):
        return dates.of_path(path.rpartition("/")[2]) is not None
    return False
