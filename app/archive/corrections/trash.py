"""Deleting a repository so that it can be restored.

Its history stays where it is. Everything that leads to it is set aside, so that lookups, writers,
quotas, the search index and query stores all miss it without a condition of their own:

- It gets a name that no request can spell, which frees its own.
- It turns private, which takes it out of all that is derived from public data.
- Its row in `ledger` moves to the negated id. A writer finds nothing to lock, even if it was
  already waiting, and quotas and query stores find nothing to count.
- The tokens that are limited to it leave their table.

The table `deletion` keeps what is needed to undo that.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from app import times
from app.accounts.tables import token
from app.accounts.users import User
from app.archive.read.history import LEDGER, History, Ledger
from app.archive.repositories import quotas, repos
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.storage.archive import Archive
from app.archive.storage.dictionaries import DictionaryCache
from app.archive.storage.tables import deletion, former_name, ledger, offer, repo
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Conflict, NotFound
from config import Settings

DAYS = 30
KEPT = timedelta(days=DAYS)

# What one user may have in the trash. Without a bound, deleting would be a way around every limit.
_MAX_QUOTAS = 3
_LEAST_COUNT = 100

# Untyped, so that times stay the numbers that JSON can hold.
_TOKEN = sa.table(token.name, *(sa.column(column.name) for column in token.c))


@dataclass(frozen=True)
class Deleted:
    repo: Repository
    was_private: bool
    time: datetime
    size: int

    @property
    def expires(self) -> datetime:
        return self.time + KEPT

    def as_json(self) -> dict[str, object]:
        return {
            "id": self.repo.id,
            "owner": self.repo.owner,
            "name": self.repo.name,
            "private": self.was_private,
            "bytes": self.size,
            "deleted": times.iso(self.time),
            "expires": times.iso(self.expires),
        }


@retried
def delete(archive: Archive, target: Repository, *, is_limited: bool = True) -> Deleted:
    """Move a repository to the trash. This waits for a write that is under way."""
    with archive.database.write() as connection:
        target, size = repos.lock(connection, target)
        if is_limited:
            _check_capacity(connection, archive.settings, target, size)
        repos.withdraw(connection, target)
        now = dialects.clock(connection)
        hidden = {"name": f"~{target.id}", "private": True, "deleted": now}
        connection.execute(sa.update(repo).filter_by(id=target.id).values(hidden))
        kept = {"name": target.name, "private": target.private}
        tokens = _take_tokens(connection, target)
        connection.execute(sa.insert(deletion).values(repo_id=target.id, tokens=tokens, **kept))
        repos.discard(connection, offer, repo_id=target.id)
        _move_ledger(connection, target.id)
    return Deleted(replace(target, private=True, deleted=now), target.private, now, size)


@retried
def restore(
    archive: Archive,
    deleted: Deleted,
    name: str | None = None,
    check: Callable[[sa.Connection], None] | None = None,
) -> Repository:
    """Restore a repository, under `name` or else its old name.

    `check` is called while the owner is locked, and may raise to refuse.
    """
    if deleted.expires <= times.now():
        raise NotFound(f"{deleted.repo} was deleted over {DAYS} days ago, and cannot be restored.")
    with archive.database.write() as connection:
        target, size = repos.lock(connection, deleted.repo)
        owner = target.owner_id, target.owner
        name = name or target.name
        try:
            repos.take_name(connection, *owner, name)
        except Conflict as error:
            raise Conflict(f"{error} Rename that, or restore this under another name.") from error
        quotas.check_quota(connection, *owner, size, archive.settings.user_quota)
        if check:
            check(connection)
        shown = {"name": name, "private": deleted.was_private, "deleted": None}
        connection.execute(sa.update(repo).filter_by(id=target.id).values(shown))
        _redirect_if_unused(connection, target)
        tokens = connection.scalar(sa.select(deletion.c.tokens).filter_by(repo_id=target.id))
        _return_tokens(connection, tokens or [])
        connection.execute(sa.delete(deletion).filter_by(repo_id=target.id))
        _move_ledger(connection, -target.id)
    return repos.by_id(archive.database, target.id)


def listed(database: Database, owner: User | None = None) -> list[Deleted]:
    """The deleted repositories, latest first, including expired ones that are not purged yet."""
    with database.read() as connection:
        return _matching(connection, repo.c.owner_id == owner.id if owner else sa.true())


def get(database: Database, owner: User, repo_id: int) -> Deleted:
    for found in listed(database, owner):
        if found.repo.id == repo_id:
            return found
    raise NotFound(f"{owner.name} has no deleted repository {repo_id}.")


def purge_expired(database: Database) -> list[Repository]:
    with database.read() as connection:
        # One host whose clock is ahead must not be enough to destroy anything.
        now = min(times.now(), dialects.clock(connection))
        expired = _matching(connection, repo.c.deleted <= now - KEPT)
    purged = []
    for one in expired:
        with suppress(NoSuchRepository):  # another worker was quicker
            repos.delete(database, one.repo)
            purged.append(one.repo)
    return purged


class _DeletedHistory(History):
    def ledger(self) -> Ledger:
        for row in self.execute(LEDGER, repo=-self.repo.id):
            return Ledger(*row)
        raise NoSuchRepository(str(self.repo))


def stored_history(archive: Archive, connection: sa.Connection, target: Repository) -> History:
    """Open a history for verification or backup: even a deleted one, and with no shared cache."""
    kind = _DeletedHistory if target.deleted else History
    return kind(archive, connection, target, DictionaryCache())


def _matching(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> list[Deleted]:
    query = sa.select(repo.c.id, deletion.c.private, repo.c.deleted, ledger.c.size).select_from(
        repo.join(deletion).outerjoin(ledger, ledger.c.repo_id == -repo.c.id)
    )
    rows = connection.execute(query.where(condition).order_by(repo.c.deleted.desc())).all()
    found = repos.including_deleted(connection, condition, repo.c.deleted.is_not(None))
    by_id = {one.id: one for one in found}
    return [
        Deleted(by_id[number], private, time, size or 0)
        for number, private, time, size in rows
        if number in by_id
    ]


def _check_capacity(
    connection: sa.Connection, settings: Settings, target: Repository, size: int
) -> None:
    others = _matching(connection, repo.c.owner_id == target.owner_id)
    quota, most = settings.user_quota, max(settings.max_repositories, _LEAST_COUNT)
    if len(others) >= most:
        reason = f"{target.owner} has {most:,} deleted repositories, and no more are kept"
    elif quota and others and size + sum(one.size for one in others) > _MAX_QUOTAS * quota:
        limit = f"{_MAX_QUOTAS} times the quota"
        reason = f"The deleted repositories of {target.owner} would exceed {limit}"
    else:
        return
    raise Conflict(f"{reason}. Nothing was deleted. Purge one of them, or purge this one.")


def _move_ledger(connection: sa.Connection, number: int) -> None:
    connection.execute(sa.update(ledger).filter_by(repo_id=number).values(repo_id=-number))


def _redirect_if_unused(connection: sa.Connection, target: Repository) -> None:
    """Redirect from the old name of a repository that was restored under a new one."""
    in_use = (
        sa.select(repo.c.id).filter_by(owner_id=target.owner_id, name=target.name),
        sa.select(former_name.c.repo_id).filter_by(user_id=target.owner_id, name=target.name),
    )
    if not any(connection.scalar(query) for query in in_use):
        left = {"user_id": target.owner_id, "name": target.name, "repo_id": target.id}
        connection.execute(sa.insert(former_name).values(left))


def _take_tokens(connection: sa.Connection, target: Repository) -> list[dict[str, Any]]:
    rows = connection.execute(sa.select(_TOKEN).filter_by(repo_id=target.id)).mappings().all()
    return [
        {**row, "hash": row["hash"].hex()}
        for row in rows
        # A token that was revoked just now must not come back.
        if connection.execute(sa.delete(token).filter_by(id=row["id"])).rowcount
    ]


def _return_tokens(connection: sa.Connection, rows: list[dict[str, Any]]) -> None:
    for row in rows:
        values = row | {"hash": bytes.fromhex(row["hash"])}
        # A database that was restored from a backup may have given the number out again.
        if connection.scalar(sa.select(token.c.id).filter_by(id=row["id"])):
            del values["id"]
        connection.execute(sa.insert(_TOKEN).values(values))
