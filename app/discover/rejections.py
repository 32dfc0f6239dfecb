"""owl:sameAs links that the operator has rejected. They are ignored in every source."""

import sqlalchemy as sa

from app import times
from app.agenda import jobs
from app.archive.storage.archive import Archive
from app.db import dialects
from app.db.collisions import retried
from app.discover import index_jobs
from app.discover.index import ids, state
from app.discover.index.tables import link, rejected_link, same_link
from app.errors import NotFound, excerpt


@retried
def reject(archive: Archive, uri: str, other: str) -> None:
    """Reject the link. This takes effect with the next refresh, which is made due now."""
    ends = {"term": ids.of(uri), "other": ids.of(other)}
    queries = (sa.select(table.c.term).filter_by(**ends) for table in (same_link, link))
    refresh = index_jobs.job_ids(archive)[index_jobs.REFRESH]
    with state.locked(archive.database) as connection:
        if not any(connection.execute(query).first() for query in queries):
            raise NotFound(
                f"No source links {excerpt(uri)} and {excerpt(other)} directly. The entity's page "
                "says to which IRI each alias was linked."
            )
        rows = [
            {"term": ids.of(a), "other": ids.of(b), "uri": a, "other_uri": b, "time": times.now()}
            for a, b in ((uri, other), (other, uri))
        ]
        dialects.put(connection, rejected_link, rows)
        jobs.schedule(connection, refresh, dialects.clock(connection))


@retried
def allow(archive: Archive, uri: str, other: str) -> None:
    ends, refresh = (ids.of(uri), ids.of(other)), index_jobs.job_ids(archive)[index_jobs.REFRESH]
    own = rejected_link.c.term.in_(ends), rejected_link.c.other.in_(ends)
    with state.locked(archive.database) as connection:
        if not connection.execute(sa.delete(rejected_link).where(*own)).rowcount:
            raise NotFound(f"The link of {excerpt(uri)} and {excerpt(other)} is not rejected.")
        jobs.schedule(connection, refresh, dialects.clock(connection))


def listed(archive: Archive) -> list[dict[str, object]]:
    """The rejected links, the latest first."""
    query = sa.select(rejected_link).where(rejected_link.c.term < rejected_link.c.other)
    rows = archive.database.rows(query.order_by(rejected_link.c.time.desc()))
    return [
        {"uri": one.uri, "other": one.other_uri, "rejected": times.iso(one.time)} for one in rows
    ]
