"""Recording as deleted the documents that no URI leads to any more.

A visit is decisive if it returned a graph, or the status 404 or 410. An outage proves nothing, so a
URI counts as leading to wherever its last decisive visit led.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app.archive.storage import keys
from app.archive.write.writer import Writer
from app.batching import batched
from app.crawl import snapshots, visits
from app.crawl.tables import snapshot, visit

_BATCH = 500
_IS_DECISIVE = visit.c.md5.is_not(None) | visit.c.status.in_(visits.GONE)
_KEY = sa.func.coalesce(visit.c.target, visit.c.url)


class _Destination(NamedTuple):
    """Where a URI led in one decisive visit."""

    hash: bytes
    """The hash of the URI."""
    key: str
    md5: bytes | None
    snapshot_id: int


def after_run(writer: Writer, snapshot_id: int) -> None:
    """End the keys that no URI leads to after this run.

    Open and cancelled runs are considered too, since their documents are in the archive.
    """
    runs = snapshots.matching(
        writer.history.connection, snapshot.c.repo_id == writer.history.repo.id
    )
    _end_keys(writer, writer.now, snapshot_id, [run.id for run in runs if run.id != snapshot_id])


def after_import(writer: Writer, snapshot_id: int) -> None:
    """End the keys that no URI leads to after this imported snapshot.

    Snapshots can be imported in any order, so a later one may now turn out to have ended a key.
    """
    connection = writer.history.connection
    series = snapshots.series(connection, writer.history.repo.id)
    ids = [run.id for run in series]
    position = ids.index(snapshot_id)
    affected = {snapshot_id}
    if later := ids[position + 1 :]:
        own = sa.select(visit.c.hash).filter_by(snapshot_id=snapshot_id).where(_IS_DECISIVE)
        following = _first_destinations(connection, list(connection.scalars(own)), later)
        affected |= {destination.snapshot_id for destination in following}
    for number, run in enumerate(series):
        if run.id in affected:
            _end_keys(writer, _time_of(run), run.id, ids[:number][::-1])


def _time_of(run: snapshots.Snapshot) -> datetime:
    return run.finished if run.crawl_id and run.finished else run.time


def _end_keys(writer: Writer, time: datetime, snapshot_id: int, earlier: list[int]) -> None:
    """End the keys that URIs led to in `earlier` snapshots (newest first), but no longer do."""
    connection = writer.history.connection
    if not earlier:
        return
    abandoned: dict[str, set[bytes]] = defaultdict(set)
    revisited = set()  # URIs that used to give a graph, and have now answered differently
    for destination in _first_destinations(
        connection, _changed(connection, snapshot_id, earlier[0]), earlier
    ):
        if destination.md5:
            abandoned[destination.key].add(destination.md5)
            revisited.add(destination.hash)
    if not abandoned:
        return
    for destination in _first_destinations(
        connection, _leading_to(writer, abandoned), [snapshot_id, *earlier]
    ):
        if destination.md5 and (
            destination.snapshot_id == snapshot_id or keys.hashed(destination.key) not in revisited
        ):
            abandoned.pop(destination.key, None)
    for batch in batched(abandoned, _BATCH):
        # If someone else has written to the key since, the crawl must not end it.
        states = zip(batch, writer.history.states(batch, time), strict=True)
        ended = [key for key, state in states if abandoned[key] & visits.md5s_of(state)]
        if ended:
            writer.record(time, [(key, None) for key in ended])


def _changed(connection: sa.Connection, snapshot_id: int, previous_id: int) -> list[bytes]:
    """The URIs with a decisive visit, except those with the same result in the snapshot before."""
    before = visit.alias("before")
    same = sa.exists().where(
        before.c.snapshot_id == previous_id,
        before.c.hash == visit.c.hash,
        before.c.status == visit.c.status,
        before.c.target.is_not_distinct_from(visit.c.target),
        before.c.md5.is_not(None) | before.c.status.in_(visits.GONE),
    )
    query = sa.select(visit.c.hash).where(visit.c.snapshot_id == snapshot_id, _IS_DECISIVE, ~same)
    return list(connection.scalars(query))


def _leading_to(writer: Writer, wanted: Collection[str]) -> set[bytes]:
    """The URIs that may ever have led to one of these keys."""
    query = sa.select(visit.c.hash, visit.c.target).join_from(snapshot, visit).distinct()
    redirected = query.where(
        snapshot.c.repo_id == writer.history.repo.id,
        visit.c.target.is_not(None),
        visit.c.md5.is_not(None),
    )
    rows = writer.history.connection.execute(redirected)
    return {uri for uri, target in rows if target in wanted} | set(map(keys.hashed, wanted))


def _first_destinations(
    connection: sa.Connection, uris: Collection[bytes], snapshot_ids: Sequence[int]
) -> Iterator[_Destination]:
    """Each URI's decisive visit in the first of the snapshots that has one."""
    query = sa.select(visit.c.hash, _KEY, visit.c.md5, visit.c.snapshot_id).where(_IS_DECISIVE)
    pending = set(uris)
    for snapshot_id in snapshot_ids:
        for batch in batched(list(pending), _BATCH):
            found = query.where(visit.c.snapshot_id == snapshot_id, visit.c.hash.in_(batch))
            for row in connection.execute(found).all():
                pending.remove(row.hash)
                yield _Destination(*row)
