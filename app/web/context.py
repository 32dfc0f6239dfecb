"""What a request is about: the archive, who is asking, and the repository in the path."""

from contextlib import AbstractContextManager

from flask import current_app, g, request

from app.accounts import tokens
from app.accounts.access import Actor, Right
from app.accounts.users import User
from app.archive import history, repos
from app.archive.repos import Repository
from app.archive.store import Archive
from app.db.database import Database
from app.errors import Forbidden, Unauthenticated
from app.web.headers import is_preflight


def archive() -> Archive:
    found: Archive = current_app.extensions["everwas"]
    return found


def database() -> Database:
    return archive().database


def reading(repo: Repository) -> AbstractContextManager[history.History]:
    return history.reading(archive(), repo)


def _token() -> str | None:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    return value.strip() if scheme.lower() in ("token", "bearer") else None


def actor() -> Actor | None:
    if "actor" not in g:
        value = _token()
        g.actor = tokens.authenticate(database(), value) if value else None
    found: Actor | None = g.actor
    return found


def require_actor() -> Actor:
    if found := actor():
        return found
    if _token():
        raise Unauthenticated("This token is unknown, or has been revoked.")
    raise Unauthenticated("This needs a token. Send it as `Authorization: token VALUE`.")


def require_user() -> User:
    """For what concerns a whole account, which a token for one repository must not reach."""
    found = require_actor()
    if found.only_repo_id is not None:
        raise Forbidden("This token is limited to one repository.")
    return found.user


def open_repository(endpoint: str | None, values: dict[str, object] | None) -> None:
    """Replace the owner and name in a path by the repository, before any view sees them."""
    if values and "owner" in values and "name" in values and not is_preflight():
        full_name = f"{values.pop('owner')}/{values.pop('name')}"
        g.repo, g.right = repos.get_as(database(), full_name, actor())
        values["repo"] = g.repo


def require(right: Right) -> None:
    """Refuse anyone who has less than `right` to the repository in the path."""
    if g.right < right:
        found = require_actor()
        verb = "write to" if right is Right.WRITE else "manage"
        who = "This token" if found.only_repo_id is not None else found.user.name
        raise Forbidden(f"{who} may not {verb} {g.repo}.")
