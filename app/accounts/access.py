"""Who may do what with a repository."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import sqlalchemy as sa

from app.accounts import users
from app.accounts.tables import collaborator, user
from app.accounts.users import User
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Invalid, excerpt


class Right(IntEnum):
    """Each right includes the ones before it."""

    NONE = 0
    READ = 1
    WRITE = 2
    MANAGE = 3


@dataclass(frozen=True)
class Actor:
    """A user, and the one repository that their token is limited to, if it is."""

    user: User
    only_repo_id: int | None = None


class Guarded(Protocol):
    """What the access checks need to know about a repository."""

    @property
    def id(self) -> int: ...
    @property
    def owner_id(self) -> int: ...
    @property
    def private(self) -> bool: ...


def right_to(database: Database, repo: Guarded, actor: Actor | None) -> Right:
    def may_write(guest: User) -> bool | None:
        query = sa.select(collaborator.c.may_write).where(*_pair(repo, guest))
        return database.scalar(query)

    return right_given(repo, actor, may_write)


def right_given(repo: Guarded, actor: Actor | None, shared: Callable[[User], bool | None]) -> Right:
    """The actor's right. `shared` says whether a collaborator may write, and is None for others."""
    # Administrators manage users. That does not let them read other people's data.
    public = Right.NONE if repo.private else Right.READ
    if actor is None or actor.only_repo_id not in (None, repo.id):
        return public
    if actor.user.id == repo.owner_id:
        return Right.MANAGE if actor.only_repo_id is None else Right.WRITE
    may_write = shared(actor.user)
    return public if may_write is None else Right.WRITE if may_write else Right.READ


def membership(repo: sa.Table, actor: Actor | None) -> sa.ColumnElement[bool]:
    """The SQL condition that `actor` owns or collaborates on a row of `repo`, as in `right_to`."""
    if actor is None:
        return sa.false()
    shared = sa.select(collaborator.c.repo_id).where(collaborator.c.user_id == actor.user.id)
    member = (repo.c.owner_id == actor.user.id) | repo.c.id.in_(shared)
    return member if actor.only_repo_id is None else member & (repo.c.id == actor.only_repo_id)


def collaborators(database: Database, repo: Guarded) -> dict[str, Right]:
    query = sa.select(user.c.name, collaborator.c.may_write).join_from(collaborator, user)
    rows = database.rows(query.where(collaborator.c.repo_id == repo.id).order_by(user.c.name))
    return {name: Right.WRITE if may_write else Right.READ for name, may_write in rows}


@retried
def share(database: Database, repo: Guarded, guest: User, right: str) -> None:
    """Let `guest` `read` or `write`, or end their access with `none`."""
    if right not in ("read", "write", "none"):
        raise Invalid(f"A collaborator may read or write, not {excerpt(right)}.")
    if guest.id == repo.owner_id:
        raise Invalid(f"{guest.name} owns this repository, and can do everything already.")
    row = {"repo_id": repo.id, "user_id": guest.id, "may_write": right == "write"}
    with database.write() as connection:
        users.stamp(connection, guest.id)
        if right == "none":
            connection.execute(sa.delete(collaborator).where(*_pair(repo, guest)))
        else:
            dialects.put(connection, collaborator, [row])


def _pair(repo: Guarded, guest: User) -> tuple[sa.ColumnElement[bool], ...]:
    return collaborator.c.repo_id == repo.id, collaborator.c.user_id == guest.id
