"""Adding, changing and removing watches."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.throttle import Limit
from app.accounts.users import User
from app.agenda import creators, jobs
from app.agenda.creators import Creator
from app.agenda.jobs import Job
from app.agenda.tables import job
from app.archive.repos import DELETED_IDS, Repository
from app.archive.store import Archive
from app.db import dialects
from app.db.database import Database
from app.errors import Conflict, Forbidden, Invalid, NotFound
from app.fetch.credentials import Address, without_credentials
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate
from app.watch.options import Options
from app.watch.tables import watch, watch_part

JOB = "watch"


@dataclass(frozen=True)
class Held:
    """A state that would delete most resources, and waits for the owner."""

    id: str
    seen: str
    """When it was first seen, which becomes the time of its release."""
    name: str | None
    deleted: int
    resources: int
    """How many there were before it."""
    files: list[dict[str, Any]] = field(default_factory=list)
    """How to read those in `watch_part`. Git needs none, since it keeps its own past."""
    is_accepted: bool = False

    def __str__(self) -> str:
        what = f"The version {self.name}" if self.name else "The source's new state"
        return f"{what} would delete {self.deleted:,} of the {self.resources:,} resources."

    def as_json(self) -> dict[str, object]:
        shown = {name: value for name, value in asdict(self).items() if name != "files"}
        return shown | {"accepted": shown.pop("is_accepted")}


@dataclass(frozen=True)
class Watch:
    id: int
    repo_id: int
    address: Address
    options: Options
    memory: dict[str, Any]
    """What spares the next check some work, and the keys that were taken down."""
    held: Held | None
    created: datetime
    checked: datetime | None
    succeeded: datetime | None
    failures: int
    """In a row."""
    failing_since: datetime | None
    is_reported: bool
    result: str | None
    """Of the last check, in a sentence."""
    job: Job
    creator: Creator

    @property
    def state(self) -> str:
        if self.creator.is_stopped:
            return "stopped"
        if (state := self.job.state) in ("running", "waiting"):
            return state
        return "failed" if self.failures else "held" if self.held else state

    @property
    def problem(self) -> str | None:
        return self.job.error or (self.result if self.failures else None)

    def as_json(self, *, discreet: bool = False) -> dict[str, object]:
        return {
            "id": self.id,
            "url": str(self.address),
            "has_token": self.address.has_secret,
            **self.options.as_json(),
            "state": self.state,
            "created": times.iso(self.created),
            "last_attempt": times.iso_or_none(self.checked),
            "last_success": times.iso_or_none(self.succeeded),
            "next_attempt": times.iso_or_none(self.job.due),
            "result": self.result,
            "problem": self.problem,
            "held": self.held and self.held.as_json(),
            **self.creator.as_json(discreet=discreet),
        }


_OWN = [watch.c[name] for name in Watch.__dataclass_fields__ if name not in ("job", "creator")]
_ALL = sa.select(*_OWN, *jobs.COLUMNS, *creators.COLUMNS).join_from(watch, job)


def find(connection: sa.Connection, repo_id: int | None) -> Watch | None:
    """A repository has one at most."""
    if (row := connection.execute(_ALL.where(watch.c.repo_id == repo_id)).first()) is None:
        return None
    values = dict(zip((column.name for column in _OWN), row, strict=False))
    values["address"] = Address(**values["address"])
    values["options"] = Options.from_json(values["options"])
    values["held"] = values["held"] and Held(**values["held"])
    end = len(_OWN) + len(jobs.COLUMNS)
    return Watch(**values, job=Job(*row[len(_OWN) : end]), creator=Creator.from_row(*row[end:]))


def of(database: Database, repo: Repository) -> Watch | None:
    with database.read() as connection:
        return find(connection, repo.id)


def get(database: Database, repo: Repository, number: int | None = None) -> Watch:
    if (found := of(database, repo)) is None:
        raise NotFound(f"{repo} watches nothing.")
    if number not in (None, found.id):
        raise NotFound(f"{repo} has no watch number {number}. Its watch is number {found.id}.")
    return found


def checked_address(url: str, token: str | None = None) -> Address:
    try:
        locate(without_credentials(url := url.strip()))
    except FetchFailure as failure:
        raise Invalid(Address(url).scrubbed(str(failure))) from None
    return Address(url, token.strip() if token else None)


def check_allowed(archive: Archive, options: Options, user: User | None) -> None:
    """`user` is who asks, and is held to the limits. The operator has none."""
    if user and options.every < (least := archive.settings.min_interval):
        raise Invalid(f"The interval must be {times.duration(least)} or longer here.")
    _spend(archive, user)


def add(
    archive: Archive, repo: Repository, address: Address, options: Options, user: User | None = None
) -> Watch:
    check_allowed(archive, options, user)
    row = {"repo_id": repo.id, "address": asdict(address), "options": options.as_json()}
    row |= {"memory": {}, "created": times.now(), "failures": 0, "is_reported": False}

    def store(connection: sa.Connection) -> None:
        job_id = jobs.add(connection, JOB, repo.id)
        _assign(archive, connection, job_id, repo.id, user)
        connection.execute(sa.insert(watch).values(**row, job_id=job_id))

    try:
        archive.database.retrying(store)
    except sa.exc.IntegrityError as error:
        raise Conflict(
            f"{repo} watches {get(archive.database, repo).address} already. Two sources would "
            "delete each other's resources, so remove that watch or use another repository."
        ) from error
    return get(archive.database, repo)


def change(
    archive: Archive, target: Watch, changes: Mapping[str, Any], user: User | None = None
) -> None:
    """The URL stays, so that nobody can have the token sent elsewhere. An empty one removes it."""
    options, address = Options.from_json(target.options.as_json() | {**changes}), target.address
    if "token" in changes:
        address = checked_address(address.url, changes["token"])
    if address.token == target.address.token and user and user.id != target.creator.id:
        chosen = (replace(one, every=timedelta(), ignore=()) for one in (options, target.options))
        if address.has_secret and len({repr(one) for one in chosen}) > 1:
            raise Forbidden(
                f"Only {target.creator.name} can change what their token is used to read."
            )
    check_allowed(archive, options, user)

    def store(connection: sa.Connection) -> None:
        _interrupt(connection, target)
        memory = {"withheld": _locked(connection, target).memory.get("withheld", [])}
        values = {"options": options.as_json(), "address": asdict(address), "memory": memory}
        connection.execute(sa.update(watch).filter_by(id=target.id).values(values))

    archive.database.retrying(store)


def request_check(archive: Archive, target: Watch, user: User | None = None) -> None:
    target.creator.check()
    _spend(archive, user)
    archive.database.retrying(lambda own: jobs.schedule(own, target.job.id, dialects.clock(own)))


def accept(database: Database, target: Watch, seen: str | None = None) -> Held:
    """The next check stores it. `seen` is the id of the one that the owner has looked at."""
    target.creator.check()

    def store(connection: sa.Connection) -> Held:
        _interrupt(connection, target)
        if (held := _locked(connection, target).held) is None:
            raise Conflict("Nothing is held. The source may have gone back to what it was.")
        if seen not in (None, held.id):
            raise Conflict(f"The source has changed again, so look once more. {held}")
        accepted = asdict(replace(held, is_accepted=True))
        connection.execute(sa.update(watch).filter_by(id=target.id).values(held=accepted))
        return held

    return database.retrying(store)


def take_over(archive: Archive, target: Watch, user: User | None = None) -> None:
    """Make it the watch of `user`, or of the owner. The other's secrets do not come with it."""

    def store(connection: sa.Connection) -> None:
        _interrupt(connection, target)
        if _assign(archive, connection, target.job.id, target.repo_id, user) != target.creator.id:
            address = asdict(Address(str(target.address)))
            connection.execute(sa.update(watch).filter_by(id=target.id).values(address=address))

    archive.database.retrying(store)


def remove(database: Database, target: Watch) -> None:
    """Its releases stay."""
    database.retrying(lambda connection: jobs.remove(connection, target.job.id))


def withhold(connection: sa.Connection, repo_id: int, key_hash: bytes) -> None:
    """Leave a key that is taken down out of all later releases, and drop what may have it."""
    if (found := find(connection, repo_id)) is None:
        return
    _interrupt(connection, found)
    memory = {"withheld": [*_locked(connection, found).memory.get("withheld", []), key_hash.hex()]}
    connection.execute(sa.update(watch).filter_by(id=found.id).values(memory=memory, held=None))
    connection.execute(sa.delete(watch_part).filter_by(watch_id=found.id))


def _interrupt(connection: sa.Connection, target: Watch) -> None:
    """A check under way goes by what no longer holds. It loses its lease, and another is due."""
    free = {"lease": None, "leased_until": times.BEGINNING, "attempts": 0, "error": None}
    connection.execute(sa.update(job).filter_by(id=target.job.id).values(free))
    jobs.schedule(connection, target.job.id, dialects.clock(connection))


def _locked(connection: sa.Connection, target: Watch) -> Watch:
    """As it is now, once its job is locked."""
    query = sa.select(watch.c.memory, watch.c.held).filter_by(id=target.id).with_for_update()
    if (row := connection.execute(query).first()) is None:
        raise NotFound("The watch has just been removed.")
    return replace(target, memory=row.memory, held=row.held and Held(**row.held))


def _assign(
    archive: Archive, connection: sa.Connection, job_id: int, repo_id: int, user: User | None
) -> int:
    if user:
        users.lock(connection, user.id)
        own = job.c.kind == JOB, job.c.user_id == user.id, job.c.id != job_id
        count = connection.scalar(
            sa.select(sa.func.count()).where(*own, job.c.repo_id.not_in(DELETED_IDS))
        )
        if (count or 0) >= (limit := archive.settings.max_watches):
            raise Forbidden(
                f"A user can have {limit:,} watches here. Remove one, or ask the operator."
            )
    user_id = creators.choose(connection, repo_id, user.id if user else None)
    creators.assign(connection, job_id, user_id)
    return user_id


def _spend(archive: Archive, user: User | None) -> None:
    if user:
        limit = Limit("requests for checks", archive.settings.updates_per_hour, timedelta(hours=1))
        limit.spend(archive.database, user.id)
