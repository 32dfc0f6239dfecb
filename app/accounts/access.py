"""Who may do what with a repository."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from app.accounts.users import User


class Right(IntEnum):
    """Each includes the ones before it."""

    NONE = 0
    READ = 1
    WRITE = 2
    MANAGE = 3


@dataclass(frozen=True)
class Actor:
    """A user, with the limit of the token that they came with."""

    user: User
    only_repo_id: int | None = None


class Guarded(Protocol):
    @property
    def id(self) -> int: ...
    @property
    def owner_id(self) -> int: ...
    @property
    def private(self) -> bool: ...


def right_to(repo: Guarded, actor: Actor | None) -> Right:
    # Administrators manage users. That gives them no sight of other people's data.
    public = Right.NONE if repo.private else Right.READ
    if actor is None or actor.only_repo_id not in (None, repo.id):
        return public
    own = Right.MANAGE if actor.user.id == repo.owner_id else public
    return own if actor.only_repo_id is None else min(own, Right.WRITE)
