"""Repositories: creating, finding, changing and deleting them."""

import re
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.access import Actor, Right, membership, right_to
from app.accounts.tables import user
from app.accounts.users import User
from app.archive.repositories import disk_use, owned_rows, quotas
from app.archive.split import rules
from app.archive.split.rules import By, Rules
from app.archive.storage.tables import (
    HISTORY,
    amendment,
    block,
    cset,
    deletion,
    dump,
    former_name,
    ledger,
    prefix,
    repo,
    withdrawal,
)
from app.db import dialects, erasures, galera
from app.db.collisions import retried
from app.db.database import Database
from app.db.prepared import Prepared
from app.errors import Conflict, Invalid, NotFound, excerpt
from app.hints import hint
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
    """Whether to refuse a dump that deletes most resources, unless the import is forced."""
    deleted: datetime | None = None
    """Only `including_deleted` and the module `trash` return deleted repositories."""
    axioms_since: datetime | None = None
    """Releases from this time on store each axiom in the description of its term."""
    discoverable: bool = True
    """Whether search, lookup and entities may use its data, provided that it is public."""
    rule_history: str | None = None
    """`rules`, as stored."""
    key_template: str | None = None
    """Gives each file its key, where an import or a batch names no template."""
    origin: str | None = None
    """If it is a mirror, the URL of the page of the repository that it copies."""

    @property
    def checksum(self) -> int | None:
        """By this number in `ledger`, a writer knows that the rule and origin it has read hold."""
        return rules.checksum((self.rule_history or "") + (self.origin or ""))

    def check_not_mirror(self) -> None:
        if self.origin:
            raise Conflict(
                f"{self} is a mirror of {self.origin}, and takes no other writes. Nothing was "
                "stored." + hint("detach", "To end that, {}.", repo=str(self))
            )

    @property
    def rules(self) -> Rules:
        return Rules.parse(self.rule_history)

    @property
    def by(self) -> By | None:
        """The present rule, if one is stated."""
        return self.rules.at()

    @property
    def axioms_with_terms(self) -> bool:
        return self.axioms_since is not None

    @property
    def axioms_apart_until(self) -> datetime | None:
        """The time of the last release before `axioms_with_terms` was switched on, if any."""
        since = self.axioms_since
        return since - times.TICK if since and since > times.BEGINNING else None

    def __str__(self) -> str:
        return f"{self.owner}/{self.name}"

    def is_named(self, full_name: str) -> bool:
        return str(self).lower() == full_name.lower()

    def as_json(self) -> dict[str, object]:
        shown = ("owner", "name", "private", "trusted", "guard", "axioms_with_terms", "description")
        more: dict[str, object] = {"created": times.iso(self.created)}
        more["discoverable"] = self.discoverable
        since = self.rules.stated[-1].since if self.by else times.BEGINNING
        more |= {"by": self.by, "key_template": self.key_template}
        more["origin"] = self.origin
        more["by_since"] = times.iso(since) if since > times.BEGINNING else None
        return {name: getattr(self, name) for name in shown} | more


class NoSuchRepository(NotFound):
    def __init__(self, name: str) -> None:
        super().__init__(f"There is no repository {excerpt(name)}." + hint("send_token", ""))


_IS_LIVE = repo.c.deleted.is_(None)
DELETED_IDS = sa.select(deletion.c.repo_id)
"""A subquery for excluding rows that belong to deleted repositories."""

_COLUMNS = {
    field.name: user.c.name.label("owner") if field.name == "owner" else repo.c[field.name]
    for field in fields(Repository)
}
_ALL = sa.select(*_COLUMNS.values()).join_from(repo, user).where(_IS_LIVE)
_NAME_BEFORE_DELETION = {"name": sa.func.coalesce(deletion.c.name, repo.c.name)}
_STORED = sa.select(*(_COLUMNS | _NAME_BEFORE_DELETION).values()).select_from(
    repo.join(user).outerjoin(deletion)
)
COLUMNS = tuple(_COLUMNS.values())
IS_NAMED = (_IS_LIVE, user.c.name == sa.bindparam("owner"), repo.c.name == sa.bindparam("name"))
_NAMED = Prepared(sa.select(*COLUMNS).join_from(repo, user).where(*IS_NAMED))
_former_owner = user.alias("former_owner")
_FORMERLY_NAMED = Prepared(
    _ALL.join(former_name, former_name.c.repo_id == repo.c.id)
    .join(_former_owner, _former_owner.c.id == former_name.c.user_id)
    .where(_former_owner.c.name == sa.bindparam("owner"))
    .where(former_name.c.name == sa.bindparam("name"))
)


def is_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def check_name(name: str) -> None:
    if not is_name(name):
        raise Invalid(
            f"{excerpt(name)} cannot be a repository name. Use up to 100 letters, digits, dots, "
            "hyphens and underscores, not beginning with a dot or hyphen."
        )


@retried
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
    """Create a repository. `limit` is the number of repositories that the owner may have."""
    check_name(name)
    new = sa.insert(repo).values(
        owner_id=owner.id,
        name=name,
        description=check_description(description),
        private=private,
        trusted=trusted,
        created=times.now(),
        axioms_since=times.BEGINNING,
    )
    with database.write() as connection:
        admit(connection, owner.id, owner.name, name, limit)
        start_ledger(connection, repo_id := connection.execute(new).lastrowid)
    return by_id(database, repo_id)


def admit(
    connection: sa.Connection, owner_id: int, owner: str, name: str, limit: int | None
) -> None:
    """Lock the owner, and refuse unless they can have a new repository of this name."""
    _lock_users(connection, owner_id)
    quotas.check_count(connection, owner_id, limit)
    take_name(connection, owner_id, owner, name)


def start_ledger(connection: sa.Connection, repo_id: int) -> None:
    start = dict.fromkeys(("writes", "traits", "size", "claims", "purges"), 0)
    connection.execute(sa.insert(ledger).values(repo_id=repo_id, clock=times.BEGINNING, **start))


def get(database: Database, full_name: str) -> Repository:
    """Find a repository by its current or former `user/name`. This does not check access rights."""
    owner, _, name = full_name.partition("/")
    if users.is_name(owner) and is_name(name):
        for statement in (_NAMED, _FORMERLY_NAMED):
            for row in database.fetch(statement, owner=owner, name=name):
                return Repository(*row)
    raise NoSuchRepository(full_name)


def by_id(database: Database, repo_id: int | None) -> Repository:
    for found in matching(database, repo.c.id == repo_id):
        return found
    raise NotFound("The repository has been deleted.")


def get_as(database: Database, full_name: str, actor: Actor | None) -> tuple[Repository, Right]:
    """Find a repository and `actor`'s right to it. An unreadable one is reported as not found."""
    found = get(database, full_name)
    right = right_to(database, found, actor)
    if right is Right.NONE:
        raise NoSuchRepository(full_name)
    return found, right


def every(database: Database) -> list[Repository]:
    return _listed(database, _ALL)


def including_deleted(
    connection: sa.Connection, *conditions: sa.ColumnElement[bool]
) -> list[Repository]:
    """The stored repositories that match, including deleted ones.

    A deleted repository is private, and has the name that it had before its deletion.
    """
    query = _STORED.where(*conditions).order_by(repo.c.id)
    return [Repository(*row) for row in connection.execute(query)]


def orphans(connection: sa.Connection) -> list[Repository]:
    """Placeholders for repositories that have history, but whose own row or owner's row is lost."""
    stored = sa.union(
        sa.select(sa.func.abs(ledger.c.repo_id)), sa.select(cset.c.repo_id).distinct()
    )
    lost = set(connection.scalars(stored)) - {one.id for one in including_deleted(connection)}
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
    """The repositories that `actor` may read, sorted by name."""
    query = _ALL.where(~repo.c.private | membership(repo, actor))
    if owner:
        query = query.where(repo.c.owner_id == owner.id)
    if containing:
        text = user.c.name + "/" + repo.c.name + " " + repo.c.description
        query = query.where(text.icontains(containing, autoescape=True))
    return _listed(database, query.limit(limit).offset(offset))


def of_member(database: Database, member: User) -> list[Repository]:
    """The repositories that a user owns or collaborates on."""
    return matching(database, membership(repo, Actor(member)))


def matching(database: Database, *conditions: sa.ColumnElement[bool]) -> list[Repository]:
    return _listed(database, _ALL.where(*conditions))


def _listed(database: Database, query: sa.Select[*tuple[Any, ...]]) -> list[Repository]:
    rows = database.rows(query.order_by(user.c.name, repo.c.name))
    return [Repository(*row) for row in rows]


@retried
def update(
    database: Database,
    target: Repository,
    *,
    description: str | None = None,
    private: bool | None = None,
    trusted: bool | None = None,
    guard: bool | None = None,
    axioms_with_terms: bool | None = None,
    discoverable: bool | None = None,
) -> Repository:
    given = {
        "description": description and check_description(description),
        "private": private,
        "trusted": trusted,
        "guard": guard,
        "discoverable": discoverable,
    }
    changes: dict[str, object] = {name: one for name, one in given.items() if one is not None}
    # Only a change of `axioms_with_terms` takes the write lock, so that other changes need not wait
    # for an import.
    is_switch = axioms_with_terms is not None and (
        axioms_with_terms != by_id(database, target.id).axioms_with_terms
    )
    indexed = _room_for_search(database, target) if private is False or discoverable else 0
    if changes or is_switch:
        with database.write() as connection:
            if is_switch:
                locked, _ = lock(connection, target, users_too=False)
                changes["axioms_since"] = axioms_since_after_switch(
                    connection, locked, bool(axioms_with_terms)
                )
            if private or (discoverable is False and target.discoverable):
                withdraw(connection, target)
            if private is not None or discoverable is not None:
                _record_listing(connection, target, private, discoverable)
            own = sa.update(repo).where(repo.c.id == target.id, _IS_LIVE)
            connection.execute(own.values(changes))
            disk_use.charge(database, connection, target.id, 0, indexed, is_estimate=False)
    return by_id(database, target.id)


def _room_for_search(database: Database, target: Repository) -> int:
    """The bytes that the owner is charged if this repository now enters the search index."""
    if not database.settings.user_disk:
        return 0
    with database.read() as connection:
        outside = sa.select(repo.c.id).where(repo.c.id == target.id, ~owned_rows.IS_INDEXED)
        needed = owned_rows.in_index(connection, connection.scalars(outside).all())
    disk_use.refresh(database, target.owner_id, needed)
    return needed


def axioms_since_after_switch(
    connection: sa.Connection, target: Repository, with_terms: bool
) -> datetime | None:
    """The value that `axioms_since` must have after `axioms_with_terms` is set to `with_terms`.

    A stored release must keep the rule by which it was split. Otherwise importing it again would
    show false changes.
    """
    if with_terms != target.axioms_with_terms:
        target.check_not_mirror()
    last = connection.scalar(sa.select(sa.func.max(dump.c.time)).where(dump.c.repo_id == target.id))
    if with_terms:
        return target.axioms_since or (last + times.TICK if last else times.BEGINNING)
    if target.rule_history:
        raise Conflict(f"{target} has stated a rule, and every rule keeps axioms with their terms.")
    if last and target.axioms_since and last >= target.axioms_since:
        raise Conflict(
            f"The release of {times.iso(last)} in {target} has its axioms with their terms, so "
            "that cannot be switched off. Remove the releases that do, or use a new repository."
        )
    return None


def _record_listing(
    connection: sa.Connection, target: Repository, private: bool | None, discoverable: bool | None
) -> None:
    """Set `listed`, the time at which the repository first became public and discoverable.

    Discovery dates a repository's statements no earlier than that, since nobody else could see them
    before.
    """
    own = repo.c.id == target.id, repo.c.listed.is_(None)
    was_listed = ~repo.c.private & repo.c.discoverable
    connection.execute(sa.update(repo).where(*own, was_listed).values(listed=times.BEGINNING))
    is_public = ~repo.c.private if private is None else sa.literal(not private)
    is_open = repo.c.discoverable if discoverable is None else sa.literal(discoverable)
    connection.execute(sa.update(repo).where(*own, is_public, is_open).values(listed=times.now()))


@retried
def delete(database: Database, target: Repository, *, only_of_owner: bool = False) -> None:
    """Permanently delete a repository and its history. `trash.delete` can be undone instead.

    With `only_of_owner`, it raises `NoSuchRepository` if `target` has been given away meanwhile.
    """
    with erasures.recording(database), database.write() as connection:
        galera.hold(connection, ledger.c.writes, ledger.c.repo_id.in_((target.id, -target.id)))
        if target.deleted or only_of_owner:
            lock(connection, target, users_too=False)  # it may have been restored meanwhile
        # Delete the `ledger` row first. That waits for a running write, and makes later ones fail.
        for number in (-target.id,) if target.deleted else (target.id, -target.id):
            if connection.execute(sa.delete(ledger).filter_by(repo_id=number)).rowcount:
                break
        for table in (*reversed(HISTORY), amendment, block, prefix):
            if table is not ledger:
                connection.execute(sa.delete(table).where(table.c.repo_id == target.id))
        withdraw(connection, target)
        connection.execute(sa.delete(repo).where(repo.c.id == target.id))
    database.checkpoint()  # `takedown.finish_erasures` does the rest


def withdraw(connection: sa.Connection, target: Repository) -> None:
    """Record that data of a public repository is no longer public, so that derived data follows.

    Row 0 of `withdrawal` exists only to be locked, which makes the ids commit in order. Locking the
    last row instead would lock the gap after it. Several transactions can hold a gap lock at once,
    and then none of them could insert.
    """
    is_public = sa.select(repo.c.id).where(repo.c.id == target.id, ~repo.c.private)
    galera.stamp(connection, repo.c.created, repo.c.id == target.id)
    if connection.scalar(is_public.with_for_update()):
        dialects.put(connection, withdrawal, [{"id": 0, "repo_id": 0}])
        galera.stamp(connection, withdrawal.c.repo_id, withdrawal.c.id == 0)
        seen = connection.scalar(sa.select(sa.func.max(withdrawal.c.id))) or 0
        # Only a locking read sees rows that were committed after this transaction's snapshot.
        since = sa.select(withdrawal.c.id).where(withdrawal.c.id > seen).with_for_update()
        number = max(connection.scalars(since), default=seen) + 1
        connection.execute(sa.insert(withdrawal).values(id=number, repo_id=target.id))


def lock(
    connection: sa.Connection, target: Repository, *user_ids: int, users_too: bool = True
) -> tuple[Repository, int]:
    """Lock the repository against writers. With `users_too`, also lock its owner and `user_ids`.

    Returns the repository as it is now, and its size. The caller's rights were checked against
    `target`, so this fails if the repository has since been transferred, deleted or restored.
    """
    number = -target.id if target.deleted else target.id
    galera.hold(connection, ledger.c.writes, ledger.c.repo_id == number)
    size = connection.scalar(sa.select(ledger.c.size).filter_by(repo_id=number).with_for_update())
    if users_too:
        _lock_users(connection, target.owner_id, *user_ids)
    lock_settings(connection, target)
    for found in including_deleted(connection, repo.c.id == target.id):
        if (found.owner_id, found.deleted) == (target.owner_id, target.deleted):
            return found, size or 0
    raise NoSuchRepository(str(target))


def lock_settings(connection: sa.Connection, target: Repository) -> None:
    """Lock the repository's own row. That does not wait for its writers."""
    connection.execute(sa.select(repo.c.id).filter_by(id=target.id).with_for_update())
    galera.stamp(connection, repo.c.created, repo.c.id == target.id)


def _lock_users(connection: sa.Connection, *user_ids: int) -> None:
    for user_id in sorted(set(user_ids)):
        users.lock(connection, user_id)


def take_name(connection: sa.Connection, owner_id: int, owner: str, name: str) -> None:
    """Check that the name is free, and remove any redirect from it. The owner must be locked."""
    check_free(connection, owner_id, owner, name)
    discard(connection, former_name, user_id=owner_id, name=name)


def check_free(connection: sa.Connection, owner_id: int, owner: str, name: str) -> None:
    check_name(name)
    if connection.scalar(sa.select(repo.c.id).filter_by(owner_id=owner_id, name=name)):
        raise Conflict(f"There is already a repository {owner}/{name}.")


def discard(connection: sa.Connection, table: sa.Table, **key: object) -> None:
    """Delete a row if it exists.

    Deleting a missing row would lock a gap in the index, on which two transactions can deadlock.
    """
    if connection.execute(sa.select(table).filter_by(**key)).first():
        connection.execute(sa.delete(table).filter_by(**key))


def check_description(text: str) -> str:
    return one_line(text, "The description", 1000)
