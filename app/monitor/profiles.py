"""URI profiles: which URIs a repository monitors, and how."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Self

import sqlalchemy as sa

from app import times
from app.accounts.throttle import Limit
from app.accounts.users import User
from app.accounts.users import lock as lock_user
from app.agenda import creators, jobs
from app.agenda.creators import Creator
from app.agenda.jobs import Job
from app.agenda.tables import job
from app.archive.read import takedowns
from app.archive.read.history import reading
from app.archive.repositories.repos import DELETED_IDS, Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.write import filing
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Conflict, Forbidden, Invalid, NotFound, TooLarge, excerpt
from app.monitor import plan, profile_parts
from app.monitor.expansion import check_uri
from app.monitor.steps import Step
from app.monitor.tables import profile
from app.rdf import parse
from app.rdf.prefixed_names import Names

JOB = "profile"

_MAX_PERIOD = timedelta(days=3650)
_MAX_LISTED = 200
_MAX_LISTED_BYTES = 400_000  # so that the options fit one of MariaDB's packets


@dataclass(frozen=True)
class Options:
    expansion: str = "default"
    """An expansion profile's text, or the name of a built-in one."""
    every: timedelta = timedelta(days=1)
    grace: timedelta = timedelta(days=7)
    single_valued: Sequence[str] = ()
    ignore: Sequence[str] = ()

    def as_json(self) -> dict[str, Any]:
        periods = {"every": times.duration(self.every), "grace": times.duration(self.grace)}
        return vars(self) | periods

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        periods: dict[str, Any] = {
            name: times.parse_duration(str(given[name]))
            for name in ("every", "grace")
            if name in given
        }
        lists: dict[str, Any] = {
            name: properties(given[name]) for name in ("single_valued", "ignore") if name in given
        }
        return cls(**given | periods | lists)

    def check(self) -> None:
        plan.read(self.expansion)
        size = sum(len(iri.encode()) for iri in (*self.single_valued, *self.ignore))
        if size > _MAX_LISTED_BYTES:
            raise TooLarge("The list of a profile's properties", _MAX_LISTED_BYTES)
        if not timedelta(seconds=1) <= self.every <= _MAX_PERIOD or self.grace > _MAX_PERIOD:
            raise Invalid(
                "The interval must be at least a second, and no period more than ten years."
            )


def properties(names: Sequence[object]) -> list[str]:
    if len(names) > _MAX_LISTED:
        raise Invalid(f"A profile can list {_MAX_LISTED} properties at most.")
    iris = [Names().likeliest(str(name).strip().strip("<>")) for name in names if name != ""]
    for iri in iris:
        if not parse.is_iri(iri) or ("/" not in iri and not iri.startswith(("urn:", "tag:"))):
            raise Invalid(
                f"{excerpt(iri)} is not a property's IRI, nor a name with a known prefix."
            )
    return iris


@dataclass(frozen=True)
class Profile:
    id: int
    repo_id: int
    uri: str
    options: Options
    created: datetime
    updated: datetime | None
    succeeded: datetime | None
    """When a source last answered."""
    problem: str | None
    """Why the URI itself did not answer in the last update."""
    checksum: bytes | None = field(repr=False)
    job: Job
    creator: Creator
    failing: int | None = None
    """How many sources failed in the last update. A link that never led anywhere is no source."""

    @property
    def state(self) -> str:
        return "stopped" if self.creator.is_stopped else self.job.state

    @property
    def overdue(self) -> bool:
        if self.creator.is_stopped:
            return False
        every = self.options.every
        tolerance = min(every, timedelta(hours=1))
        return times.now() > (self.succeeded or self.created) + every + tolerance

    def as_json(self, *, discreet: bool = False) -> dict[str, object]:
        return {
            "id": self.id,
            "uri": self.uri,
            **self.options.as_json(),
            "created": times.iso(self.created),
            "last_attempt": times.iso_or_none(self.job.started),
            "last_success": times.iso_or_none(self.succeeded),
            "overdue": self.overdue,
            "problem": self.problem,
            "failing_sources": self.failing or 0,
            **self.creator.as_json(discreet=discreet),
            "job": self.job.as_json() | {"state": self.state},
        }


_OWN = [profile.c[name] for name in Profile.__dataclass_fields__ if name not in ("job", "creator")]
_ALL = (
    sa.select(*_OWN, *jobs.COLUMNS, *creators.COLUMNS)
    .join_from(profile, job)
    .order_by(profile.c.id)
)


def matching(
    connection: sa.Connection,
    *conditions: sa.ColumnElement[bool],
    limit: int | None = None,
    offset: int = 0,
) -> list[Profile]:
    found = []
    for row in connection.execute(_ALL.where(*conditions).limit(limit).offset(offset)):
        values = dict(zip((column.name for column in _OWN), row, strict=False))
        values["options"] = Options.from_json(values["options"])
        end = len(_OWN) + len(jobs.COLUMNS)
        found.append(
            Profile(**values, job=Job(*row[len(_OWN) : end]), creator=Creator.from_row(*row[end:]))
        )
    return found


def of(
    database: Database, repo: Repository, limit: int | None = None, offset: int = 0
) -> list[Profile]:
    with database.read() as connection:
        return matching(connection, profile.c.repo_id == repo.id, limit=limit, offset=offset)


def find(connection: sa.Connection, repo: Repository, name: int | str) -> Profile | None:
    """Find a profile by its number or its URI."""
    condition = (
        profile.c.id == min(name, 1 << 31)
        if isinstance(name, int)
        else profile.c.hash == keys.hashed(keys.check(name))
    )
    return next(iter(matching(connection, profile.c.repo_id == repo.id, condition)), None)


def get(database: Database, repo: Repository, name: int | str) -> Profile:
    with database.read() as connection:
        if found := find(connection, repo, name):
            return found
    raise NotFound(
        f"{repo} has no profile {'number' if isinstance(name, int) else 'of the URI'} {name}."
    )


def last_steps(connection: sa.Connection, target: Profile) -> tuple[list[Step], bool]:
    """The steps of the last update, and whether a budget cut it short."""
    stored = profile_parts.expansion(connection, target.id)
    if not stored:
        return [], False
    return [Step.from_json(step) for step in stored["steps"]], stored["cut_short"]


def add(
    archive: Archive, repo: Repository, uri: str, options: Options, user: User | None = None
) -> Profile:
    """Start monitoring a URI. The limits apply to `user`, who is None for the operator."""
    keys.check(check_uri(uri))
    _check(archive, options, user)
    filing.check_keeps_documents(repo, "a profile")
    with reading(archive, repo) as history:
        filing.check_not_released(history, [uri], "a profile")
        if takedowns.among(history, [(uri, None)]).blocks(uri):
            raise takedowns.Blocked(history, uri)
    row = {
        "repo_id": repo.id,
        "hash": keys.hashed(uri),
        "uri": uri,
        "options": options.as_json(),
        "created": times.now(),
    }

    def store(connection: sa.Connection) -> None:
        if user:
            _check_quota(connection, user, archive.settings.max_profiles)
        user_id = creators.choose(connection, repo.id, user.id if user else None)
        job_id = jobs.add(connection, JOB, repo.id)
        creators.assign(connection, job_id, user_id)
        connection.execute(sa.insert(profile).values(**row, job_id=job_id, user_id=user_id))

    try:
        archive.database.retrying(store)
    except sa.exc.IntegrityError as error:
        raise Conflict(f"{repo} monitors {uri} already.") from error
    return get(archive.database, repo, uri)


def change(
    archive: Archive, target: Profile, changes: dict[str, Any], user: User | None = None
) -> None:
    options = Options.from_json(target.options.as_json() | changes)
    _check(archive, options, user)

    def store(connection: sa.Connection) -> None:
        if options.every != target.options.every and target.job.started:
            jobs.schedule(connection, target.job.id, target.job.started + options.every)
        connection.execute(
            sa.update(profile).where(profile.c.id == target.id).values(options=options.as_json())
        )

    archive.database.retrying(store)


def request_update(archive: Archive, target: Profile, user: User | None = None) -> None:
    target.creator.check()
    _count_request(archive, user)
    archive.database.retrying(
        lambda connection: jobs.schedule(connection, target.job.id, dialects.clock(connection))
    )


@retried
def take_over(archive: Archive, target: Profile, user: User | None = None) -> None:
    """Make `user` the profile's creator. For the operator, the repository's owner becomes that."""
    with archive.database.write() as connection:
        # Lock the job before the user, in the same order as an update does.
        connection.execute(sa.select(job.c.id).where(job.c.id == target.job.id).with_for_update())
        if user and user.id != target.creator.id:
            _check_quota(connection, user, archive.settings.max_profiles)
        user_id = creators.choose(connection, target.repo_id, user.id if user else None)
        creators.assign(connection, target.job.id, user_id)
        connection.execute(
            sa.update(profile).where(profile.c.id == target.id).values(user_id=user_id)
        )


def remove(database: Database, target: Profile) -> None:
    """Stop monitoring, and delete the triples and reports. The resource's history stays."""
    database.retrying(lambda connection: jobs.remove(connection, target.job.id))


def _check(archive: Archive, options: Options, user: User | None) -> None:
    options.check()
    if user and options.every < (least := archive.settings.min_interval):
        raise Invalid(f"The interval must be {times.duration(least)} or longer here.")
    _count_request(archive, user)


def _count_request(archive: Archive, user: User | None) -> None:
    if user:
        limit = Limit("requests for updates", archive.settings.updates_per_hour, timedelta(hours=1))
        limit.spend(archive.database, user.id)


def _check_quota(connection: sa.Connection, user: User, limit: int) -> None:
    lock_user(connection, user.id)
    own = profile.c.user_id == user.id, profile.c.repo_id.not_in(DELETED_IDS)
    if (connection.scalar(sa.select(sa.func.count()).where(*own)) or 0) >= limit:
        raise Forbidden(f"A user can monitor {limit:,} URIs here. Remove one, or ask the operator.")
