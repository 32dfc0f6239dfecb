"""Reading and checking `axioms_since`, the time from which releases keep axioms with terms."""

from datetime import datetime

import sqlalchemy as sa

from app.archive.repositories.repos import Repository, axioms_since_after_switch
from app.archive.storage.tables import repo
from app.db.database import Database
from app.errors import Conflict


def check_switch(database: Database, target: Repository, with_terms: bool) -> None:
    """Raise the error that `repos.update` would raise for this switch, but change nothing."""
    with database.read() as connection:
        axioms_since_after_switch(connection, target, with_terms)


def since(connection: sa.Connection, target: Repository) -> datetime | None:
    """`axioms_since` as this transaction sees it, which may be newer than the value in `target`."""
    return connection.execute(sa.select(repo.c.axioms_since).filter_by(id=target.id)).scalar()


def check_unchanged(
    connection: sa.Connection, target: Repository, expected: datetime | None
) -> None:
    """Raise `Conflict` if `axioms_since` has changed since an import split its files."""
    for found in connection.scalars(sa.select(repo.c.axioms_since).filter_by(id=target.id)):
        if found != expected:
            raise Conflict(
                f"The axiom setting of {target} was switched during this import. Nothing was "
                "stored. Import it again."
            )
