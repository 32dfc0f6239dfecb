"""Statistics on how a repository's snapshots changed: those of the DyLDO paper, and two more.

Each is one GROUP BY over `visit` with joins on its primary key, so its cost is linear in the number
of visits.
"""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app import times
from app.crawl.snapshots import DONE
from app.crawl.tables import snapshot, visit
from app.crawl.visits import CODES, GONE, PERMANENT
from app.errors import Invalid
from app.fetch.outcomes import Outcome
from app.fetch.tables import observation

Row = dict[str, Any]

_DEAD = (*GONE, CODES[Outcome.UNKNOWN_HOST])


def _count(condition: sa.ColumnElement[bool]) -> sa.ColumnElement[int]:
    return sa.cast(sa.func.sum(sa.case((condition, 1), else_=0)), sa.Integer)


def _finished(repo_id: int) -> tuple[sa.ColumnElement[bool], ...]:
    return snapshot.c.repo_id == repo_id, snapshot.c.state == DONE


def _with_previous(repo_id: int, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
    """Select `columns` and a count of `changes`.

    As in the paper, only responses with status 200 in adjacent snapshots are compared.
    """
    before = visit.alias("before")
    adjacent = sa.and_(
        before.c.snapshot_id == snapshot.c.previous_id, before.c.hash == visit.c.hash
    )
    changed = sa.and_(visit.c.status == 200, before.c.status == 200, visit.c.md5 != before.c.md5)
    joined = snapshot.join(visit).outerjoin(before, adjacent)
    return (
        sa.select(*columns, _count(changed).label("changes"))
        .select_from(joined)
        .where(*_finished(repo_id))
    )


def _histogram(values: sa.Subquery, name: str) -> sa.Select[*tuple[Any, ...]]:
    value = values.c[name]
    return sa.select(value, sa.func.count().label("uris")).group_by(value).order_by(value)


def availability(repo_id: int) -> sa.Select[*tuple[Any, ...]]:
    each = sa.select(_count(visit.c.status == 200).label("snapshots")).join_from(snapshot, visit)
    return _histogram(
        each.where(*_finished(repo_id)).group_by(visit.c.hash).subquery(), "snapshots"
    )


def statuses(repo_id: int) -> sa.Select[*tuple[Any, ...]]:
    classes = [
        _count(visit.c.status.between(n * 100, n * 100 + 99)).label(f"{n}xx") for n in range(1, 8)
    ]
    query = sa.select(snapshot.c.id.label("snapshot"), snapshot.c.time.label("datetime"), *classes)
    grouped = (
        query.join_from(snapshot, visit)
        .where(*_finished(repo_id))
        .group_by(snapshot.c.id, snapshot.c.time)
    )
    return grouped.order_by(snapshot.c.time, snapshot.c.id)


def changes(repo_id: int) -> sa.Select[*tuple[Any, ...]]:
    return _histogram(_with_previous(repo_id).group_by(visit.c.hash).subquery(), "changes")


def domains(repo_id: int) -> sa.Select[*tuple[Any, ...]]:
    uris = sa.func.count(visit.c.hash.distinct()).label("uris")
    counts = sa.func.count().label("observations"), _count(visit.c.status == 200).label("available")
    query = _with_previous(
        repo_id, visit.c.domain, uris, *counts, sa.func.count(visit.c.md5).label("documents")
    )
    return query.group_by(visit.c.domain).order_by(uris.desc(), visit.c.domain)


def dead_and_moved(repo_id: int) -> sa.Select[*tuple[Any, ...]]:
    """The dead and moved URIs of the latest snapshot, with when each was last available."""
    newest = (snapshot.c.time.desc(), snapshot.c.id.desc())
    latest = sa.select(snapshot.c.id).where(*_finished(repo_id)).order_by(*newest).limit(1)
    other = visit.alias("other")
    same = (
        other.c.snapshot_id == snapshot.c.id,
        other.c.hash == visit.c.hash,
        other.c.status == 200,
    )
    last_available = sa.select(sa.func.max(snapshot.c.time)).where(*_finished(repo_id), *same)
    is_dead = visit.c.status.in_(_DEAD)
    is_moved = visit.c.moved | visit.c.status.in_(PERMANENT)
    return (
        sa.select(
            visit.c.url.label("uri"),
            sa.case((is_dead, "dead"), else_="moved").label("state"),
            visit.c.status,
            visit.c.target,
            last_available.correlate(visit).scalar_subquery().label("last_available"),
        )
        .where(visit.c.snapshot_id == latest.scalar_subquery(), is_dead | is_moved)
        .order_by(visit.c.domain, visit.c.url, visit.c.hash)
    )


TABLES: dict[str, Callable[[int], sa.Select[*tuple[Any, ...]]]] = {
    table.__name__: table for table in (availability, statuses, changes, domains, dead_and_moved)
}


def columns(name: str) -> list[str]:
    if name not in TABLES:
        raise Invalid(f"The table must be one of {', '.join(TABLES)}.")
    return list(TABLES[name](0).selected_columns.keys())


def rows(
    connection: sa.Connection, repo_id: int, name: str, limit: int | None = None
) -> Iterator[Row]:
    query = TABLES[name](repo_id).limit(limit).execution_options(yield_per=1000)
    if TABLES[name] is dead_and_moved:
        chain = sa.select(observation.c.chain).where(observation.c.id == visit.c.observation_id)
        query = query.add_columns(chain.correlate(visit).scalar_subquery().label("chain"))
    for row in connection.execute(query).mappings():
        shown = {
            key: times.iso(value) if isinstance(value, datetime) else value
            for key, value in row.items()
        }
        if shown.pop("chain", None) and row["state"] == "moved":
            shown["target"] = _new_address(row["chain"])
        yield shown


def _new_address(chain: list[Row]) -> str | None:
    """The URL at which the permanent redirects end. A 303 from there leads to another resource."""
    for hop in chain:
        if hop["status"] not in (*PERMANENT, 429, 503):  # 429 and 503 are retried
            return str(hop["url"])
    return str(chain[-1]["url"]) if chain[-1]["status"] not in PERMANENT else None
