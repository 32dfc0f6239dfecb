"""Offers to transfer a repository to another user.

The recipient has to accept, so that nobody can publish data under someone else's name.
"""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.accounts import access
from app.accounts.tables import user
from app.accounts.users import User
from app.archive.repositories import disk_use, owned_rows, quotas, renames, repos
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger, offer, repo
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Invalid, NotFound


@dataclass(frozen=True)
class Offer:
    """The details that the recipient needs to decide. An offer gives them no right to read."""

    repo: Repository
    size: int
    collaborators: list[str]
    created: datetime

    def as_json(self) -> dict[str, object]:
        return {
            "id": self.repo.id,
            "repository": str(self.repo),
            "private": self.repo.private,
            "bytes": self.size,
            "collaborators": self.collaborators,
            "created": times.iso(self.created),
        }


class NoSuchOffer(NotFound):
    def __init__(self) -> None:
        super().__init__("There is no such offer. It may have been withdrawn.")


@retried
def make(database: Database, target: Repository, recipient: User) -> None:
    """Offer the repository to `recipient`. This replaces any earlier offer of it."""
    if recipient.id == target.owner_id:
        raise Invalid(f"{recipient.name} owns {target} already.")
    if recipient.disabled:
        raise Invalid(f"{recipient.name} is disabled, and could not accept it.")
    with database.write() as connection:
        repos.lock(connection, target, recipient.id)
        row = {"repo_id": target.id, "user_id": recipient.id, "created": times.now()}
        dialects.put(connection, offer, [row])


def withdraw(database: Database, target: Repository) -> None:
    database.execute(sa.delete(offer).filter_by(repo_id=target.id))


def recipient_of(database: Database, target: Repository) -> str | None:
    query = sa.select(user.c.name).join_from(offer, user).where(offer.c.repo_id == target.id)
    return database.scalar(query)


def made_to(database: Database, recipient: User) -> list[Offer]:
    with_ledger = offer.join(ledger, ledger.c.repo_id == offer.c.repo_id)
    query = sa.select(offer.c.repo_id, offer.c.created, ledger.c.size).select_from(with_ledger)
    found = database.rows(query.where(offer.c.user_id == recipient.id))
    rows = {row.repo_id: row for row in found}
    return [
        Offer(one, rows[one.id].size, [*access.collaborators(database, one)], rows[one.id].created)
        for one in repos.matching(database, repo.c.id.in_(rows))
    ]


@retried
def accept(archive: Archive, recipient: User, repo_id: int, name: str | None = None) -> Repository:
    database, settings = archive.database, archive.settings
    target = _offered(database, recipient, repo_id)
    needed = 0
    if settings.user_disk:
        with database.read() as connection:
            needed = owned_rows.of_repositories(connection, [target.id]).total()
        disk_use.refresh(database, recipient.id, needed)
    with database.write() as connection:
        target, size = repos.lock(connection, target, recipient.id)
        own = sa.delete(offer).filter_by(repo_id=target.id, user_id=recipient.id)
        if not connection.execute(own).rowcount:
            raise NoSuchOffer
        quotas.check_count(connection, recipient.id, settings.max_repositories)
        quotas.check_quota(connection, recipient.id, recipient.name, size, settings.user_quota)
        renames.move(connection, target, name or target.name, recipient)
        # The operator's trust was in what the former owner would push.
        connection.execute(sa.update(repo).filter_by(id=target.id).values(trusted=False))
        disk_use.charge(database, connection, target.id, needed, is_estimate=False)
    return repos.by_id(database, target.id)


def decline(database: Database, recipient: User, repo_id: int) -> None:
    target = _offered(database, recipient, repo_id)
    database.execute(sa.delete(offer).filter_by(repo_id=target.id, user_id=recipient.id))


def _offered(database: Database, recipient: User, repo_id: int) -> Repository:
    offered = sa.select(offer.c.repo_id).filter_by(user_id=recipient.id)
    for found in repos.matching(database, repo.c.id.in_(offered)):
        if found.id == repo_id:
            return found
    raise NoSuchOffer
