"""Releases: the dumps that were imported, each at its instant and under its name."""

from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches
from typing import Any

import sqlalchemy as sa

from app import times
from app.archive import amendments
from app.archive.csets import REPO
from app.archive.history import History, reading
from app.archive.repos import Repository
from app.archive.store import Archive
from app.archive.tables import COUNTERS, MAX_MESSAGE, MAX_NAME, confirmation, cset, dump, tally
from app.archive.tallies import Counts
from app.archive.writer import Writer, writing
from app.errors import Conflict, Invalid, NotFound, excerpt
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
    """Who stored it here. Unlike its author, that cannot be chosen."""
    counts: Counts
    """Against what holds just before it."""

    def __str__(self) -> str:
        return (
            f"{excerpt(self.name)} of {times.iso(self.time)}" if self.name else times.iso(self.time)
        )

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
    """The name is not merely that of a file."""
    message: str | None = None
    author: str | None = None


_SAME_INSTANT = sa.and_(
    tally.c.repo_id == dump.c.repo_id, tally.c.daily == sa.false(), tally.c.time == dump.c.time
)
_ALL = (
    sa.select(*dump.c["time", "complete", "name", "message", "author", "importer"])
    .add_columns(*(sa.func.coalesce(tally.c[name], 0) for name in COUNTERS))
    .outerjoin(tally, _SAME_INSTANT)
    .where(dump.c.repo_id == REPO)
)


def listed(
    history: History, until: datetime = times.END, limit: int | None = None
) -> list[Release]:
    """Newest first."""
    query = _ALL.where(dump.c.time <= until).order_by(dump.c.time.desc())
    return _found(history, query.limit(limit))


def following(history: History, time: datetime) -> Release | None:
    query = _ALL.where(dump.c.time > time).order_by(dump.c.time).limit(1)
    return next(iter(_found(history, query)), None)


def moments(history: History, first: datetime, last: datetime) -> dict[datetime, bool]:
    """Whether each release of a period is complete, in order. The next complete one follows."""
    query = sa.select(dump.c.time, dump.c.complete).where(dump.c.repo_id == REPO)
    within = query.where(dump.c.time.between(first, last)).order_by(dump.c.time)
    after = query.where(dump.c.time > last, dump.c.complete).order_by(dump.c.time).limit(1)
    return {time: complete for one in (within, after) for time, complete in history.execute(one)}


def find(history: History, time: datetime) -> Release | None:
    return next(iter(_found(history, _ALL.where(dump.c.time == time))), None)


def at(history: History, time: datetime) -> Release:
    """The release at exactly `time`. What is done to one must never hit its neighbour."""
    if found := find(history, time):
        return found
    nearest = [*listed(history, time, 1), *filter(None, [following(history, time)])]
    hint = f" Nearest: {' and '.join(map(str, nearest))}." * bool(nearest)
    raise NotFound(f"{history.repo} has no release at exactly {times.iso(time)}.{hint}")


def is_name(text: str) -> bool:
    """Whether `text`, given for a time, names a release."""
    return text.lstrip().startswith("@")


def read_time(archive: Archive, repo: Repository, text: str) -> datetime:
    """`times.parse_read_time`, which also takes `@NAME`."""
    return instant(archive, repo, text) if is_name(text) else times.parse_read_time(text)


def instant(archive: Archive, repo: Repository, text: str) -> datetime:
    """What `@NAME` stands for."""
    name = text.lstrip().removeprefix("@")
    with reading(archive, repo) as history:
        found = _times_of(history, name)
        if not found:
            raise NotFound(f"{repo} has no release named {excerpt(name)}.{_hint(history, name)}")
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


def edit(
    archive: Archive,
    repo: Repository,
    time: datetime,
    *,
    name: str | None = None,
    message: str | None = None,
) -> Release:
    """Change what is given. An empty message removes it."""
    changes: dict[str, object] = {}
    if message is not None:
        changes["message"] = one_line(message, "The message", MAX_MESSAGE) or None
    with writing(archive, repo) as writer:
        history = writer.history
        at(history, time)
        if name is not None:
            check_free(history, name := clean_name(name), time)
            changes |= {"name": name, "named": True}
        if changes:
            history.execute(sa.update(dump).where(*_own(dump, time)).values(changes))
        return at(history, time)


def begin(writer: Writer, time: datetime) -> None:
    """Make room for a release's claims, which are known by having no author."""
    writer.changes_releases = True
    if time <= writer.latest and find(writer.history, time) is None:
        for table in (cset, confirmation):
            older = sa.update(table).where(*_own(table, time), table.c.author.is_(None))
            writer.history.execute(older.values(author=""))


def record(writer: Writer, time: datetime, label: Label, *, complete: bool) -> str | None:
    """Note a release whose claims have been recorded, or add to it. Returns its name."""
    history, importer = writer.history, writer.author or None
    writer.tallies.mention(time)
    writer.latest = max(writer.latest, time)
    own = sa.select(dump.c.name, dump.c.named).where(*_own(dump, time))
    if (known := history.execute(own).first()) is None:
        row = {"repo_id": history.repo.id, "time": time, "complete": complete}
        history.connection.execute(
            sa.insert(dump).values(**row, author=importer, importer=importer)
        )
        writer.claims += 1
    # Importing a file again must not take away the name that someone has given its release.
    name = label.name if label.is_chosen or not (known and known.named) else None
    given = {
        "complete": complete,
        "name": name,
        "named": label.is_chosen,
        "message": label.message,
        "author": label.author,
    }
    if changes := {column: value for column, value in given.items() if value}:
        history.execute(sa.update(dump).where(*_own(dump, time)).values(changes))
    return name or (known.name if known else None)


def _own(table: sa.Table, time: datetime) -> tuple[sa.ColumnElement[bool], ...]:
    return table.c.repo_id == REPO, table.c.time == time


def _found(history: History, query: sa.Select[*tuple[Any, ...]]) -> list[Release]:
    size = len(COUNTERS)
    return [Release(*row[:-size], counts=Counts(*row[-size:])) for row in history.execute(query)]  # type: ignore[misc]


def _times_of(history: History, name: str) -> list[datetime]:
    """Newest first. Names are compared here too, since MariaDB ignores case and accents."""
    storable = name.encode(errors="replace").decode()
    query = sa.select(dump.c.time, dump.c.name).where(
        dump.c.repo_id == REPO, dump.c.name == storable
    )
    return [
        time for time, found in history.execute(query.order_by(dump.c.time.desc())) if found == name
    ]


def _hint(history: History, name: str) -> str:
    names = list(dict.fromkeys(one.name for one in listed(history, limit=1000) if one.name))
    if removal := amendments.removal_of(history, name):
        return f" {removal}"
    if alike := get_close_matches(name[:MAX_NAME], names, 3):
        return f" Did you mean {' or '.join(map(excerpt, alike))}?"
    return f" The latest: {', '.join(map(excerpt, names[:_EXAMPLES]))}." * bool(names)
