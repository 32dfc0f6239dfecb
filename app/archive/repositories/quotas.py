"""Limits on how many repositories, and how many bytes of history, one user may have."""

import sqlalchemy as sa

from app.archive.storage.tables import ledger, repo
from app.errors import Forbidden, TooLarge


def check_count(connection: sa.Connection, owner_id: int, limit: int | None) -> None:
    """Raise `Forbidden` if the user already has `limit` repositories."""
    count = sa.select(sa.func.count()).where(repo.c.owner_id == owner_id, repo.c.deleted.is_(None))
    if limit is not None and (connection.scalar(count) or 0) >= limit:
        raise Forbidden(f"A user can have at most {limit:,} repositories here.")


def used_by(connection: sa.Connection, owner_id: int, *among: sa.ColumnElement[bool]) -> int:
    """The bytes that count towards a user's quota."""
    with_repo = ledger.join(repo, repo.c.id == ledger.c.repo_id)
    query = sa.select(sa.func.sum(ledger.c.size)).select_from(with_repo)
    return int(connection.scalar(query.where(repo.c.owner_id == owner_id, *among)) or 0)


def check_quota(
    connection: sa.Connection, owner_id: int, owner: str, size: int, quota: int | None
) -> None:
    """Raise `TooLarge` if another repository of `size` bytes would exceed the user's quota."""
    if quota and size and used_by(connection, owner_id) + size > quota:
        what = f"With this repository, the compressed history of {owner}"
        raise TooLarge(what, quota, "Delete another, or ask the operator for more.")
