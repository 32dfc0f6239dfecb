"""Deleting a user, with all their repositories.

The user's row stays, emptied, to keep the name: a stranger who took it could answer for every URL
that was cited. Their name also stays as the author of what they wrote in others' repositories.
"""

from contextlib import suppress

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.tables import collaborator, login, token, user
from app.accounts.users import User
from app.agenda.tables import job
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import deletion, disk_use, offer, repo
from app.db import erasures
from app.errors import Forbidden
from app.notify.tables import mail_link, mailbox, notification
from app.watch import watches


def owned(archive: Archive, leaving: User) -> list[Repository]:
    """The repositories that would be erased, including those in the trash."""
    with archive.database.read() as connection:
        return repos.including_deleted(connection, repo.c.owner_id == leaving.id)


def check(leaving: User) -> None:
    if leaving.name == users.SERVICE:
        raise Forbidden(f"The user {users.SERVICE} is the service itself, and cannot be deleted.")


def delete(archive: Archive, leaving: User) -> list[Repository]:
    """Returns the erased repositories. If this is interrupted, calling it again finishes it."""
    check(leaving)
    database, erased = archive.database, list[Repository]()
    with erasures.recording(database):
        while True:
            for one in owned(archive, leaving):
                with suppress(repos.NoSuchRepository):  # it was restored or given away meanwhile
                    repos.delete(database, one, only_of_owner=True)
                    erased.append(one)
            if database.retrying(lambda connection: _empty(connection, leaving)):
                return erased


def _empty(connection: sa.Connection, leaving: User) -> bool:
    """Returns False, and does nothing, if the user has got another repository meanwhile."""
    users.lock(connection, leaving.id)
    if connection.scalar(sa.select(repo.c.id).filter_by(owner_id=leaving.id).limit(1)):
        return False
    watches.forget_secrets(connection, leaving.id)
    own = sa.select(notification.c.job_id).filter_by(user_id=leaving.id)
    connection.execute(sa.delete(job).where(job.c.id.in_(connection.scalars(own).all())))
    for table in (token, login, collaborator, offer, mailbox, mail_link, disk_use):
        connection.execute(sa.delete(table).filter_by(user_id=leaving.id))
    for repo_id, kept in connection.execute(sa.select(deletion.c.repo_id, deletion.c.tokens)).all():
        if (others := [one for one in kept if one["user_id"] != leaving.id]) != kept:
            connection.execute(sa.update(deletion).filter_by(repo_id=repo_id).values(tokens=others))
    emptied = {"password_hash": None, "github_id": None, "admin": False, "disabled": True}
    connection.execute(
        sa.update(user).filter_by(id=leaving.id).values(**emptied, deleted=times.now())
    )
    return True
