"""Which user created a job. The job runs only while that user may write to its repository.

A feature calls `assign` when it adds a job for a user, and `leases` does the rest. A job's stopped
state is computed from its creator's current rights, and never stored. So no code that ends a right
can forget to stop a job, and when the right comes back, the job is due as before. A job without a
creator belongs to the service itself.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import sqlalchemy as sa

from app.accounts import users
from app.accounts.tables import collaborator, user
from app.agenda.tables import job
from app.archive.storage.tables import repo
from app.errors import Conflict
from app.hints import hint


class Reason(StrEnum):
    DISABLED = "disabled"
    REMOVED = "removed"
    READ_ONLY = "read-only"


_EXPLANATIONS = {
    Reason.DISABLED: "whose account is disabled",
    Reason.REMOVED: "who is no longer a collaborator",
    Reason.READ_ONLY: "who may now only read this repository",
}


@dataclass(frozen=True)
class Creator:
    id: int
    name: str
    reason: Reason | None
    """Why the user may not write to the repository, or None if they may."""

    @classmethod
    def from_row(cls, user_id: int, name: str, reason: str | None) -> Self:
        return cls(user_id, name, Reason(reason) if reason else None)

    @property
    def is_stopped(self) -> bool:
        return self.reason is not None

    def explanation(self, *, discreet: bool = False) -> str | None:
        """Say why the job is stopped. `discreet` hides the account's state from mere readers."""
        if self.reason is None:
            return None
        why = "who may no longer write here" if discreet else _EXPLANATIONS[self.reason]
        return f"It belongs to {self.name}, {why}."

    def as_json(self, *, discreet: bool = False) -> dict[str, object]:
        return {"creator": self.name, "stopped": self.explanation(discreet=discreet)}

    def check(self) -> None:
        if self.is_stopped:
            raise Stopped(self)


class Stopped(Conflict):
    def __init__(self, creator: Creator) -> None:
        super().__init__(
            f"This work is stopped. {creator.explanation()} "
            "Take it over, or let them write here again."
        )


# The jobs of schema 0007, in a database or a backup, name no user. Their profile or crawl does.
_profile = sa.table("profile", sa.column("job_id"), sa.column("user_id")).alias()
_crawl = sa.table("crawl", sa.column("id"), sa.column("job_id"), sa.column("user_id")).alias()
_snapshot = sa.table("snapshot", sa.column("id"), sa.column("crawl_id")).alias()
_hand = sa.table("hand", sa.column("job_id"), sa.column("snapshot_id")).alias()
_OLDER = (
    sa.select(_profile.c.user_id).where(_profile.c.job_id == job.c.id),
    sa.select(_crawl.c.user_id).where(_crawl.c.job_id == job.c.id),
    sa.select(_crawl.c.user_id).where(
        _hand.c.job_id == job.c.id,
        _snapshot.c.id == _hand.c.snapshot_id,
        _crawl.c.id == _snapshot.c.crawl_id,
    ),
)
_USER_ID = sa.func.coalesce(
    job.c.user_id, *(query.correlate(job).scalar_subquery() for query in _OLDER)
)

_REASON = sa.case(
    # The service is disabled only so that nobody can sign in as it.
    (user.c.disabled & (user.c.name != users.SERVICE), Reason.DISABLED.value),
    (repo.c.owner_id == user.c.id, sa.null()),
    (collaborator.c.user_id.is_(None), Reason.REMOVED.value),
    (~collaborator.c.may_write, Reason.READ_ONLY.value),
)
_RIGHTS = user.join(repo, sa.true()).outerjoin(
    collaborator, (collaborator.c.repo_id == repo.c.id) & (collaborator.c.user_id == user.c.id)
)
_CREATORS = sa.select(user.c.id, user.c.name, _REASON).select_from(_RIGHTS)
_OF_JOB = _CREATORS.where(user.c.id == _USER_ID, repo.c.id == job.c.repo_id).correlate(job)

COLUMNS = tuple(
    _OF_JOB.with_only_columns(column).scalar_subquery() for column in _CREATORS.selected_columns
)
"""Columns for a query of `job`, which give the arguments of `Creator.from_row`."""

MAY_RUN = COLUMNS[-1].is_(None)
"""A condition for a query of `job`: the job is not stopped."""


def assign(connection: sa.Connection, job_id: int, user_id: int) -> None:
    connection.execute(sa.update(job).where(job.c.id == job_id).values(user_id=user_id))


def of_job(connection: sa.Connection, job_id: int) -> Creator | None:
    row = connection.execute(sa.select(*COLUMNS).select_from(job).where(job.c.id == job_id)).first()
    return Creator.from_row(*row) if row and row[0] is not None else None


def confirm(connection: sa.Connection, user_id: int, repo_id: int | None) -> None:
    """Raise `Stopped` unless the user may write, and lock that right until the transaction ends.

    Revoking the right waits for this lock, so nothing more is stored once the revocation has been
    acknowledged. A long transaction should therefore call this last, or it keeps the owner waiting.
    """
    users.stamp(connection, user_id)
    query = _CREATORS.where(user.c.id == user_id, repo.c.id == repo_id)
    for row in connection.execute(query.with_for_update(read=True)).all():
        Creator.from_row(*row).check()


def choose(connection: sa.Connection, repo_id: int, user_id: int | None) -> int:
    """The user that a new job will belong to. For the operator (no `user_id`), it is the owner."""
    chosen = repo.c.owner_id if user_id is None else user_id
    row = connection.execute(_CREATORS.where(user.c.id == chosen, repo.c.id == repo_id)).first()
    if row is None:
        raise Conflict("The repository has just been deleted.")
    creator = Creator.from_row(*row)
    if creator.reason:
        advice = hint("run_on_server", "To undo that, {}.", command=f"user enable {creator.name}")
        raise Conflict(
            f"This would belong to {creator.name}, {_EXPLANATIONS[creator.reason]}, "
            "and so would never run." + (advice if user_id is None else "")
        )
    return creator.id
