"""Totals over the repositories that a user may read, and which of them changed last."""

from collections.abc import Collection
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.accounts.access import Actor, membership
from app.archive.reports.log_and_stats import HAS_CHANGE
from app.archive.storage.tables import dump, ledger, repo, tally
from app.db.database import Database


class Holdings(NamedTuple):
    repositories: int
    releases: int
    since: datetime | None
    """The oldest moment that is archived."""


class Size(NamedTuple):
    resources: int
    releases: int


def _readable(actor: Actor | None, *columns: sa.ColumnElement[Any]) -> sa.Select[*tuple[Any, ...]]:
    """Select from the repositories that `actor` may read. The join leaves out deleted ones."""
    live = repo.join(ledger, ledger.c.repo_id == repo.c.id)
    return sa.select(*columns).select_from(live).where(~repo.c.private | membership(repo, actor))


def _time_of_change(order: sa.ColumnElement[Any]) -> sa.ScalarSelect[datetime]:
    """A subquery for the time of a repository's first or last change. It takes one index seek."""
    own = tally.c.repo_id == repo.c.id, tally.c.daily == sa.false(), HAS_CHANGE
    return sa.select(tally.c.time).where(*own).order_by(order).limit(1).scalar_subquery()


_RELEASES = sa.select(sa.func.count()).where(dump.c.repo_id == repo.c.id).scalar_subquery()


def holdings(database: Database, actor: Actor | None) -> Holdings:
    first_change = _time_of_change(tally.c.time.asc())
    figures = sa.func.count(), sa.func.sum(_RELEASES), sa.func.min(first_change)
    with database.read() as connection:
        count, releases, since = connection.execute(_readable(actor, *figures)).one()
    return Holdings(count, int(releases or 0), since)


def last_changed(database: Database, actor: Actor | None, limit: int) -> list[int]:
    """The ids of repositories, by the time of their latest change, newest first."""
    latest = _time_of_change(tally.c.time.desc()).label("latest")
    query = _readable(actor, repo.c.id, latest).order_by(latest.desc()).limit(limit)
    return [repo_id for repo_id, time in database.rows(query) if time]


def sizes(database: Database, repo_ids: Collection[int]) -> dict[int, Size]:
    days = tally.c.repo_id == repo.c.id, tally.c.daily == sa.true()
    alive = sa.select(sa.func.sum(tally.c.created - tally.c.deleted)).where(*days)
    query = sa.select(repo.c.id, alive.scalar_subquery(), _RELEASES).where(repo.c.id.in_(repo_ids))
    rows = database.rows(query)
    return {repo_id: Size(int(count or 0), releases) for repo_id, count, releases in rows}
