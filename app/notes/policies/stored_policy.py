"""The policy that is stored with a repository, for its pages, feeds and notifications."""

import sqlalchemy as sa

from app.archive.read.history import History
from app.archive.repositories import disk_use, repos
from app.archive.repositories.repos import Repository
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.notes.policies.policy import NO_POLICY, Policy
from app.notes.policies.tables import policy


def of(history: History) -> Policy:
    return read(history.connection, history.repo.id)


def read(connection: sa.Connection, repo_id: int) -> Policy:
    text = connection.scalar(sa.select(policy.c.text).filter_by(repo_id=repo_id))
    return Policy.parse(text.decode()) if text else NO_POLICY


@retried
def save(database: Database, repo: Repository, new: Policy) -> None:
    """Replace the repository's policy. One without any text removes it."""
    disk_use.refresh(database, repo.owner_id)
    with database.write() as connection, disk_use.charging(database, connection, repo.id):
        store(connection, repo.id, new)


def store(connection: sa.Connection, repo_id: int, new: Policy) -> None:
    if new.text.strip():
        dialects.put(connection, policy, [{"repo_id": repo_id, "text": new.text.encode()}])
    else:
        repos.discard(connection, policy, repo_id=repo_id)
