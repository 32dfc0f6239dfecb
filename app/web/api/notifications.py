"""Following a repository. Each user sees only their own notifications."""

from flask import Response, jsonify

from app.accounts.users import User
from app.archive.repositories.repos import Repository
from app.errors import EverwasError, Forbidden, Invalid
from app.notify import addresses, delivery_job, notifications
from app.notify.links import Link, Purpose
from app.notify.notifications import Notification, Options
from app.web import context
from app.web.inputs import params
from app.web.routes.api import Api
from app.web.routes.schemas import Shape, fields, json_of, one_of, record

_ON = one_of("any", "breaking")
_NOTIFICATION: dict[str, Shape] = {
    "id": int,
    "target": str,
    "creator": str,
    "on": _ON,
    "terms": [str],
    "state": one_of("active", "unconfirmed", "failing", "stopped"),
    "delivered": str | None,
    "waiting": int,
    "dropped": int,
    "error": str | None,
}

routes = Api.of_repository("notifications", "Notifications")


def follow(repo: Repository, user: User, options: Options, purpose: Purpose) -> Notification:
    """Add a notification. If its mail address is not confirmed yet, send a confirmation link."""
    archive = context.archive()
    before = {one.id for one in notifications.listed(archive.database, repo, user)}
    added = notifications.add(archive, repo, options, user, context.token_hash())
    if added.address and not added.confirmed:
        try:
            addresses.ask(archive, Link(user, purpose, added.address), context.address())
        except EverwasError:
            if added.id not in before:
                notifications.remove(archive.database, added)
            raise
    return added


def send_test(repo: Repository, user: User, number: int) -> str | None:
    one = notifications.get(context.database(), repo, user, number)
    delivery_job.TESTS.spend(context.database(), user.id)
    return delivery_job.test(context.archive(), repo, one)


def _follower(repo: Repository) -> User:
    actor = context.require_actor()
    if actor.only_repo_id not in (None, repo.id):
        raise Forbidden("This token is limited to another repository.")
    return actor.user


@routes.get(
    "/notifications",
    "Your notifications, with their failures",
    answer=json_of(notifications=[record(**_NOTIFICATION)]),
    token=True,
)
def list_notifications(repo: Repository) -> Response:
    own = notifications.listed(context.database(), repo, _follower(repo))
    return jsonify(notifications=[one.as_json() for one in own])


@routes.post(
    "/notifications",
    "Get notified of changes, at a webhook's URL or a mailto: address",
    strict=True,
    body=fields("target", target=str, on=_ON, terms=[str], used=[str]),
    answer=json_of(**_NOTIFICATION, secret=str | None),
    status=201,
)
def add_notification(repo: Repository) -> tuple[Response, int]:
    user = _follower(repo)
    given = params.fields_of(params.body(params.MAX_WITH_IRIS))
    if not all(isinstance(term, str) for term in given.get("terms", ())):
        raise Invalid("`terms` must be a list of IRIs.")
    # A token must never set the account's own address, which can be used to reset the password.
    added = follow(repo, user, Options(given.pop("target", ""), **given), Purpose.FOLLOW)
    return jsonify(**added.as_json(), secret=None if added.address else added.secret), 201


@routes.delete("/notifications/<int:number>", "Remove a notification", status=204)
def remove_notification(repo: Repository, number: int) -> Response:
    database = context.database()
    notifications.remove(database, notifications.get(database, repo, _follower(repo), number))
    return Response(status=204)


@routes.post(
    "/notifications/<int:number>/test",
    "Send a test message now",
    answer=json_of(id=int, sent=bool, error=str | None),
)
def test_notification(repo: Repository, number: int) -> Response:
    error = send_test(repo, _follower(repo), number)
    return jsonify(id=number, sent=error is None, error=error)
