"""Accepting, listing and cancelling uploads, which workers import in the background."""

import re

from flask import Response, jsonify, request

from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.rdf.decode import Readable
from app.uploads import receive, uploads
from app.uploads.submissions import Submission
from app.web import context, errors
from app.web.api import responses
from app.web.inputs import params
from app.web.protocol.memento_links import api_url
from app.web.routes import parameters as p
from app.web.routes import unknown_parameters
from app.web.routes.api import Answer, Api
from app.web.routes.schemas import each, json_of, one_of, record

_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"')

UPLOAD = record(
    id=int,
    state=one_of("receiving", "waiting", "running", "unconfirmed", "done", "failed", "cancelled"),
    progress=float,
    files=[str],
    bytes=int,
    dry_run=bool,
    releases=[record()],
    **each(("url", "creator", "received", "expires"), str),
    **each(("phase", "notice", "finished"), str | None),
)

routes = Api("uploads", "Releases")


def wants_async() -> bool:
    """Whether the client sent `Prefer: respond-async` (RFC 7240, section 4.1)."""
    preferences = _QUOTED.sub("", request.headers.get("Prefer", "")).lower().split(",")
    return any(re.split("[;=]", one)[0].strip() == "respond-async" for one in preferences)


def accept(repo: Repository, submission: Submission, body: Readable) -> Response:
    archive, user = context.archive(), context.require_actor().user
    number = receive.receive(archive, repo, user.id, submission, [body])
    response = _answer(repo, uploads.get(archive, repo, number))
    response.status_code = 202
    response.headers["Location"] = api_url(repo, f"/uploads/{number}")
    response.headers["Preference-Applied"] = "respond-async"
    return response


@routes.get(
    "/uploads",
    "List the uploads that workers import",
    takes=[p.LIMIT, p.BEFORE],
    answer=json_of(uploads=[UPLOAD], next=str | None),
    token=True,
)
def list_uploads(repo: Repository) -> Response:
    context.require(Right.WRITE)
    limit = params.number("limit", 100, maximum=1000)
    before = params.optional_number("before", 1 << 62)
    found = uploads.listed(context.archive(), repo, limit + 1, before)
    following = None
    if len(found) > limit:
        query = {"limit": str(limit), "before": str(found[limit - 1].id)}
        following = api_url(repo, "/uploads", query)
    listed = [_as_json(repo, one) for one in found[:limit]]
    response = jsonify(uploads=errors.worded(listed), next=following)
    return responses.with_next_link(response, following)


@routes.get(
    "/uploads/<int:number>",
    "An upload's progress, or its result",
    answer=json_of(UPLOAD),
    also={404: Answer("There is no such upload, or its result has expired")},
    token=True,
)
def show_upload(repo: Repository, number: int) -> Response:
    context.require(Right.WRITE)
    return _answer(repo, uploads.get(context.archive(), repo, number))


@routes.delete("/uploads/<int:number>", "Cancel an upload", answer=json_of(UPLOAD))
def cancel_upload(repo: Repository, number: int) -> Response:
    context.require(Right.WRITE)
    name = context.require_actor().user.name
    return _answer(repo, uploads.cancel(context.archive(), repo, number, name))


def _answer(repo: Repository, upload: uploads.Upload) -> Response:
    described = _as_json(repo, upload)
    if isinstance(own := described.get("warnings"), list):
        described["warnings"] = unknown_parameters.warnings() + own
    response = jsonify(errors.worded(described))
    if not upload.finished:
        response.headers["Retry-After"] = "1"
    return response


def _as_json(repo: Repository, upload: uploads.Upload) -> dict[str, object]:
    described = upload.as_json() | {"url": api_url(repo, f"/uploads/{upload.id}")}
    return described | ({"error": errors.as_json(upload.error)} if upload.error else {})
