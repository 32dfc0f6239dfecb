"""Repositories: creating, finding, changing and deleting them."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.access import Actor, Right, membership, right_to
from app.accounts.tables import user
from app.accounts.users import User
from app.archive.tables import HISTORY, amendment, cset, ledger, repo, withdrawal
from app.db.database import Database
from app.db.prepared import Prepared
from app.errors import Conflict, Forbidden, Invalid, NotFound, excerpt
from app.text import one_line

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,99}")


@dataclass(frozen=True)
class Repository:
    id: int
    owner_id: int
    owner: str
    name: str
    description: str
    private: bool
    trusted: bool
    created: datetime
    guard: bool = False
    """Refuse a dump that deletes most resources, unless it insists."""

    def __str__(self) -> str:
        return f"{self.owner}/{self.name}"

    def as_json(self) -> dict[str, object]:
        shown = ("owner", "name", "private", "trusted", "guard", "description")
        return {name: getattr(self, name) for name in shown} | {"created": times.iso(self.created)}


class NoSuchRepository(NotFound):
    def __init__(self, name: str) -> None:
        super().__init__(f"There is no repository {excerpt(name)}.")


_ALL = sa.select(
    repo.c.id,
    repo.c.owner_id,
    user.c.name.label("owner"),
    repo.c.name,
    repo.c.description,
    repo.c.private,
    repo.c.trusted,
    repo.c.created,
    repo.c.guard,
).join_from(repo, user)
_NAMED = Prepared(
    _ALL.where(user.c.name == sa.bindparam("owner"), repo.c.name == sa.bindparam("name"))
)


def is_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def add(
    database: Database,
    owner: User,
    name: str,
    *,
    description: str = "",
    private: bool = False,
    trusted: bool = False,
    limit: int | None = None,
) -> Repository:
    """`limit` is how many the owner may have."""
    if not is_name(name):
        raise Invalid(
            f"{excerpt(name)} cannot be a repository name. Use up to 100 letters, digits, dots, "
            "hyphens and underscores, not beginning with a dot or hyphen."
        )
    new = sa.insert(repo).values(
        owner_id=owner.id,
        name=name,
        description=_description(description),
        private=private,
        trusted=trusted,
        created=times.now(),
    )
    try:
        with database.write() as connection:
            if limit is not None:
                connection.execute(sa.select(user.c.id).filter_by(id=owner.id).with_for_update())
                count = sa.select(sa.func.count()).where(repo.c.owner_id == owner.id)
                if (connection.scalar(count) or 0) >= limit:
                    raise Forbidden(f"A user can have {limit:,} repositories here.")
            repo_id = connection.execute(new).lastrowid
            start = {
                "writes": 0,
                "clock": times.BEGINNING,
                "traits": 0,
                "size": 0,
                "claims": 0,
                "purges": 0,
            }
            connection.execute(sa.insert(ledger).values(repo_id=repo_id, **start))
    except sa.exc.IntegrityError as error:
        raise Conflict(f"There is already a repository {owner.name}/{name}.") from error
    return get(database, f"{owner.name}/{name}")


def get(database: Database, full_name: str) -> Repository:
    """The repository `user/name`, whoever may see it."""
    owner, _, name = full_name.partition("/")
    if users.is_name(owner) and is_name(name):
        for row in database.fetch(_NAMED, owner=owner, name=name):
            return Repository(*row)
    raise NoSuchRepository(full_name)


def by_id(database: Database, repo_id: int | None) -> Repository:
    for found in matching(database, repo.c.id == repo_id):
        return found
    raise NotFound("The repository has been deleted.")


def get_as(database: Database, full_name: str, actor: Actor | None) -> tuple[Repository, Right]:
    """The repository and what `actor` may do with it. One that they cannot read does not exist."""
    found = get(database, full_name)
    right = right_to(database, found, actor)
    if right is Right.NONE:
        raise NoSuchRepository(full_name)
    return found, right


def every(database: Database) -> list[Repository]:
    return _listed(database, _ALL)


def seen_by(connection: sa.Connection) -> list[Repository]:
    return [Repository(*row) for row in connection.execute(_ALL.order_by(repo.c.id))]


def orphans(connection: sa.Connection) -> list[Repository]:
    """Stand-ins for those that have history, but have lost their row or their owner's."""
    stored = sa.union(sa.select(ledger.c.repo_id), sa.select(cset.c.repo_id).distinct())
    lost = set(connection.scalars(stored)) - {one.id for one in seen_by(connection)}
    return [Repository(n, 0, "?", str(n), "", True, False, times.BEGINNING) for n in sorted(lost)]


def visible(
    database: Database,
    actor: Actor | None,
    owner: User | None = None,
    *,
    containing: str = "",
    limit: int | None = None,
    offset: int = 0,
) -> list[Repository]:
    """What `actor` may read, by name."""
    query = _ALL.where(~repo.c.private | membership(repo, actor))
    if owner:
        query = query.where(repo.c.owner_id == owner.id)
    if containing:
        text = user.c.name + "/" + repo.c.name + " " + repo.c.description
        query = query.where(text.icontains(containing, autoescape=True))
    return _listed(database, query.limit(limit).offset(offset))


def of_member(database: Database, member: User) -> list[Repository]:
    """What a user owns or collaborates on."""
    return matching(database, membership(repo, Actor(member)))


def matching(database: Database, *conditions: sa.ColumnElement[bool]) -> list[Repository]:
    return _listed(database, _ALL.where(*conditions))


def _listed(database: Database, query: sa.Select[*tuple[Any, ...]]) -> list[Repository]:
    with database.read() as connection:
        rows = connection.execute(query.order_by(user.c.name, repo.c.name))
        return [Repository(*row) for row in rows]


def update(
    database: Database,
    target: Repository,
    *,
    description: str | None = None,
    private: bool | None = None,
    trusted: bool | None = None,
    guard: bool | None = None,
) -> Repository:
    given = {
        "description": description and _description(description),
        "private": private,
        "trusted": trusted,
        "guard": guard,
    }
    if changes := {column: value for column, value in given.items() if value is not None}:
        with database.write() as connection:
            if private:
                withdraw(connection, target)
            connection.execute(sa.update(repo).where(repo.c.id == target.id).values(changes))
    return get(database, str(target))


def delete(database: Database, target: Repository) -> None:
    """Remove a repository with all its history, for good."""
    with database.write() as connection:
        # The ledger goes first, which waits for a write under way and makes later ones fail.
        for table in (*reversed(HISTORY), amendment):
            connection.execute(sa.delete(table).where(table.c.repo_id == target.id))
        withdraw(connection, target)
        connection.execute(sa.delete(repo).where(repo.c.id == target.id))


def withdraw(connection: sa.Connection, target: Repository) -> None:
    """Note that some of a public repository ceases to be public, for what is derived from it.

    Reading the last number with a lock makes the numbers commit in order.
    """
    is_public = sa.select(repo.c.id).where(repo.c.id == target.id, ~repo.c.private)
    if connection.scalar(is_public.with_for_update()):
        last = sa.select(withdrawal.c.id).order_by(withdrawal.c.id.desc()).limit(1)
        number = (connection.scalar(last.with_for_update()) or 0) + 1
        connection.execute(sa.insert(withdrawal).values(id=number, repo_id=target.id))


def _description(text: str) -> str:
    return one_line(text, "The description", 1000)
