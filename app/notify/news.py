"""Finding what has been written to a repository since its followers were last notified.

This reads the change log, so no writer needs to know about notifications. A repository's
`announcer` row stores how far that log has been read (`reached`), the time of the latest state that
was announced (`covered`), and the releases that existed then.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from app import times
from app.agenda import jobs
from app.archive.read.change_log import Event
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.archive.storage.csets import REPO
from app.archive.storage.tables import change, dump
from app.archive.write import releases
from app.archive.write.releases import Release
from app.db.schema import instant, ticks
from app.notes import archived
from app.notify.tables import announcer, notification

Row = sa.Row[*tuple[Any, ...]]

JOB = "announce"
MAX_SINGLY = 10
_LATE = timedelta(days=1)


@dataclass(frozen=True)
class Item:
    """What one message is about."""

    event: str
    title: str
    period: archived.Period
    recorded: datetime
    release: Release | None = None
    """Set if the period's notes are exactly this release's notes."""


@dataclass(frozen=True)
class Unread:
    releases: dict[datetime, datetime]
    """Maps each release's time to when it was recorded."""
    pushes: list[tuple[datetime, datetime]]
    """Each push's time and when it was recorded, sorted by when it was recorded."""
    urgent: set[datetime]
    """The releases that are current news, as opposed to history that is being imported."""


def begin(history: History) -> None:
    """Call before adding a notification. For the first one, it marks all history as announced."""
    connection, repo_id = history.connection, history.repo.id
    if connection.scalar(sa.select(notification.c.id).filter_by(repo_id=repo_id).limit(1)):
        return
    if old := connection.scalar(sa.select(announcer.c.job_id).filter_by(repo_id=repo_id)):
        jobs.remove(connection, old)
    job_id = jobs.add(connection, JOB, repo_id)
    jobs.schedule(connection, job_id, None)
    row = {"repo_id": repo_id, "job_id": job_id, "recent": [], **position(history)}
    connection.execute(sa.insert(announcer).values(row))


def position(history: History) -> dict[str, object]:
    """The values of an `announcer` row after everything has been announced."""
    ledger = history.ledger()
    dumps = history.execute(sa.select(dump.c.time).where(dump.c.repo_id == REPO)).scalars()
    return {
        "releases": [ticks(time) for time in dumps],
        "reached": ledger.clock,
        "covered": _last_change(history, times.END),
        "reworks": ledger.reworks,
    }


def unread(history: History, row: Row) -> Unread:
    """The releases and pushes that have not been announced.

    A back-dated write also logs its effects on later revisions, which are not news. So a write
    counts at its earliest time, and not at all if it only took something back at that time.
    """
    logged = change.c.repo_id == REPO, change.c.recorded > row.reached
    is_stored = change.c.event < Event.ERASED.value
    is_dumped = change.c.time.in_(sa.select(dump.c.time).where(dump.c.repo_id == REPO))
    dumped = sa.select(change.c.time, sa.func.min(change.c.recorded)).group_by(change.c.time)
    touched = dict(history.execute(dumped.where(*logged, is_stored, is_dumped)).all())
    known = set(map(instant, row.releases))
    found = Unread({time: at for time, at in touched.items() if time not in known}, [], set())
    first = sa.func.min(change.c.time)
    writes = (
        sa.select(first, change.c.recorded)
        .where(*logged, change.c.event <= Event.ERASED.value)
        .group_by(change.c.recorded)
        .having(first == sa.func.min(sa.case((is_stored, change.c.time))))
    )
    for time, recorded in history.execute(writes.order_by(change.c.recorded)):
        if time in touched:
            found.releases[time] = recorded
        else:
            found.pushes.append((time, recorded))
    # A new tag may be on an old commit. Git history arrives in one write, so needs no rate limit.
    tagged = dump.c.repo_id == REPO, dump.c.time > row.covered, dump.c.source.is_not(None)
    found.urgent.update(history.execute(sa.select(dump.c.time).where(*tagged)).scalars())
    found.urgent.update(time for time, at in found.releases.items() if at - time < _LATE)
    found.urgent.intersection_update(found.releases)
    return found


def items(history: History, row: Row, found: Unread, *, singly: bool) -> list[Item]:
    """What to send messages about, in order of time.

    The periods after `covered` have no gaps and no overlaps.
    """
    covered, moments, listed = row.covered, sorted(found.releases), []
    if len(moments) > (MAX_SINGLY if singly else 1):
        start = covered if moments[-1] > covered else times.just_before(moments[0])
        period = archived.period(history, start, moments[-1])
        title = f"{len(moments):,} releases, up to {period.names[1]}"
        listed.append(Item("releases", title, period, max(found.releases.values())))
        covered = max(covered, moments[-1])
    else:
        known = set(map(instant, row.releases))
        for time in moments:
            listed.append(_release(history, time, found.releases[time], covered, time in known))
            covered = max(covered, time)
    if earlier := [one for one in found.pushes if one[0] <= row.covered]:
        start, end = times.just_before(min(earlier)[0]), max(earlier)[0]
        period = archived.period(history, start, end)
        listed.insert(0, Item("changes", "back-dated changes", period, earlier[-1][1]))
    if later := [one for one in found.pushes if one[0] > covered]:
        period = archived.period(history, covered, _last_change(history, times.END))
        listed.append(Item("changes", "changes", period, later[-1][1]))
    return listed


def _release(
    history: History, time: datetime, recorded: datetime, covered: datetime, is_known: bool
) -> Item:
    release = releases.at(history, time)
    period = archived.of_release(history, release)
    kind = "corrected " if is_known else "back-dated " if time < covered else ""
    title = f"{kind}release {period.names[1]}"
    if time > covered and _last_change(history, covered) != _last_change(history, period.start):
        # Pushes since the previous release have been announced, and this release may have undone
        # them.
        period = archived.period(history, covered, time)
        return Item("release", title, period, recorded)
    return Item("release", title, period, recorded, release)


def _last_change(history: History, time: datetime) -> datetime:
    return log_and_stats.changes_around(history, time)[0] or times.BEGINNING
