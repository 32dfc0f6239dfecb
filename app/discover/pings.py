"""Pings: submitted URLs, whose documents are archived in one repository and revisited."""

from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta

import sqlalchemy as sa

from app.accounts import users
from app.accounts.throttle import Limit
from app.agenda import jobs
from app.agenda.leases import Lease, LeaseLost
from app.agenda.tables import job
from app.archive.read import authorship
from app.archive.repositories import repos
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.db import dialects
from app.discover.index.tables import ping
from app.errors import Conflict, Invalid, NotFound
from app.fetch import documents
from app.fetch.client import Client
from app.fetch.documents import Validators
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate

JOB = "ping"
NAME = "pings"


def repository(archive: Archive) -> repos.Repository:
    """The repository for pings, which is created if need be.

    If it is renamed, pings follow it. If it is given to a user, they do not, so that they never use
    up a user's quota.
    """
    with suppress(NotFound):
        found = repos.get(archive.database, f"{users.SERVICE}/{NAME}")
        if found.owner == users.SERVICE:
            return found
    with suppress(Conflict):
        repos.add(
            archive.database,
            users.service(archive.database),
            NAME,
            description="Documents that were submitted by ping",
        )
    return repos.get(archive.database, f"{users.SERVICE}/{NAME}")


def submit(archive: Archive, url: str, who: object) -> tuple[repos.Repository, str]:
    try:
        url = keys.check(locate(url.strip()).url)
    except FetchFailure as failure:
        raise Invalid(str(failure)) from failure
    Limit("pings", archive.settings.pings_per_hour, timedelta(hours=1)).spend(archive.database, who)
    target = repository(archive)
    cluster_retry.write(archive, target, lambda writer: _plan(writer, url), users.SERVICE)
    return target, url


def _plan(writer: Writer, url: str, known: Validators | None = None) -> None:
    """Make the URL's job due now, and create that job if need be."""
    connection, own = writer.history.connection, {"hash": keys.hashed(url)}
    planned = sa.select(job.c.id, job.c.repo_id).join_from(ping, job)
    earlier = connection.execute(planned.where(ping.c.hash == own["hash"])).first()
    if earlier and earlier.repo_id == writer.history.repo.id:
        jobs.schedule(connection, earlier.id, dialects.clock(connection))
    else:
        if earlier:  # its repository has been deleted or given away
            jobs.remove(connection, earlier.id)
        job_id = jobs.add(connection, JOB, writer.history.repo.id)
        row = {"url": url, "job_id": job_id, "validators": known and asdict(known)}
        connection.execute(sa.insert(ping).values(own | row))


def run(archive: Archive, lease: Lease) -> None:
    own, target = ping.c.job_id == lease.job_id, repos.by_id(archive.database, lease.repo_id)
    row = archive.database.first(sa.select(ping).where(own))
    if row is None:
        raise LeaseLost
    known = Validators(**row.validators) if row.validators else None
    fetched = documents.fetch(Client(archive, target.id), row.url, known)
    key, is_gone = fetched.observation.final_url, fetched.observation.status in (404, 410)

    def store(writer: Writer) -> None:
        connection = writer.history.connection
        lease.finish(connection, lease.started + archive.settings.ping_refresh)
        found = fetched.validators if fetched.state is not None and keys.is_valid(key) else None
        if found:
            writer.record(writer.now, [(key, fetched.state)], origin="document")
        elif known is None:  # it has never held RDF, so there is nothing to revisit
            jobs.remove(connection, lease.job_id)
        if known and (is_gone or (found and key != known.url)):
            if known.url in (row.url, key):
                fetched_before = authorship.as_fetched(writer.history, [known.url])
                writer.record(writer.now, [(url, None) for url in fetched_before])
            else:  # only the redirect to the document has ended, so it needs its own job
                _plan(writer, known.url, Validators(known.url))
        if found or is_gone:
            validators = asdict(found or Validators(row.url))
            connection.execute(sa.update(ping).where(own).values(validators=validators))

    cluster_retry.write(archive, target, store, users.SERVICE)
