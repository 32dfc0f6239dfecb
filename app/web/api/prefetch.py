"""Opening a request's repository with one SQL statement that also reads what the view needs.

That is the memento for a read, and the database's clock for a push.
"""

from collections.abc import Callable
from datetime import datetime

from flask import Response, current_app, g, request

from app.accounts.access import Right
from app.archive.read import history
from app.archive.read.access_query import Access, AccessQuery, Requester
from app.archive.read.history import Memento
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.write import write_time
from app.errors import Invalid
from app.web import context
from app.web.load import admission
from app.web.protocol import negotiation
from app.web.runtime import environ_keys

KeyAtTime = tuple[str, datetime]
Values = dict[str, object]

ACCESS_QUERY = "everwas.access_query"
MAX_CACHED_SIZE = 128 << 10
"""The largest response that the fast path sends. It is less than `admission.LARGE`.

Mementos up to this size are never compressed. One cached response then suits every client, and the
fast path needs no deflate.
"""

_PUSHES = ("tailr.push", "tailr.delete")
_locators: dict[str | None, Callable[[Values], KeyAtTime | None]] = {}


def register(endpoint: str, locate: Callable[[Values], KeyAtTime | None]) -> None:
    """Have the memento prefetched for a view.

    `locate` tells from the request alone which key and time the view will pass to `read_memento`.
    """
    _locators[endpoint] = locate


def open_repository(endpoint: str | None, values: Values | None) -> None:
    """Replace the owner and name in the path by the repository, using `AccessQuery`.

    Cookies, OPTIONS and unknown or former names are left to `context.open_repository`.
    """
    environ = request.environ
    if failure := environ.pop(environ_keys.FAILURE, None):
        raise failure
    token = context.token_hash_in(environ)
    is_signed_in = token is None and "HTTP_COOKIE" in environ
    if values and not is_signed_in and environ["REQUEST_METHOD"] != "OPTIONS":
        requester = Requester(str(values["owner"]), str(values["name"]), token)
        if access := _ask(requester, endpoint, values):
            g.actor = access.actor
            if access.right is Right.NONE:
                raise NoSuchRepository(f"{requester.owner}/{requester.name}")
            del values["owner"], values["name"]
            values["repo"] = access.repo
            g.__dict__.update(repo=access.repo, right=access.right, access=access)
            return
    context.open_repository(endpoint, values)


def _ask(requester: Requester, endpoint: str | None, values: Values) -> Access | None:
    access_query: AccessQuery = current_app.extensions[ACCESS_QUERY]
    access: Access | None
    if endpoint in _PUSHES:
        if not (found := access_query.with_clock(requester)):
            return None
        access, now = found
        g.arrival = write_time.arrival(context.archive(), now, *access.written, admission.waited())
        return access
    if prefetched := request.environ.pop(environ_keys.PREFETCHED, None):
        access, key_at_time, read = prefetched
    elif key_at_time := _locate(endpoint, values):
        access, read = access_query.with_memento(requester, *key_at_time)
    else:
        return access_query.get(requester)
    if access:
        g.prefetched = key_at_time, read
    return access


def _locate(endpoint: str | None, values: Values) -> KeyAtTime | None:
    # A page reads its memento only after it has waited in its queue.
    if endpoint not in _locators or negotiation.wants_page():
        return None
    try:
        return _locators[endpoint](values)
    except Invalid:  # the view reports it, but only to users who may see the repository
        return None


def read_memento(repo: Repository, key: str, time: datetime) -> Memento | None:
    """The prefetched memento if it is for this key and time, or else one that is read now.

    The prefetched one is used only once, so a view that had to wait and runs again reads anew.
    """
    state = g.__dict__
    key_at_time, read = state.pop("prefetched", (None, None))
    if key_at_time != (key, time):
        return history.read_memento(context.archive(), repo, key, time)
    found: Memento | None = read()
    state["cacheable"] = found
    return found


def offer_for_cache(memento: Memento, response: Response, base: str) -> None:
    """Mark the response as cacheable if it is small and comes from the prefetched memento.

    If the request had to join a queue, it is not cached, since the next one must join it too.
    """
    state = g.__dict__
    is_small = sum(map(len, response.response)) <= MAX_CACHED_SIZE
    if state.get("cacheable") is memento and "admitted" not in state and is_small:
        request.environ[environ_keys.CACHEABLE] = state["access"]
        if not memento.may_be_amended:
            request.environ[environ_keys.TEMPLATE_BASE] = base
