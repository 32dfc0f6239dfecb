"""Which writes have changed the state at a time since somebody read it."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read import amendments
from app.archive.read.amendments import Action, Amendment
from app.archive.read.change_log import Event
from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.csets import REPO, same_key, same_revision
from app.archive.storage.tables import change, cset, dump, hmap

_EXAMPLES = 5


@dataclass(frozen=True)
class Write:
    recorded: datetime
    time: datetime
    """The earliest that it concerned."""
    author: str | None
    message: str | None
    resources: int
    keys: list[str]
    """Some of them."""

    def as_json(self) -> dict[str, object]:
        own = {name: value for name, value in vars(self).items() if name != "time"}
        return {"datetime": times.iso(self.time), **own, "recorded": times.iso(self.recorded)}


def since(
    history: History, written: datetime, time: datetime, key: str | None, limit: int
) -> tuple[list[Amendment], list[Write]]:
    """The amendments and writes after `written` that concern `time`, newest first.

    A copy of the repository has the same amendments, but logs each write when it copies it. So the
    writes up to the one that brought `time` itself are left out.
    """
    own = [change.c.repo_id == REPO, change.c.event != Event.WITNESSED.value]
    own += [] if key is None else [change.c.hash == keys.hashed(key)]
    first = sa.select(sa.func.min(change.c.recorded)).where(*own, change.c.time == time)
    start = max(written, history.execute(first).scalar() or written)
    own += [change.c.recorded > start, change.c.time <= time]
    of_release = [] if key else amendments.of_release(history, time)
    found = [one for one in of_release if one.amended > written and one.action != Action.RENAMED]
    if found and not history.repo.origin:  # they tell exactly which writes changed the release
        own.append(change.c.recorded.in_([one.amended for one in found[:limit]]))
    found += amendments.since(history, written, time, key, limit)
    latest = sa.select(change.c.recorded, sa.func.count(change.c.hash.distinct())).where(*own)
    latest = latest.group_by(change.c.recorded).order_by(change.c.recorded.desc()).limit(limit)
    writes = [_write(history, own, *row) for row in history.execute(latest).all()]
    found.sort(key=lambda one: one.amended, reverse=True)
    return found[:limit], [one for one in writes if one]


def _write(
    history: History, conditions: list[sa.ColumnElement[bool]], recorded: datetime, count: int
) -> Write | None:
    """None for a write that has only erased, which its amendment tells of."""
    of_release = (dump.c.repo_id == change.c.repo_id) & (dump.c.time == change.c.time)
    query = (
        sa.select(
            change.c.time,
            sa.func.coalesce(cset.c.author, dump.c.author),
            sa.case((cset.c.author.is_(None), dump.c.message), else_=cset.c.message),
            hmap.c.key,
        )
        .join_from(change, cset, same_revision(cset, change))
        .join(hmap, same_key(hmap, change))
        .outerjoin(dump, of_release)
        .where(*conditions, change.c.recorded == recorded)
    )
    rows = history.execute(query.order_by(change.c.time).limit(_EXAMPLES)).all()
    if not rows:
        return None
    time, author, message, _ = rows[0]
    return Write(recorded, time, author or None, message, count, sorted({row[3] for row in rows}))
