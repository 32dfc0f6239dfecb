"""Releases: the imported dumps, each with its time and name."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from difflib import get_close_matches
from typing import Any

import sqlalchemy as sa

from app import times
from app.archive.read import amendments
from app.archive.read.amendments import WHOLE_RELEASE, Action
from app.archive.read.history import History, reading
from app.archive.reports import release_checksum
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import (
    COUNTERS,
    MAX_MESSAGE,
    MAX_NAME,
    confirmation,
    cset,
    dump,
    tally,
)
from app.archive.storage.tallies import Counts
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.batching import batched
from app.db import dialects
from app.db.collisions import retried
from app.errors import Conflict, Invalid, NotFound, excerpt
from app.hints import hint
from app.text import one_line

_EXAMPLES = 5


@dataclass(frozen=True)
class Release:
    time: datetime
    complete: bool
    name: str | None
    message: str | None
    author: str | None
    importer: str | None
    """Who imported it. Unlike the author, this cannot be chosen."""
    counts: Counts
    """Its changes, compared with the state just before it."""
    checksum: bytes | None = field(default=None, compare=False, repr=False)
    """The SHA-256 of its dump, if `release_checksum` has worked it out."""

    def __str__(self) -> str:
        time = times.iso(self.time)
        return f"{excerpt(self.name)} of {time}" if self.name else time

    def as_json(self) -> dict[str, object]:
        return {
            "datetime": times.iso(self.time),
            "name": self.name,
            "message": self.message,
            "author": self.author,
            "imported_by": self.importer,
            "complete": self.complete,
            **vars(self.counts),
        }


@dataclass(frozen=True)
class Label:
    """What an import says about its release."""

    name: str | None = None
    is_chosen: bool = False
    """Whether someone chose the name, as opposed to taking it from a file."""
    message: str | None = None
    author: str | None = None
    source: str | None = None
    """Identifies its origin, so that a later import can tell that it is stored already."""


_SAME_INSTANT = sa.and_(
    tally.c.repo_id == dump.c.repo_id, tally.c.daily == sa.false(), tally.c.time == dump.c.time
)
_ALL = (
    sa.select(*dump.c["time", "complete", "name", "message", "author", "importer", "checksum"])
    .add_columns(*(sa.func.coalesce(tally.c[name], 0) for name in COUNTERS))
    .outerjoin(tally, _SAME_INSTANT)
    .where(dump.c.repo_id == REPO)
)


def listed(
    history: History, until: datetime = times.END, limit: int | None = None
) -> list[Release]:
    """Newest first."""
    query = _ALL.where(dump.c.time <= until).order_by(dump.c.time.desc())
    return _select(history, query.limit(limit))


def with_checksums(
    archive: Archive, repo: Repository, found: list[Release], seconds: float | None = None
) -> list[dict[str, object]]:
    """Each release as JSON with its `sha256`. See `release_checksum.fill` for `seconds`."""
    missing = (one.time for one in found if one.checksum is None)
    made = release_checksum.fill(archive, repo, missing, seconds)
    checksums = (one.checksum or made.get(one.time) for one in found)
    return [
        one.as_json() | {"sha256": checksum and checksum.hex()}
        for one, checksum in zip(found, checksums, strict=True)
    ]


def following(history: History, time: datetime) -> Release | None:
    query = _ALL.where(dump.c.time > time).order_by(dump.c.time).limit(1)
    return next(iter(_select(history, query)), None)


def moments(history: History, first: datetime, last: datetime) -> dict[datetime, bool]:
    """Map the time of each release in a period to whether it is complete, in order of time.

    The first complete release after the period is included too.
    """
    query = sa.select(dump.c.time, dump.c.complete).where(dump.c.repo_id == REPO)
    within = query.where(dump.c.time.between(first, last)).order_by(dump.c.time)
    after = query.where(dump.c.time > last, dump.c.complete).order_by(dump.c.time).limit(1)
    return {time: complete for one in (within, after) for time, complete in history.execute(one)}


def find(history: History, time: datetime) -> Release | None:
    return next(iter(_select(history, _ALL.where(dump.c.time == time))), None)


def at(history: History, time: datetime) -> Release:
    """The release at exactly `time`. A near miss is an error, so no edit hits the wrong release."""
    if found := find(history, time):
        return found
    nearest = [*listed(history, time, 1), *filter(None, [following(history, time)])]
    hint = f" Nearest: {' and '.join(map(str, nearest))}." * bool(nearest)
    raise NotFound(f"{history.repo} has no release at exactly {times.iso(time)}.{hint}")


def is_name(text: str) -> bool:
    """Whether `text`, given for a time, names a release."""
    return text.lstrip().startswith("@")


def read_time(archive: Archive, repo: Repository, text: str) -> datetime:
    """Parse a time like `times.parse_read_time`, but accept `@NAME` too."""
    return instant(archive, repo, text) if is_name(text) else times.parse_read_time(text)


def instant(archive: Archive, repo: Repository, text: str) -> datetime:
    """The time of the release that `@NAME` refers to."""
    name = text.lstrip().removeprefix("@")
    with reading(archive, repo) as history:
        found = _times_of(history, name)
        if not found:
            raise NotFound(
                f"{repo} has no release named {excerpt(name)}.{_suggestion(history, name)}"
            )
    if len(found) > 1:
        shown = ", ".join(map(times.iso, found[:_EXAMPLES])) + ", …" * (len(found) > _EXAMPLES)
        raise Invalid(
            f"The name {excerpt(name)} is ambiguous: {len(found):,} releases of {repo} have it "
            f"({shown}). Give the time of one, or rename it."
        )
    return found[0]


def clean_name(name: str) -> str:
    name = one_line(name, "A release's name", MAX_NAME)
    if not name:
        raise Invalid("A release's name cannot be empty.")
    if is_name(name):
        raise Invalid(f"Leave the @ out of the name {excerpt(name)}: it only refers to a release.")
    return name


def check_free(history: History, name: str, time: datetime) -> None:
    """Refuse a name that any release but the one at `time` has."""
    for other in _times_of(history, name):
        if other != time:
            raise Conflict(
                f"The release of {times.iso(other)} is already named {excerpt(name)}. Choose "
                "another name, or rename that one first."
            )


@retried
def edit(
    archive: Archive,
    repo: Repository,
    time: datetime,
    *,
    name: str | None = None,
    message: str | None = None,
    author: str = "",
) -> Release:
    """Change a release's name, its message or both. An empty message removes the old one."""
    changes: dict[str, object] = {}
    if message is not None:
        changes["message"] = one_line(message, "The message", MAX_MESSAGE) or None
    with cluster_retry.holding(archive, repo, author) as writer:
        history = writer.history
        old = at(history, time).name
        if name is not None:
            check_free(history, name := clean_name(name), time)
            changes |= {"name": name, "named": True}
            if old and old != name:
                writer.amend_release(Action.RENAMED, time)
        if changes:
            own = dump.c.repo_id == REPO, dump.c.time == time
            history.execute(sa.update(dump).where(*own).values(changes))
            writer.log_edits([(WHOLE_RELEASE, time)])
        return at(history, time)


def sources(history: History) -> dict[str, datetime]:
    query = sa.select(dump.c.source, dump.c.time).where(dump.c.repo_id == REPO)
    return {source: time for source, time in history.execute(query) if source}


def begin(writer: Writer, new: Collection[datetime]) -> None:
    """Prepare for storing new releases at these times.

    A release's claims are recognised by having no author. So earlier claims at these times that
    have none get an empty one, and will stay if the release is removed.
    """
    writer.changes_releases = True
    writer.releases.new.update(new)
    for some in batched(sorted(time for time in new if time <= writer.latest), 500):
        for table in (cset, confirmation):
            own = table.c.repo_id == REPO, table.c.time.in_(some), table.c.author.is_(None)
            # Even if it matches nothing, an update locks a gap that other repositories insert into.
            if old := writer.history.execute(sa.select(*table.c["hash", "time"]).where(*own)).all():
                writer.log_edits((row.hash, row.time) for row in old)
                writer.history.execute(sa.update(table).where(*own).values(author=""))


def record(writer: Writer, labels: Mapping[datetime, Label], *, complete: bool) -> list[str | None]:
    """Add or update the rows of releases whose claims have been stored. Returns their names."""
    history, importer = writer.history, writer.author or None
    period = dump.c.repo_id == REPO, dump.c.time.between(min(labels), max(labels))
    stored = {row.time: row._asdict() for row in history.execute(sa.select(dump).where(*period))}
    defaults: dict[str, Any] = {"repo_id": history.repo.id, "complete": False, "named": False}
    defaults |= {"name": None, "message": None, "source": None}
    defaults |= {"author": importer, "importer": importer}
    defaults |= {"checksum": None, "written": writer.recorded}
    rows: list[dict[str, Any]] = []
    for time, label in labels.items():
        writer.tallies.mention(time)
        known = stored.get(time) or {**defaults, "time": time}
        given = {
            "complete": complete,
            # Importing a file again must not take away the name that its release was given.
            "name": label.name if label.is_chosen or not known["named"] else None,
            "named": label.is_chosen,
            "message": label.message,
            "author": label.author,
            "source": label.source,
        }
        rows.append(known | {column: value for column, value in given.items() if value})
        if known["name"] not in (None, rows[-1]["name"]):
            writer.amend_release(Action.RENAMED, time)
    if changed := [row for row in rows if row != stored.get(row["time"])]:
        values = [{column.name: row[column.name] for column in dump.c} for row in changed]
        dialects.put(history.connection, dump, values)
        writer.log_edits((WHOLE_RELEASE, row["time"]) for row in changed)
    writer.claims += len(labels.keys() - stored.keys())
    return [row["name"] for row in rows]


def _select(history: History, query: sa.Select[*tuple[Any, ...]]) -> list[Release]:
    return [
        Release(time, complete, name, message, author, importer, Counts(*counts), checksum)
        for time, complete, name, message, author, importer, checksum, *counts in history.execute(
            query
        )
    ]


def _times_of(history: History, name: str) -> list[datetime]:
    """The times of the releases with this name, newest first.

    Names are compared again in Python, because MariaDB ignores case and accents.
    """
    storable = name.encode(errors="replace").decode()
    query = sa.select(dump.c.time, dump.c.name).order_by(dump.c.time.desc())
    rows = history.execute(query.where(dump.c.repo_id == REPO, dump.c.name == storable))
    return [time for time, found in rows if found == name]


def _suggestion(history: History, name: str) -> str:
    if removal := amendments.removal_of(history, name):
        return f" {removal}"
    names = list(dict.fromkeys(one.name for one in listed(history, limit=1000) if one.name))
    if alike := get_close_matches(name[:MAX_NAME], names, 3):
        return f" Did you mean {' or '.join(map(excerpt, alike))}?"
    return f" The latest: {', '.join(map(excerpt, names[:_EXAMPLES]))}." * bool(names)


def removal_hint(sentence: str, repo: object, time: datetime) -> str:
    return hint("remove_release", sentence, repo=str(repo), time=times.iso(time))
