"""Adding, listing and removing notifications."""

import hmac
import math
import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from urllib.parse import unquote

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.tables import user
from app.accounts.users import User
from app.agenda import jobs
from app.agenda.tables import job
from app.archive.read import history
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import repo as repo_table
from app.archive.write import declared_prefixes
from app.db import galera
from app.db.database import Database
from app.errors import Conflict, Forbidden, Invalid, NotFound, excerpt
from app.fetch.urls import try_locate
from app.notes import dependants
from app.notify import mail, news, rights
from app.notify.tables import announcer, mailbox, notification, outbox
from app.rdf import nquads
from app.rdf.pattern import Pattern

JOB = "notify"
MAILTO = "mailto:"
MAX_TERMS = 200
LOST = (
    "Its URL and secret were lost when the archive was restored without its encryption key. "
    "Remove this webhook, and add it again."
)
_MAX_TERM = 2048
# A webhook's path is shown only by its last 4 characters, or its last fifth if that is shorter.
_MAX_SHOWN, _SHOWN_DIVISOR = 4, 5


@dataclass(frozen=True)
class Notification:
    id: int
    job_id: int
    repo_id: int
    user_id: int
    target: str = field(repr=False)
    secret: str = field(repr=False)
    """The key that signs a webhook's requests, or the code in a mail's unsubscribe link.

    It is empty if a restore has lost it. The target is then only the webhook's origin.
    """
    only_breaking: bool
    terms: list[str]
    confirmed: bool
    since: datetime
    """Only writes that were recorded after this time are announced."""
    delivered: datetime | None
    dropped: int
    error: str | None
    creator: str
    may_read: bool
    waiting: int
    due: datetime | None
    used_count: int | None = None
    """How many IRIs its follower uses, if it is only about the changes that affect them."""

    @property
    def address(self) -> str | None:
        return self.target.removeprefix(MAILTO) if self.target.startswith(MAILTO) else None

    @property
    def shown(self) -> str:
        """The target for display. A webhook's URL is cut, since anyone who has it can post."""
        if (location := try_locate(self.target)) is None:
            return self.target if self.address else "a webhook"
        path = location.target.removeprefix("/")
        size = min(_MAX_SHOWN, math.ceil(len(path) / _SHOWN_DIVISOR))
        return f"{location.origin}/…{path[len(path) - size :]}"

    @property
    def state(self) -> str:
        if not self.may_read:
            return "stopped"
        return "unconfirmed" if not self.confirmed else "failing" if self.error else "active"

    def as_json(self) -> dict[str, object]:
        return {
            "id": self.id,
            "target": self.shown,
            "creator": self.creator,
            "on": "breaking" if self.only_breaking else "any",
            "terms": self.terms,
            "state": self.state,
            "delivered": times.iso_or_none(self.delivered),
            "waiting": self.waiting,
            "dropped": self.dropped,
            "error": self.error,
        } | ({} if self.used_count is None else {"used": self.used_count})


@dataclass(frozen=True)
class Options:
    target: str
    on: str = "any"
    terms: Iterable[str] = ()
    used: Collection[str] | None = None


def add(
    archive: Archive,
    repo: Repository,
    options: Options,
    maker: User | None,
    token_hash: bytes | None = None,
) -> Notification:
    """Add a notification for the user `maker`.

    Without a `maker`, the operator adds it for the repository's owner, and its address needs no
    confirmation. If the same notification is still waiting for confirmation, that one is returned.
    """
    if options.on not in ("any", "breaking"):
        raise Invalid(f"`on` must be any or breaking, not {excerpt(options.on)}.")
    target, user_id = _target(archive, options.target), maker.id if maker else repo.owner_id
    with history.reading(archive, repo) as past:
        terms = _terms(past, options.terms)
    wanted = {"target": target, "only_breaking": options.on == "breaking", "terms": terms}
    used = None if options.used is None else dependants.checked(options.used)
    if used is not None and (terms or not used):
        raise Invalid("Give either the terms to follow, or at least one IRI that you use.")

    def store(connection: sa.Connection) -> Notification:
        users.lock(connection, user_id)
        locked = sa.select(repo_table.c.id).filter_by(id=repo.id, deleted=None).with_for_update()
        if connection.scalar(locked) is None:
            raise NoSuchRepository(str(repo))
        galera.stamp(connection, repo_table.c.created, repo_table.c.id == repo.id)
        own = matching(connection, notification.c.user_id == user_id)
        known = connection.scalar(sa.select(mailbox.c.address).filter_by(user_id=user_id))
        confirmed = not (maker and target.startswith(MAILTO)) or target == f"{MAILTO}{known}"
        for one in own:
            if (
                one.repo_id == repo.id
                and wanted.items() <= vars(one).items()
                and used_by(connection, one) == used
            ):
                if one.confirmed or confirmed:
                    raise Conflict(
                        f"Notification {one.id} is the same as this one. Remove it first."
                    )
                return one
        if maker and len(own) >= (limit := archive.settings.max_notifications):
            raise Forbidden(f"A user can have {limit:,} notifications here. Remove one first.")
        present = history.History(archive, connection, repo)
        news.begin(present)
        job_id = jobs.add(connection, JOB, repo.id)
        jobs.schedule(connection, job_id, None)
        row = {"job_id": job_id, "repo_id": repo.id, "user_id": user_id, "token_hash": token_hash}
        connection.execute(
            sa.insert(notification).values(
                **row,
                **wanted,
                secret=secrets.token_hex(24),
                confirmed=confirmed,
                since=present.ledger().clock,
                dropped=0,
                used=used,
                used_count=used and len(used),
            )
        )
        return matching(connection, notification.c.job_id == job_id)[0]

    return archive.database.retrying(store)


def used_by(connection: sa.Connection, one: Notification) -> list[str] | None:
    """The IRIs that its follower uses. There can be many, so they are not read with the rest."""
    if one.used_count is None:
        return None
    found: list[str] = connection.scalar(sa.select(notification.c.used).filter_by(id=one.id)) or []
    return found


def _target(archive: Archive, text: str) -> str:
    text = text.strip()
    if text.lower().startswith(MAILTO):
        mail.check_available(archive.settings)
        return MAILTO + mail.check_address(unquote(text[len(MAILTO) :]))
    if not text.isprintable() or (location := try_locate(text)) is None:
        raise Invalid(  # do not quote the target: it may be a secret URL with a typo
            "The target must be a webhook's http or https URL, without a user name in it, "
            "or mailto: and an address."
        )
    return location.url


def _terms(past: history.History, given: Iterable[str]) -> list[str]:
    texts = {text.strip() for text in given}
    if len(texts) > MAX_TERMS:
        raise Invalid(
            f"A notification can have {MAX_TERMS} terms at most. Follow the whole repository."
        )
    names, found = declared_prefixes.names(past), set[str]()
    for text in texts:
        refusal = f"{excerpt(text)} is not a term. Give its IRI in full, or with a known prefix."
        if not text.isprintable() or not 0 < len(text) <= _MAX_TERM:
            raise Invalid(refusal)
        try:
            pattern = Pattern.parse(text, "", "", names)
        except Invalid as error:
            raise Invalid(refusal) from error
        # A name with an unknown prefix would be read as an IRI, and would never match a change.
        if pattern.warnings or not pattern.subject or not nquads.is_iri(pattern.subject):
            raise Invalid(refusal)
        meanings = set(map(nquads.iri_of, pattern.subjects))
        found |= meanings - {text} or meanings  # a prefixed name could also be read as an IRI
    return sorted(found)


def matching(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Notification]:
    own = notification.c
    announcer_error = sa.select("No messages can be made: " + job.c.error).join_from(announcer, job)
    announcer_error = announcer_error.where(announcer.c.repo_id == own.repo_id)
    query = sa.select(
        *(column for column in own if column.name not in ("token_hash", "error", "used")),
        sa.func.coalesce(own.error, announcer_error.scalar_subquery()).label("error"),
        sa.select(user.c.name).where(user.c.id == own.user_id).label("creator"),
        sa.case((rights.may_read(), True), else_=False).label("may_read"),
        sa.select(sa.func.count()).where(outbox.c.notification_id == own.id).label("waiting"),
        sa.select(job.c.due).where(job.c.id == own.job_id).label("due"),
    )
    rows = connection.execute(query.where(*conditions).order_by(own.id))
    return [Notification(**row._asdict()) for row in rows]


def listed(database: Database, repo: Repository | None, maker: User | None) -> list[Notification]:
    """The notifications of a repository and a user. None matches any."""
    conditions = [notification.c.repo_id == repo.id] if repo else []
    conditions += [notification.c.user_id == maker.id] if maker else []
    with database.read() as connection:
        return matching(connection, *conditions)


def get(
    database: Database, repo: Repository | None, maker: User | None, number: int
) -> Notification:
    for one in listed(database, repo, maker):
        if one.id == number:
            return one
    raise NotFound(f"{maker.name if maker else repo} has no notification {number}.")


def unsubscribe_path(one: Notification) -> str:
    return f"/-/unsubscribe?code={one.id}.{one.secret}"


def with_code(database: Database, code: str) -> Notification | None:
    """The notification that the code in an unsubscribe link belongs to."""
    number, _, secret = code.partition(".")
    if not (code.isascii() and number.isdigit() and len(number) < 10):
        return None
    with database.read() as connection:
        found = matching(connection, notification.c.id == int(number))
    return next((n for n in found if n.address and hmac.compare_digest(n.secret, secret)), None)


def remove(database: Database, one: Notification) -> None:
    database.retrying(lambda connection: discard(connection, one))


def discard(connection: sa.Connection, one: Notification) -> None:
    """Delete a notification's row and then its job, the order in which other code locks them."""
    connection.execute(sa.delete(notification).filter_by(id=one.id))
    jobs.remove(connection, one.job_id)
