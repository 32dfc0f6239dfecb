"""Opening the repository for mementos and pushes, in the statement that brings what they need."""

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

ACCESS_QUERY = "everwas.grants"
LARGEST = 128 << 10
"""Of answers that are given before Flask. It is less than what `admission` counts as large."""

_PUSHES = ("tailr.push", "tailr.delete")
_places: dict[str | None, Callable[[Values], KeyAtTime | None]] = {}


def register(endpoint: str, place: Callable[[Values], KeyAtTime | None]) -> None:
    """`place` tells from the request alone at which key and time the view will `read_memento`."""
    _places[endpoint] = place


def open_repository(endpoint: str | None, values: Values | None) -> None:
    """As `context.open_repository`, to which it leaves all that is unusual."""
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
    if handed := request.environ.pop(environ_keys.PREFETCHED, None):
        access, place, read = handed
    elif place := _place(endpoint, values):
        access, read = access_query.with_memento(requester, *place)
    else:
        return access_query.get(requester)
    if access:
        g.prefetched = place, read
    return access


def _place(endpoint: str | None, values: Values) -> KeyAtTime | None:
    if endpoint not in _places or negotiation.wants_page():  # a page is read once it has a seat
        return None
    try:
        return _places[endpoint](values)
    except Invalid:  # the view says so, to those who may know that the repository exists
        return None


def read_memento(repo: Repository, key: str, time: datetime) -> Memento | None:
    """What was foreseen is taken once: a view that has had to wait reads again."""
    state = g.__dict__
    place, read = state.pop("prefetched", (None, None))
    if place != (key, time):
        return history.read_memento(context.archive(), repo, key, time)
    found: Memento | None = read()
    state["cacheable"] = found
    return found


def offer_for_cache(memento: Memento, response: Response, base: str) -> None:
    """Not if the request has queued, since the next one must then queue too."""
    state = g.__dict__
    is_small = sum(map(len, response.response)) <= LARGEST
    if state.get("cacheable") is memento and "admitted" not in state and is_small:
        request.environ[environ_keys.CACHEABLE] = state["access"]
        if not memento.may_be_amended:
            request.environ[environ_keys.TEMPLATE_BASE] = base
