"""Opening the repository for mementos and pushes, in the statement that brings what they need."""

from collections.abc import Callable
from datetime import datetime

from flask import Response, current_app, g, request

from app.accounts.access import Right
from app.archive.read import history
from app.archive.read.access_query import Claimant, Grant, Grants
from app.archive.read.history import Memento
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.write import write_time
from app.errors import Invalid
from app.web import context
from app.web.load import admission
from app.web.protocol import negotiation
from app.web.runtime import environ_keys

Place = tuple[str, datetime]
Values = dict[str, object]

GRANTS = "everwas.grants"
LARGEST = 128 << 10
"""Of answers that are given before Flask. It is less than what `admission` counts as large."""

_PUSHES = ("tailr.push", "tailr.delete")
_places: dict[str | None, Callable[[Values], Place | None]] = {}


def foresee(endpoint: str, place: Callable[[Values], Place | None]) -> None:
    """`place` tells from the request alone at which key and time the view will `glance`."""
    _places[endpoint] = place


def open_repository(endpoint: str | None, values: Values | None) -> None:
    """As `context.open_repository`, to which it leaves all that is unusual."""
    environ = request.environ
    if failure := environ.pop(environ_keys.FAILURE, None):
        raise failure
    token = context.token_hash_in(environ)
    is_signed_in = token is None and "HTTP_COOKIE" in environ
    if values and not is_signed_in and environ["REQUEST_METHOD"] != "OPTIONS":
        claimant = Claimant(str(values["owner"]), str(values["name"]), token)
        if grant := _ask(claimant, endpoint, values):
            g.actor = grant.actor
            if grant.right is Right.NONE:
                raise NoSuchRepository(f"{claimant.owner}/{claimant.name}")
            del values["owner"], values["name"]
            values["repo"] = grant.repo
            g.__dict__.update(repo=grant.repo, right=grant.right, grant=grant)
            return
    context.open_repository(endpoint, values)


def _ask(claimant: Claimant, endpoint: str | None, values: Values) -> Grant | None:
    grants: Grants = current_app.extensions[GRANTS]
    grant: Grant | None
    if endpoint in _PUSHES:
        if not (found := grants.with_clock(claimant)):
            return None
        g.arrival = write_time.arrival(
            context.archive(), found[1], *found[0].written, admission.waited()
        )
        return found[0]
    if handed := request.environ.pop(environ_keys.FORESEEN, None):
        grant, place, read = handed
    elif place := _place(endpoint, values):
        grant, read = grants.with_memento(claimant, *place)
    else:
        return grants.get(claimant)
    if grant:
        g.foreseen = place, read
    return grant


def _place(endpoint: str | None, values: Values) -> Place | None:
    if endpoint not in _places or negotiation.wants_page():  # a page is read once it has a seat
        return None
    try:
        return _places[endpoint](values)
    except Invalid:  # the view says so, to those who may know that the repository exists
        return None


def glance(repo: Repository, key: str, time: datetime) -> Memento | None:
    """What was foreseen is taken once: a view that has had to wait reads again."""
    state = g.__dict__
    place, read = state.pop("foreseen", (None, None))
    if place != (key, time):
        return history.glance(context.archive(), repo, key, time)
    found: Memento | None = read()
    state["vouched"] = found
    return found


def offer_for_replay(memento: Memento, response: Response, base: str) -> None:
    """Not if the request has queued, since the next one must then queue too."""
    state = g.__dict__
    is_small = sum(map(len, response.response)) <= LARGEST
    if state.get("vouched") is memento and "visit" not in state and is_small:
        request.environ[environ_keys.VOUCHED] = state["grant"]
        if not memento.may_be_amended:
            request.environ[environ_keys.USUAL] = base
