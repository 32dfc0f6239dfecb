"""Documents that someone has told us about. They are archived in one repository, and revisited."""

from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta

import sqlalchemy as sa

from app.accounts import users
from app.accounts.throttle import Limit
from app.agenda import jobs
from app.agenda.leases import Lease, LeaseLost
from app.archive import keys, repos
from app.archive.repos import Repository
from app.archive.store import Archive
from app.archive.writer import writing
from app.db import dialects
from app.discover.tables import ping
from app.errors import Conflict, Invalid, NotFound
from app.fetch import documents
from app.fetch.client import Client
from app.fetch.documents import Validators
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate

JOB = "ping"
NAME = "pings"


def repository(archive: Archive) -> Repository:
    with suppress(NotFound):
        return repos.get(archive.database, f"{users.SERVICE}/{NAME}")
    with suppress(Conflict):
        repos.add(
            archive.database,
            users.service(archive.database),
            NAME,
            description="Documents that were submitted by ping",
        )
    return repos.get(archive.database, f"{users.SERVICE}/{NAME}")


def submit(archive: Archive, url: str, who: object) -> tuple[Repository, str]:
    try:
        url = keys.check(locate(url.strip()).url)
    except FetchFailure as failure:
        raise Invalid(str(failure)) from failure
    Limit("pings", archive.settings.pings_per_hour, timedelta(hours=1)).spend(archive.database, who)
    target = repository(archive)
    with writing(archive, target) as writer:
        connection = writer.history.connection
        if job_id := connection.scalar(
            sa.select(ping.c.job_id).where(ping.c.hash == keys.hashed(url))
        ):
            jobs.schedule(connection, job_id, dialects.clock(connection))
        else:
            connection.execute(
                sa.insert(ping).values(
                    hash=keys.hashed(url), url=url, job_id=jobs.add(connection, JOB, target.id)
                )
            )
    return target, url


def run(archive: Archive, lease: Lease) -> None:
    own, target = ping.c.job_id == lease.job_id, repos.by_id(archive.database, lease.repo_id)
    with archive.database.read() as connection:
        row = connection.execute(sa.select(ping).where(own)).first()
    if row is None:
        raise LeaseLost
    known = Validators(**row.validators) if row.validators else None
    fetched = documents.fetch(Client(archive, target.id), row.url, known)
    key, is_gone = fetched.observation.final_url, fetched.observation.status in (404, 410)
    with writing(archive, target) as writer:
        connection = writer.history.connection
        lease.finish(connection, lease.started + archive.settings.ping_refresh)
        if fetched.state is not None and fetched.validators and keys.is_valid(key):
            writer.record(writer.now, [(key, fetched.state)], origin="document")
            connection.execute(
                sa.update(ping).where(own).values(validators=asdict(fetched.validators))
            )
        elif known is None:  # it has never held RDF, so there is nothing to revisit
            jobs.remove(connection, lease.job_id)
        elif is_gone and key == known.url:
            writer.record(writer.now, [(key, None)])
            connection.execute(
                sa.update(ping).where(own).values(validators=asdict(Validators(key)))
            )
