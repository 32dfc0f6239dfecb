"""Adding, changing and removing watches."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from app import hints, times
from app.accounts import users
from app.accounts.throttle import Limit
from app.accounts.users import User
from app.agenda import creators, jobs
from app.agenda.creators import Creator
from app.agenda.jobs import Job
from app.agenda.tables import job
from app.archive.repositories import repos
from app.archive.repositories.repos import DELETED_IDS, Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import repo as repo_table
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.db import dialects
from app.db.database import Database
from app.errors import Conflict, Forbidden, Invalid, NotFound
from app.fetch.credentials import Address, masked, without_credentials
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate
from app.watch.held import Held
from app.watch.options import Kind, Options
from app.watch.tables import watch, watch_part

JOB = "watch"
LOST = (
    "Its token or password was lost when the archive was restored without its encryption key, so "
    "the source is not checked. Give the watch its token again, or its URL with the secret in it."
)
_DROPPED = "A takedown has dropped the state that was held. The next check fetches it again."

# The entries of `memory` that say what was followed so far. Without them, the next check might
# follow something else and take the difference for a deletion.
_FOLLOWED = (
    *("withheld", "path", "offered", "archived", "is_recognised"),
    *("reads_obo", "has_graphs", "unread", "rejected_states", "rejected_versions"),
    *("accepted_losses", "position", "copied", "lacks_keys"),
)
_MAX_REJECTED = 100  # states of files
_REPORTED = ("fault", "rewritten", "warnings")


@dataclass(frozen=True)
class Watch:
    id: int
    repo_id: int
    address: Address
    options: Options
    memory: dict[str, Any]
    """What the next check needs to know of earlier ones, and the keys that were taken down."""
    held: Held | None
    created: datetime
    checked: datetime | None
    succeeded: datetime | None
    failures: int
    """How many checks in a row have failed."""
    failing_since: datetime | None
    is_reported: bool
    result: str | None
    """The result of the last check, in a sentence."""
    job: Job
    creator: Creator
    is_secret_lost: bool = False
    """Whether a restore could not decrypt its secrets. The source is then not asked."""

    @property
    def state(self) -> str:
        if self.creator.is_stopped:
            return "stopped"
        if self.is_secret_lost:
            return "failed"
        if (state := self.job.state) in ("running", "waiting"):
            return state
        return "failed" if self.failures or self.fault else "held" if self.held else state

    @property
    def problem(self) -> str | None:
        if self.is_secret_lost:
            return LOST
        return self.job.error or (self.result if self.failures else self.fault)

    @property
    def fault(self) -> str | None:
        """Why git's newest version did not become a release, although the check succeeded."""
        return self.memory.get("fault")

    @property
    def has_rejected_state(self) -> bool:
        """Whether the source's files were last seen in a state that the owner has rejected."""
        return self.memory.get("digest") in self.memory.get("rejected_states", ())

    @property
    def warnings(self) -> list[str]:
        """The warnings that last until the source's state is examined again."""
        return [*self.memory.get("warnings", ())]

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
            "held": self.held and self.held.as_json(discreet=discreet),
            "warnings": self.warnings,
            **self.creator.as_json(discreet=discreet),
        }


_OWN = [watch.c[name] for name in Watch.__dataclass_fields__ if name in watch.c]
_ALL = sa.select(*_OWN, *jobs.COLUMNS, *creators.COLUMNS).join_from(watch, job)


def find(connection: sa.Connection, repo_id: int | None) -> Watch | None:
    """The repository's watch. It has at most one."""
    if (row := connection.execute(_ALL.where(watch.c.repo_id == repo_id)).first()) is None:
        return None
    values = dict(zip((column.name for column in _OWN), row, strict=False))
    values["is_secret_lost"] = values["address"].pop("is_lost", False)
    values["address"] = Address(**values["address"])
    values["memory"] = hints.from_parts(values["memory"])
    values["result"] = values["memory"].get("result", values["result"])
    values["options"] = Options.from_json(values["options"])
    values["held"] = values["held"] and Held(**values["held"])
    end = len(_OWN) + len(jobs.COLUMNS)
    return Watch(**values, job=Job(*row[len(_OWN) : end]), creator=Creator.from_row(*row[end:]))


def failing(connection: sa.Connection) -> dict[int, str]:
    """The problem of each watch that has one, by the id of its job."""
    rows = connection.execute(sa.select(*watch.c["job_id", "failures", "result", "memory"]))
    found = {one.job_id: one.result if one.failures else one.memory.get("fault") for one in rows}
    return {number: problem for number, problem in found.items() if problem}


def stored_address(address: Address, *, is_lost: bool) -> dict[str, object]:
    return asdict(address) | ({"is_lost": True} if is_lost else {})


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
    """Apply the limits on intervals and requests to `user`. The operator (None) has no limits."""
    if user and options.every < (least := archive.settings.min_interval):
        raise Invalid(f"The interval must be {times.duration(least)} or longer here.")
    _count_request(archive, user)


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
    """Change a watch's options, URL or token. An empty token removes the old one.

    A new URL removes the token too, or anybody could have it sent to another server.
    """
    options, address = Options.from_json(target.options.as_json() | {**changes}), target.address
    if "position" in target.memory and options.kind is not Kind.EVERWAS:
        raise Conflict(
            "A mirror cannot become another kind of watch. Remove it, and add a new one."
        )
    url, is_lost = changes.get("url", str(address)).strip(), target.is_secret_lost
    is_moved = url not in (str(address), address.url)
    if is_lost and is_moved and masked(url) == str(address):  # the same URL, with its secret
        address = checked_address(url, changes.get("token", address.token))
        is_moved = is_lost = False
    elif is_moved:
        is_lost = False
        address = _corrected(target, changes["url"], changes.get("token"))
        if target.memory.get("is_recognised") and options.kind is target.options.kind:
            options = Options.from_json(options.as_json() | {"kind": None})
    elif "token" in changes:
        address = checked_address(address.url, changes["token"])
        is_lost = is_lost and "=***" in address.url
    if address == target.address and user and user.id != target.creator.id:
        chosen = (replace(one, every=timedelta(), ignore=()) for one in (options, target.options))
        if address.has_secret and len({repr(one) for one in chosen}) > 1:
            name = target.creator.name
            raise Forbidden(f"Only {name} can change what their token is used to read.")
    check_allowed(archive, options, user)

    def store(connection: sa.Connection) -> None:
        _interrupt(connection, target)
        is_same = options.kind is target.options.kind and not is_moved
        memory = _memory(connection, target, (*_FOLLOWED, *_REPORTED) if is_same else ("withheld",))
        stored = stored_address(address, is_lost=is_lost)
        values = {"options": options.as_json(), "address": stored, "memory": memory}
        connection.execute(sa.update(watch).filter_by(id=target.id).values(values))

    archive.database.retrying(store)
    repo = repos.by_id(archive.database, target.repo_id)
    if is_moved and repo.description == description_for(target.address):
        repos.update(archive.database, repo, description=description_for(address))


def description_for(address: Address) -> str:
    """The description of a repository that is created for a watch."""
    return f"The releases of {address}"[:1000]


def _corrected(target: Watch, url: str, token: str | None) -> Address:
    if target.succeeded:
        raise Conflict(
            "The URL can be corrected only until a check has succeeded. For another source, "
            "remove this watch first."
        )
    if "=***" in url:
        raise Invalid("Write the URL's secret again in place of ***.")
    return checked_address(url, token)


def request_check(archive: Archive, target: Watch, user: User | None = None) -> None:
    target.creator.check()
    _count_request(archive, user)
    archive.database.retrying(lambda own: jobs.schedule(own, target.job.id, dialects.clock(own)))


def accept(database: Database, target: Watch, seen: str | None = None) -> Held:
    """Accept the held state, which the next check then stores.

    `seen` is the id of the state that the owner has looked at.
    """
    target.creator.check()

    def store(connection: sa.Connection) -> Held:
        _interrupt(connection, target)
        held = _held(_locked(connection, target), seen)
        accepted = asdict(replace(held, is_accepted=True))
        connection.execute(sa.update(watch).filter_by(id=target.id).values(held=accepted))
        return held

    return database.retrying(store)


def reject(database: Database, target: Watch, seen: str | None = None) -> Held:
    """Drop the held state, and keep it out even if the source offers it again."""

    def store(connection: sa.Connection) -> Held:
        _interrupt(connection, target)
        held = _held(found := _locked(connection, target), seen)
        if target.options.kind is Kind.EVERWAS:
            repo = repos.by_id(database, target.repo_id)
            raise Conflict(
                "A mirror cannot leave out a part of its origin. While it waits, it keeps its data."
                + hints.hint("detach", "To keep that for good, {}.", repo=str(repo))
            )
        memory = {name: one for name, one in found.memory.items() if name != "refs"}
        if held.files:
            memory["rejected_states"] = [*memory.get("rejected_states", ()), held.id][
                -_MAX_REJECTED:
            ]
        else:
            memory["rejected_versions"] = [*memory.get("rejected_versions", ()), held.seen]
        memory["result"] = result = "The owner rejected the state that was held."
        values = {"held": None, "memory": hints.with_parts(memory), "result": result}
        connection.execute(sa.update(watch).filter_by(id=target.id).values(values))
        return held

    return database.retrying(store)


def _held(target: Watch, seen: str | None) -> Held:
    if (held := target.held) is None:
        raise Conflict(
            "Nothing is held. The source may have gone back to what it was, or a takedown has "
            "dropped the state until the next check."
        )
    if seen not in (None, held.id):
        raise Conflict(f"The source has changed again, so look once more. {held}")
    return held


def take_over(archive: Archive, target: Watch, user: User | None = None) -> None:
    """Give the watch to `user`, or else to the owner. Another user's secrets are dropped."""

    def store(connection: sa.Connection) -> None:
        _interrupt(connection, target)
        if _assign(archive, connection, target.job.id, target.repo_id, user) != target.creator.id:
            address = stored_address(Address(str(target.address)), is_lost=target.is_secret_lost)
            connection.execute(sa.update(watch).filter_by(id=target.id).values(address=address))

    archive.database.retrying(store)


def forget_secrets(connection: sa.Connection, user_id: int) -> None:
    """Drop the tokens of the watches that a user has added. Another user can take those over."""
    for repo_id in connection.scalars(
        sa.select(watch.c.repo_id).join(job).filter_by(user_id=user_id)
    ).all():
        if found := find(connection, repo_id):
            address = stored_address(Address(str(found.address)), is_lost=found.is_secret_lost)
            connection.execute(sa.update(watch).filter_by(id=found.id).values(address=address))


def remove(database: Database, target: Watch) -> None:
    """Remove a watch. Its releases stay, and a mirror takes writes again."""

    def detach(writer: Writer) -> None:
        history = writer.history
        jobs.remove(history.connection, target.job.id)
        history.execute(sa.update(repo_table).filter_by(id=target.repo_id).values(origin=None))
        history.repo, writer.may_exceed_quota = replace(history.repo, origin=None), True

    if target.options.kind in (None, Kind.EVERWAS):  # its first check may be making it a mirror
        repo = repos.by_id(database, target.repo_id)
        cluster_retry.write(Archive.around(database), repo, detach, in_mirror=True)
    else:
        database.retrying(lambda connection: jobs.remove(connection, target.job.id))


def withhold(connection: sa.Connection, repo_id: int, *hashes: bytes) -> None:
    """Leave a taken-down key out of all later releases, and drop a held state that may have it."""
    if (found := find(connection, repo_id)) is None:
        return
    _interrupt(connection, found)
    memory = _memory(connection, found, _FOLLOWED)
    memory["withheld"] = sorted({*memory.get("withheld", []), *(one.hex() for one in hashes)})
    values = {"memory": memory, "held": None}
    if found.held:
        memory.pop("result_parts", None)
        values["result"] = memory["result"] = _DROPPED
    connection.execute(sa.update(watch).filter_by(id=found.id).values(values))
    connection.execute(sa.delete(watch_part).filter_by(watch_id=found.id))


def admit(connection: sa.Connection, repo_id: int, key_hash: bytes) -> bool:
    """Undo `withhold`. Returns whether the key was being left out."""
    found = find(connection, repo_id)
    if found is None or key_hash.hex() not in found.memory.get("withheld", ()):
        return False
    _interrupt(connection, found)
    memory = _memory(connection, found, (*_FOLLOWED, *_REPORTED))
    memory["withheld"] = [one for one in memory["withheld"] if one != key_hash.hex()]
    memory["lacks_keys"] = True  # a mirror then asks for the whole history
    connection.execute(sa.update(watch).filter_by(id=found.id).values(memory=memory))
    return True


def _interrupt(connection: sa.Connection, target: Watch) -> None:
    """Cancel the lease of a running check, whose settings are outdated, and schedule another."""
    free = {"lease": None, "leased_until": times.BEGINNING, "attempts": 0, "error": None}
    connection.execute(sa.update(job).filter_by(id=target.job.id).values(free))
    jobs.schedule(connection, target.job.id, dialects.clock(connection))


def _memory(connection: sa.Connection, target: Watch, kept: tuple[str, ...]) -> Any:
    """Some entries of the memory, ready to be stored. The last result always stays."""
    memory = _locked(connection, target).memory
    return hints.with_parts({name: memory[name] for name in (*kept, "result") if name in memory})


def _locked(connection: sa.Connection, target: Watch) -> Watch:
    """Lock the watch and read it again. The caller must have locked its job."""
    query = sa.select(watch.c.memory, watch.c.held).filter_by(id=target.id).with_for_update()
    if (row := connection.execute(query).first()) is None:
        raise NotFound("The watch has just been removed.")
    return replace(target, memory=hints.from_parts(row.memory), held=row.held and Held(**row.held))


def _assign(
    archive: Archive, connection: sa.Connection, job_id: int, repo_id: int, user: User | None
) -> int:
    if user:
        users.lock(connection, user.id)
        own = job.c.kind == JOB, job.c.user_id == user.id, job.c.id != job_id
        count = sa.select(sa.func.count()).where(*own, job.c.repo_id.not_in(DELETED_IDS))
        if (connection.scalar(count) or 0) >= (limit := archive.settings.max_watches):
            raise Forbidden(
                f"A user can have {limit:,} watches here. Remove one, or ask the operator."
            )
    user_id = creators.choose(connection, repo_id, user.id if user else None)
    creators.assign(connection, job_id, user_id)
    return user_id


def _count_request(archive: Archive, user: User | None) -> None:
    if user:
        limit = Limit("requests for checks", archive.settings.updates_per_hour, timedelta(hours=1))
        limit.spend(archive.database, user.id)
