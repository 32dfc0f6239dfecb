"""The current request's context: the archive, the user, and the repository in the path."""

from contextlib import AbstractContextManager
from wsgiref.types import WSGIEnvironment

from flask import current_app, g, request, session
from werkzeug.exceptions import MethodNotAllowed

from app.accounts import logins, tokens
from app.accounts.access import Actor, Right, right_to
from app.accounts.clients import network_of
from app.accounts.rate_limits import Rates
from app.accounts.users import User
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.db.database import Database
from app.errors import Forbidden, Unauthenticated
from app.web.protocol import authorization
from app.web.protocol.headers import is_declared_read, is_preflight
from app.web.protocol.redirects import Moved
from app.web.runtime import environ_keys
from config import Settings


def archive() -> Archive:
    found: Archive = current_app.extensions["everwas"]
    return found


def settings() -> Settings:
    return archive().settings


def database() -> Database:
    return archive().database


def root_url() -> str:
    """The server's URL, without a final slash."""
    return request.root_url.rstrip("/")


def reading(repo: repos.Repository) -> AbstractContextManager[history.History]:
    return history.reading(archive(), repo)


def _token() -> str | None:
    return authorization.token_in(request.environ)


def token_hash() -> bytes | None:
    return token_hash_in(request.environ)


def token_hash_in(environ: WSGIEnvironment) -> bytes | None:
    return tokens.hashed(value) if (value := authorization.token_in(environ)) else None


def is_api() -> bool:
    return request.path.startswith(("/api/", "/-/health", "/-/metrics", "/-/openapi.json"))


def signed_in() -> User | None:
    if "user" not in g:
        # Looking at the session would add `Vary: Cookie` to every answer.
        login = session.get("login") if request.cookies else None
        g.user = logins.resume(database(), login) if login else None
    found: User | None = g.user
    return found


def actor() -> Actor | None:
    """The user of the request's token, or else the user who is signed in.

    In the API a cookie counts only for reads, because the API has no CSRF check.
    """
    state = g.__dict__
    if "actor" not in state:
        if value := _token():
            state["actor"] = tokens.authenticate(database(), value)
        elif "HTTP_COOKIE" in request.environ and (
            request.method in ("GET", "HEAD") or not is_api()
        ):
            state["actor"] = (user := signed_in()) and Actor(user)
        else:
            state["actor"] = None
    found: Actor | None = state["actor"]
    return found


def require_actor() -> Actor:
    if found := actor():
        return found
    if not is_api():
        raise Unauthenticated("Sign in to continue.")
    if value := _token():
        raise Unauthenticated(tokens.why_refused(database(), value))
    raise Unauthenticated(f"This needs a token. {authorization.advice(request.environ)}")


def require_sign_in() -> User:
    if user := signed_in():
        return user
    raise Unauthenticated("Sign in to continue.")


def require_user() -> User:
    """The user, for actions on a whole account. A token limited to one repository is refused."""
    found = require_actor()
    if found.only_repo_id is not None:
        raise Forbidden("This token is limited to one repository.")
    return found.user


def require_owner(name: str) -> User:
    """The user, who wants to create a repository under this user name."""
    if (user := require_user()).name.lower() != name.lower():
        raise Forbidden(f"{user.name} can create repositories only at /api/{user.name}.")
    return user


def require_admin() -> User:
    if not (user := require_user()).admin:
        raise Forbidden("This is for administrators.")
    return user


def address() -> str:
    """The client's address, as all limits count it."""
    return network_of(request.remote_addr)


def client() -> object:
    """Whom a request counts against for limits: the user's id, or else the client's address."""
    return found.user.id if (found := actor()) else address()


def limit_rate(rates: Rates) -> None:
    if environ_keys.COUNTED in request.environ:
        if refusal := request.environ.pop(environ_keys.COUNTED):
            raise refusal
        return
    is_read = request.method in ("GET", "HEAD") or is_declared_read()
    limit = settings().reads_per_minute if is_read else settings().writes_per_minute
    if limit and not request.path.startswith(("/-/health", "/-/static/")):
        rates.spend("reads" if is_read else "writes", client(), limit)


def open_repository(endpoint: str | None, values: dict[str, object] | None) -> None:
    """Replace the owner and name in a path by the repository, before any view sees them."""
    if values and "owner" in values and "name" in values and not is_preflight():
        full_name = f"{values.pop('owner')}/{values.pop('name')}"
        values["repo"], right = repos.get_as(database(), full_name, actor())
        g.__dict__.update(repo=values["repo"], right=right)
        # Redirect only after the access check, so that users who may not read the repository do not
        # learn that it has moved.
        if not g.repo.is_named(full_name):
            raise Moved(full_name, g.repo)


def hide_private_methods() -> None:
    """Answer 404 instead of 405 if the client may not see the repository in the path."""
    if isinstance(error := request.routing_exception, MethodNotAllowed) and error.valid_methods:
        adapter = current_app.create_url_adapter(request)
        if adapter:
            open_repository(None, dict(adapter.match(method=next(iter(error.valid_methods)))[1]))


def require(right: Right) -> None:
    """Refuse anyone who has less than `right` to the repository in the path."""
    if g.right < right:
        found = require_actor()
        verb = "write to" if right is Right.WRITE else "manage"
        who = "This token" if found.only_repo_id is not None else found.user.name
        raise Forbidden(f"{who} may not {verb} {g.repo}.")


def require_still(right: Right) -> None:
    """Like `require`, but read the user and the right again, since they may have been revoked."""
    for name in ("actor", "user"):
        g.pop(name, None)
    g.right = right_to(database(), repos.by_id(database(), g.repo.id), actor())
    require(right)
