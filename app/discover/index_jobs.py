"""The jobs that keep the discovery index up to date.

The follow job reads the change log and indexes the keys that changed. The refresh job recomputes
owl:sameAs classes, ranks and rules. The part jobs then update the entities, one partition each.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from itertools import takewhile

import sqlalchemy as sa

from app import parallel, times
from app.agenda import jobs, leases
from app.agenda.leases import Lease
from app.agenda.tables import job
from app.archive.read import change_log, history
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import change, ledger, repo
from app.batching import batched
from app.db import dialects
from app.db.collisions import retried
from app.db.schema import Time
from app.discover.analysis import entities, pagerank, rule_store, sameas
from app.discover.fulltext import tantivy_index
from app.discover.index import sources, state
from app.discover.index.state import IS_PUBLIC
from app.discover.index.tables import index_cursor, source
from config import Settings

FOLLOW, REFRESH = "index-follow", "index-refresh"
PARTS = [f"index-part-{number}" for number in range(entities.PARTITIONS)]

_BATCH = 2000
_SHARE = 20_000  # keys indexed from one repository before moving on to the next
_LOOK_AHEAD = 200_000  # change log entries read at once
_PARALLEL_FROM = 8  # batches
_REWOUND = {"reached": times.BEGINNING, "position": str(change_log.START)}

_OWN = index_cursor.c.repo_id == repo.c.id
_BEHIND = (
    sa.select(repo.c.id)
    .join(ledger, ledger.c.repo_id == repo.c.id)
    .outerjoin(index_cursor, _OWN)
    .where(IS_PUBLIC, ledger.c.writes > 0)
    .where(
        index_cursor.c.repo_id.is_(None)
        | (index_cursor.c.reached < ledger.c.clock)
        | (index_cursor.c.trusted != repo.c.trusted)
        | index_cursor.c.owner_id.is_distinct_from(repo.c.owner_id)
    )
)
_GONE = sa.select(index_cursor.c.repo_id).where(~sa.exists().where(_OWN, IS_PUBLIC))


def job_ids(archive: Archive) -> dict[str, int]:
    """The id of each index job, by kind. The jobs are created on first use."""
    query = sa.select(job.c.kind, job.c.id).where(job.c.kind.in_([FOLLOW, REFRESH, *PARTS]))
    found = {row.kind: row.id for row in archive.database.rows(query)}
    if not found:
        with state.locked(archive.database) as connection:
            if connection.execute(query).first() is None:
                for kind in (FOLLOW, REFRESH, *PARTS):
                    jobs.schedule(connection, jobs.add(connection, kind, None), None)
        return job_ids(archive)
    return found


@retried
def watch(archive: Archive) -> None:
    """Make the follow job due if there is work for it. Workers call this on every tick."""
    busy = sa.select(job.c.id).where(job.c.kind.in_([REFRESH, *PARTS]), job.c.due.is_not(None))
    with archive.database.read() as connection:
        has_work = any(connection.scalar(query.limit(1)) for query in (_BEHIND, _GONE))
        has_work |= state.current(connection).is_tainted and not connection.scalar(busy.limit(1))
        is_due = has_work and connection.scalar(sa.select(job.c.due).where(job.c.kind == FOLLOW))
    if has_work and not is_due:
        number = job_ids(archive)[FOLLOW]
        with archive.database.write() as connection:
            jobs.schedule(connection, number, dialects.clock(connection))


def oldest_unread(connection: sa.Connection) -> datetime | None:
    """When the oldest change that is not yet indexed was recorded."""
    reached = sa.func.coalesce(index_cursor.c.reached, sa.literal(times.BEGINNING, Time))
    unread = sa.select(sa.func.min(change.c.recorded)).where(
        change.c.repo_id == repo.c.id, change.c.recorded > reached
    )
    first = unread.correlate(repo, index_cursor).scalar_subquery()
    return min(filter(None, connection.scalars(_BEHIND.with_only_columns(first))), default=None)


def follow(archive: Archive, lease: Lease, update_entities: bool = True) -> None:
    database, numbers = archive.database, job_ids(archive)
    is_new = database.scalar(sa.select(index_cursor.c.repo_id).limit(1)) is None
    if is_new:  # an upgrade may have dropped the last index
        database.shrink()
    with database.read() as connection:
        gone, behind = list(connection.scalars(_GONE)), list(connection.scalars(_BEHIND))
    for repo_id in gone:
        _forget(archive, lease, repo_id)
    for repo_id in behind:
        for found in repos.matching(database, repo.c.id == repo_id, IS_PUBLIC):
            _follow_batch(archive, lease, found, update_entities)
    with state.locked(database) as connection:
        lease.finish(connection, None)
        _plan_refresh(archive, connection, numbers[REFRESH])
    if update_entities:
        tantivy_index.of(archive).catch_up()


def _forget(archive: Archive, lease: Lease, repo_id: int) -> None:
    """Remove a repository that is no longer public from the index, batch by batch.

    Its cursor is rewound meanwhile, so if it turns public again it is read from the start.
    """
    # If the cause is that its owner was disabled, no withdrawal has been recorded yet.
    with archive.database.write() as connection:
        for found in repos.including_deleted(connection, repo.c.id == repo_id, repo.c.discoverable):
            repos.withdraw(connection, found)
    more = True
    while more:
        with state.locked(archive.database) as connection:
            lease.confirm(connection)
            own = index_cursor.c.repo_id == repo_id
            more = sources.forget(connection, repo_id, _BATCH)
            step = sa.update(index_cursor).values(_REWOUND) if more else sa.delete(index_cursor)
            connection.execute(step.where(own))


def _follow_batch(
    archive: Archive, lease: Lease, target: repos.Repository, update_entities: bool
) -> None:
    limit = _SHARE if update_entities else _LOOK_AHEAD
    # What is indexed depends on these values, so if one changes, the repository is read again.
    own = {"repo_id": target.id, "trusted": target.trusted, "owner_id": target.owner_id}
    with history.reading(archive, target) as past:
        row = past.connection.execute(sa.select(index_cursor).filter_by(**own)).first()
        entries = change_log.cursors(
            past, change_log.Cursor.parse(row.position) if row else change_log.START, _LOOK_AHEAD
        )
        changed: dict[bytes, datetime] = {}
        taken = 0
        # A key with many revisions is read once for all of them.
        for _, moment, key_hash in takewhile(lambda one: len(changed) < limit, entries):
            changed[key_hash], taken = min(moment, changed.get(key_hash, moment)), taken + 1
        more = taken < len(entries) or len(entries) == _LOOK_AHEAD
        last = entries[taken - 1] if more else change_log.end(past)
    # Create the cursor first, so that `_GONE` finds the repository if it disappears meanwhile.
    if row is None:
        _move_cursor(archive, lease, own | _REWOUND)
    work = _Work(archive.settings, lease, target, update_entities)
    tasks = [dict(some) for some in batched(sorted(changed.items()), _BATCH)]
    if len(tasks) < _PARALLEL_FROM:
        for task in tasks:
            work.run(archive, task)
    else:
        deque(parallel.in_processes(work.run_in_subprocess, tasks, [], archive.database.close), 0)
    reached = times.just_before(last.recorded) if more else last.recorded
    _move_cursor(archive, lease, own | {"reached": reached, "position": str(last)})


def _move_cursor(archive: Archive, lease: Lease, row: Mapping[str, object]) -> None:
    with state.locked(archive.database) as connection:
        lease.confirm(connection)
        dialects.put(connection, index_cursor, [row])


@dataclass(frozen=True)
class _Work:
    """Indexes batches of keys. Running a batch twice, as after a crash, gives the same result."""

    settings: Settings
    lease: Lease
    target: repos.Repository
    update_entities: bool

    def run(self, archive: Archive, changed: dict[bytes, datetime]) -> None:
        with history.reading(archive, self.target) as past:
            batch = sources.read(past, changed)
        with state.locked(archive.database) as connection:
            self.lease.confirm(connection)
            touched = batch.store(connection)
        if self.update_entities:
            entities.update(archive, touched)

    def run_in_subprocess(self, changed: dict[bytes, datetime]) -> None:
        with Archive(self.settings, is_migrated=True) as archive:
            self.run(archive, changed)


def _sources_up_to(connection: sa.Connection, limit: int) -> int:
    some = sa.select(source.c.id).limit(limit).subquery()
    return connection.scalar(sa.select(sa.func.count()).select_from(some)) or 0


def _plan_refresh(archive: Archive, connection: sa.Connection, job_id: int) -> None:
    """Schedule the next refresh.

    It is due soon for a small index, after the configured interval for a large one, and at once
    after a withdrawal.
    """
    longest = archive.settings.index_refresh
    size = _sources_up_to(connection, int(longest.total_seconds() * 50))
    pause = min(longest, timedelta(seconds=2 + size / 50))
    now = dialects.clock(connection)
    planned = connection.execute(
        sa.select(job.c.due, job.c.leased_until).where(job.c.id == job_id)
    ).one()
    due = now if state.current(connection).is_tainted else now + pause
    if planned.due is None or due < planned.due or planned.leased_until > now:
        jobs.schedule(connection, job_id, due)


def refresh(archive: Archive, lease: Lease) -> None:
    """Recompute the sameAs graph, the domain ranks and the T-Box, which must fit in memory.

    The part jobs are then scheduled to update the entities.
    """
    database, numbers = archive.database, job_ids(archive)
    with database.read() as connection:
        withdrawn = state.current(connection).withdrawn
    sameas.refresh(archive)
    pagerank.refresh(database)
    rule_store.refresh(database)
    with state.locked(database) as connection:
        lease.finish(connection, None)
        state.update(connection, refreshing=withdrawn)
        for kind in PARTS:
            jobs.schedule(connection, numbers[kind], dialects.clock(connection))


def refresh_part(archive: Archive, lease: Lease, catch_up: bool = True) -> None:
    entities.refresh_partition(archive, PARTS.index(lease.kind))
    with state.locked(archive.database) as connection:
        lease.finish(connection, None)
        left = connection.scalar(
            sa.select(sa.func.count()).where(job.c.kind.in_(PARTS), job.c.due.is_not(None))
        )
        now = state.current(connection)
        if not left and now.refreshing > now.clean:
            # Tantivy remembers the words of deleted documents, so each host rebuilds its index.
            state.update(connection, clean=now.refreshing, edition=state.new_number())
    if catch_up and not left:
        tantivy_index.of(archive).catch_up()


HANDLERS: dict[str, Callable[[Archive, Lease], object]] = {
    FOLLOW: follow,
    REFRESH: refresh,
    **dict.fromkeys(PARTS, refresh_part),
}


@retried
def _run(archive: Archive, kind: str, work: Callable[[Archive, Lease], object]) -> None:
    number = job_ids(archive)[kind]
    with leases.taking(archive.database, number, archive.settings.job_lease) as lease:
        work(archive, lease)


def _run_part(settings: Settings, kind: str) -> None:
    with Archive(settings, is_migrated=True) as archive:
        _run(archive, kind, partial(refresh_part, catch_up=False))


def run_now(
    archive: Archive, *, rebuild: bool = False, tell: Callable[[str], None] = lambda _: None
) -> None:
    """Run all index jobs now, without a worker.

    A rebuild replaces the index piece by piece, so the index keeps answering.
    """
    database = archive.database
    run = partial(_run, archive)

    def rewind(archive: Archive, lease: Lease) -> None:
        with state.locked(database) as connection:
            connection.execute(sa.update(index_cursor).values(_REWOUND))
            state.update(connection, rules=0)
            lease.finish(connection, None)

    if rebuild:
        run(FOLLOW, rewind)
    tell("Reading sources")
    goals = {row.repo_id: row.clock for row in database.rows(sa.select(ledger))}
    while True:
        run(FOLLOW, partial(follow, update_entities=False))
        # Stop at the clocks that we started with, or constant writes would keep this going.
        lagging = database.rows(_BEHIND.add_columns(index_cursor.c.reached))
        if all(i not in goals or (reached and reached >= goals[i]) for i, reached in lagging):
            break
    tell("Consolidating, ranking and reasoning")
    run(REFRESH, refresh)
    with database.read() as connection:
        is_large = _sources_up_to(connection, _SHARE) == _SHARE
    if is_large:
        work = partial(_run_part, archive.settings)
        parts = parallel.in_processes(work, PARTS, [], database.close)
        if rebuild:  # a rebuild ends by writing a new search index anyway
            deque(parts, 0)
        else:
            tantivy_index.of(archive).catch_up_during(parts)
    for kind in () if is_large else PARTS:
        run(kind, partial(refresh_part, catch_up=False))
    tell("Writing the search index")
    if rebuild:
        with state.locked(database) as connection:
            state.update(connection, edition=state.new_number())
    tantivy_index.of(archive).catch_up(wait=True)
    tantivy_index.of(archive).check_fits()
