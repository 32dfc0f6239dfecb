"""The jobs that keep the index up to date: following the change log, and refreshing."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

import sqlalchemy as sa

from app import times
from app.agenda import jobs, leases
from app.agenda.leases import Lease
from app.agenda.tables import job
from app.archive import changes, history, repos
from app.archive.changes import Cursor
from app.archive.repos import Repository
from app.archive.store import Archive
from app.archive.tables import change, ledger, repo
from app.db import dialects
from app.db.collisions import retried
from app.db.schema import Time
from app.discover import entities, ranking, rules, sameas, searchcopy, sources, state
from app.discover.state import IS_PUBLIC
from app.discover.tables import index_cursor, source

FOLLOW, REFRESH = "index-follow", "index-refresh"
PARTS = [f"index-part-{number}" for number in range(entities.PARTITIONS)]

_BATCH = 2000
_SHARE = 10  # batches of one repository, before the others get theirs
_REWOUND = {"reached": times.BEGINNING, "position": str(changes.START)}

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
    query = sa.select(job.c.kind, job.c.id).where(job.c.kind.in_([FOLLOW, REFRESH, *PARTS]))
    with archive.database.read() as connection:
        found = {row.kind: row.id for row in connection.execute(query)}
    if not found:
        with state.locked(archive.database) as connection:
            if connection.execute(query).first() is None:
                for kind in (FOLLOW, REFRESH, *PARTS):
                    jobs.schedule(connection, jobs.add(connection, kind, None), None)
        return job_ids(archive)
    return found


@retried
def watch(archive: Archive) -> None:
    """Make the follower due if there is something to follow. Workers call this all the time."""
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
    """When the oldest change that the index lacks was recorded."""
    reached = sa.func.coalesce(index_cursor.c.reached, sa.literal(times.BEGINNING, Time))
    unread = sa.select(sa.func.min(change.c.recorded)).where(
        change.c.repo_id == repo.c.id, change.c.recorded > reached
    )
    first = unread.correlate(repo, index_cursor).scalar_subquery()
    return min(filter(None, connection.scalars(_BEHIND.with_only_columns(first))), default=None)


def follow(archive: Archive, lease: Lease, update_entities: bool = True) -> None:
    database, numbers = archive.database, job_ids(archive)
    with database.read() as connection:
        gone, behind = list(connection.scalars(_GONE)), list(connection.scalars(_BEHIND))
    for repo_id in gone:
        _forget(archive, lease, repo_id)
    for repo_id in behind:
        for found in repos.matching(database, repo.c.id == repo_id, IS_PUBLIC):
            for _ in range(_SHARE):
                if not _follow_batch(archive, lease, found, update_entities):
                    break
    with state.locked(database) as connection:
        lease.finish(connection, None)
        _plan_refresh(archive, connection, numbers[REFRESH])
    if update_entities:
        searchcopy.of(archive).catch_up()


def _forget(archive: Archive, lease: Lease, repo_id: int) -> None:
    """If it turns public again meanwhile, its cursor is back at the start."""
    more = True
    while more:
        with state.locked(archive.database) as connection:
            lease.confirm(connection)
            own = index_cursor.c.repo_id == repo_id
            more = sources.forget(connection, repo_id, _BATCH)
            connection.execute(
                sa.update(index_cursor).where(own).values(_REWOUND)
                if more
                else sa.delete(index_cursor).where(own)
            )


def _follow_batch(
    archive: Archive, lease: Lease, target: Repository, update_entities: bool
) -> bool:
    """False once the end of the repository's log is reached."""
    # What is indexed depends on these, so a repository is read anew when one of them changes.
    own = {"repo_id": target.id, "trusted": target.trusted, "owner_id": target.owner_id}
    with history.reading(archive, target) as past:
        row = past.connection.execute(sa.select(index_cursor).filter_by(**own)).first()
        entries = changes.cursors(
            past, Cursor.parse(row.position) if row else changes.START, _BATCH
        )
        changed: dict[bytes, datetime] = {}
        for _, moment, key_hash in entries:
            changed[key_hash] = min(moment, changed.get(key_hash, moment))
        batch = sources.read(past, changed)
        more = len(entries) == _BATCH
        last = entries[-1] if more else changes.end(past)
    with state.locked(archive.database) as connection:
        lease.confirm(connection)
        touched = batch.store(connection)
        cursor = {"reached": times.just_before(last.recorded) if more else last.recorded}
        dialects.put(connection, index_cursor, [{**cursor, **own, "position": str(last)}])
    if update_entities:
        entities.update(archive.database, touched)
    return more


def _plan_refresh(archive: Archive, connection: sa.Connection, job_id: int) -> None:
    """Soon for a small index, at the set interval for a large one, at once after a withdrawal."""
    longest = archive.settings.index_refresh
    some = sa.select(source.c.id).limit(int(longest.total_seconds() * 50)).subquery()
    size = connection.scalar(sa.select(sa.func.count()).select_from(some)) or 0
    pause = min(longest, timedelta(seconds=2 + size / 50))
    now = dialects.clock(connection)
    planned = connection.execute(
        sa.select(job.c.due, job.c.leased_until).where(job.c.id == job_id)
    ).one()
    due = now if state.current(connection).is_tainted else now + pause
    if planned.due is None or due < planned.due or planned.leased_until > now:
        jobs.schedule(connection, job_id, due)


def refresh(archive: Archive, lease: Lease) -> None:
    """The three graphs that must fit in memory. Entities then follow, partition by partition."""
    database, numbers = archive.database, job_ids(archive)
    with database.read() as connection:
        withdrawn = state.current(connection).withdrawn
    for step in (sameas.refresh, ranking.refresh, rules.refresh):
        step(database)
    with state.locked(database) as connection:
        lease.finish(connection, None)
        state.update(connection, refreshing=withdrawn)
        for kind in PARTS:
            jobs.schedule(connection, numbers[kind], dialects.clock(connection))


def refresh_part(archive: Archive, lease: Lease, catch_up: bool = True) -> None:
    entities.refresh_partition(archive.database, PARTS.index(lease.kind))
    with state.locked(archive.database) as connection:
        lease.finish(connection, None)
        left = connection.scalar(
            sa.select(sa.func.count()).where(job.c.kind.in_(PARTS), job.c.due.is_not(None))
        )
        now = state.current(connection)
        if not left and now.refreshing > now.clean:
            # A search copy remembers the words of deleted documents, so each starts anew.
            state.update(connection, clean=now.refreshing, edition=state.new_number())
    if catch_up and not left:
        searchcopy.of(archive).catch_up()


HANDLERS: dict[str, Callable[[Archive, Lease], object]] = {
    FOLLOW: follow,
    REFRESH: refresh,
    **dict.fromkeys(PARTS, refresh_part),
}


def run_now(
    archive: Archive, *, rebuild: bool = False, tell: Callable[[str], None] = lambda _: None
) -> None:
    """Do all of it in this process. A rebuild goes piece by piece, so the index keeps answering."""
    database, numbers = archive.database, job_ids(archive)

    @retried
    def run(kind: str, work: Callable[[Archive, Lease], object]) -> None:
        with leases.taking(database, numbers[kind], archive.settings.job_lease) as lease:
            work(archive, lease)

    def rewind(archive: Archive, lease: Lease) -> None:
        with state.locked(database) as connection:
            connection.execute(sa.update(index_cursor).values(_REWOUND))
            state.update(connection, rules=0)
            lease.finish(connection, None)

    if rebuild:
        run(FOLLOW, rewind)
    tell("Reading sources")
    with database.read() as connection:
        goals = {row.repo_id: row.clock for row in connection.execute(sa.select(ledger))}
    while True:
        run(FOLLOW, partial(follow, update_entities=False))
        with database.read() as connection:  # only up to where we started, or it might never end
            lagging = connection.execute(_BEHIND.add_columns(index_cursor.c.reached)).all()
        if all(i not in goals or (reached and reached >= goals[i]) for i, reached in lagging):
            break
    tell("Consolidating, ranking and reasoning")
    run(REFRESH, refresh)
    for kind in PARTS:
        run(kind, partial(refresh_part, catch_up=False))
    tell("Writing the search index")
    if rebuild:
        with state.locked(database) as connection:
            state.update(connection, edition=state.new_number())
    searchcopy.of(archive).catch_up(wait=True)
