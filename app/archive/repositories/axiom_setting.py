"""From which release on a repository keeps each axiom with its term, and switching that."""

from datetime import datetime

import sqlalchemy as sa

from app.archive.repositories.repos import Repository, axioms_since_after_switch
from app.archive.storage.tables import repo
from app.db.database import Database
from app.errors import Conflict


def check_switch(database: Database, target: Repository, with_terms: bool) -> None:
    """Refuse now what `update` would."""
    with database.read() as connection:
        axioms_since_after_switch(connection, target, with_terms)


def since(connection: sa.Connection, target: Repository) -> datetime | None:
    """As it is in this transaction, which may be later than `target` was read."""
    return connection.execute(sa.select(repo.c.axioms_since).filter_by(id=target.id)).scalar()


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
