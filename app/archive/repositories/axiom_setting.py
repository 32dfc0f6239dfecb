"""From which release on a repository keeps each axiom with its term, and switching that."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING

import sqlalchemy as sa

from app import times
from app.archive.storage.tables import dump, repo
from app.db.database import Database
from app.errors import Conflict

if TYPE_CHECKING:
    from app.archive.repositories.repos import Repository


def check_switch(database: Database, target: Repository, with_terms: bool) -> None:
    """Refuse now what `update` would."""
    with database.read() as connection:
        switched(connection, target, with_terms)


def since(connection: sa.Connection, target: Repository) -> datetime | None:
    """As it is in this transaction, which may be later than `target` was read."""
    found: datetime | None = connection.scalar(
        sa.select(repo.c.axioms_since).filter_by(id=target.id)
    )
    return found


def check_unchanged(
    connection: sa.Connection, target: Repository, expected: datetime | None
) -> None:
    """For an import, which has split its files by the rule that held when it began."""
    for found in connection.scalars(sa.select(repo.c.axioms_since).filter_by(id=target.id)):
        if found != expected:
            raise Conflict(
                f"Where {target} keeps axioms was switched during this import. Nothing was "
                "stored. Import it again."
            )


def switched(connection: sa.Connection, target: Repository, with_terms: bool) -> datetime | None:
    """A stored release keeps its rule, or importing it again would show changes that are none."""
    last = connection.scalar(sa.select(sa.func.max(dump.c.time)).where(dump.c.repo_id == target.id))
    if with_terms:
        return target.axioms_since or (last + times.TICK if last else times.BEGINNING)
    if last and target.axioms_since and last >= target.axioms_since:
        raise Conflict(
            f"The release of {times.iso(last)} in {target} has its axioms with their terms, so "
            "that cannot be switched off. Remove the releases that do, or use a new repository."
        )
    return None
