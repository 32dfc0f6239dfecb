"""Renaming a repository or changing its owner. Its former names redirect to it."""

import sqlalchemy as sa

from app.accounts.tables import collaborator, user
from app.accounts.users import User
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.storage.tables import former_name, offer, repo
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Forbidden, NotFound

MAX_FORMER_NAMES = 100


@retried
def rename(
    database: Database, target: Repository, name: str, owner: User | None = None
) -> Repository:
    """Rename the repository. With another `owner`, also transfer it to that user.

    The new owner is not asked, and their limits are not checked. `transfer_offers` does both.
    """
    with database.write() as connection:
        target, _ = repos.lock(connection, target, *([owner.id] if owner else []))
        move(connection, target, name, owner)
    return repos.by_id(database, target.id)


def move(connection: sa.Connection, target: Repository, name: str, owner: User | None) -> None:
    """Change the name and the owner. The caller must have locked the repository and both owners."""
    owner_id, owner_name = (owner.id, owner.name) if owner else (target.owner_id, target.owner)
    # Lookups ignore case, so a change of case alone needs no redirect.
    if (owner_id, name.lower()) != (target.owner_id, target.name.lower()):
        repos.take_name(connection, owner_id, owner_name, name)
        count = sa.select(sa.func.count()).where(former_name.c.repo_id == target.id)
        if (connection.scalar(count) or 0) >= MAX_FORMER_NAMES:
            raise Forbidden(
                f"{target} has had {MAX_FORMER_NAMES} other names, and can only reuse one of them."
            )
        former = {"user_id": target.owner_id, "name": target.name, "repo_id": target.id}
        connection.execute(sa.insert(former_name).values(former))
    repos.check_name(name)
    connection.execute(sa.update(repo).filter_by(id=target.id).values(owner_id=owner_id, name=name))
    if owner_id != target.owner_id:
        repos.discard(connection, collaborator, repo_id=target.id, user_id=owner_id)
        repos.discard(connection, offer, repo_id=target.id)


def former_names(database: Database, target: Repository) -> list[str]:
    """The former names that still redirect to the repository."""
    query = sa.select(user.c.name, former_name.c.name).join_from(former_name, user)
    rows = database.rows(query.where(former_name.c.repo_id == target.id))
    return sorted(f"{owner}/{name}" for owner, name in rows)


def leads_to(database: Database, full_name: str, target: Repository) -> bool:
    """Whether `full_name` is the repository's name, or a former name that still redirects to it."""
    try:
        return target.is_named(full_name) or repos.get(database, full_name).id == target.id
    except NotFound:
        return False


def warning(database: Database, full_name: str, target: Repository | None = None) -> str | None:
    """What it would break to give that name to a new repository, or to `target`."""
    try:
        found = repos.get(database, full_name)
    except NotFound:
        return None
    if found.is_named(full_name) or (target and found.id == target.id):
        return None
    is_own = found.owner.lower() == full_name.partition("/")[0].lower()
    other = found if is_own or not found.private else "a repository"
    return (
        f"{full_name} is a former name of {other}. Taking it ends the redirect, which breaks the "
        "links and citations that use it."
    )
