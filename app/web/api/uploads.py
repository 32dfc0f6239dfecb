"""Accepting, listing and cancelling uploads, and reading the receipts of batches."""

import json
import re
from contextlib import closing
from datetime import datetime
from typing import IO

from flask import Response, jsonify, request

from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.batches import kept
from app.batches.receipts import Json, Receipts, Result
from app.errors import Conflict, NotFound
from app.rdf.decode import Readable, scratch_file
from app.uploads import receive, uploads
from app.uploads.submissions import Submission
from app.web import context, errors
from app.web.api import responses
from app.web.inputs import params
from app.web.load import downloads
from app.web.protocol.memento_links import Links, api_url
from app.web.routes import parameters as p
from app.web.routes import unknown_parameters
from app.web.routes.api import Answer, Api
from app.web.routes.schemas import COUNTS, each, json_of, one_of, record, with_optional

_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"')

_UPLOAD = record(
    id=int,
    kind=one_of("dump", "batch"),
    state=one_of("receiving", "waiting", "running", "unconfirmed", "done", "failed", "cancelled"),
    progress=float,
    files=[str],
    bytes=int,
    dry_run=bool,
    releases=[record()],
    **each(("url", "creator", "received", "expires"), str),
    **each(("phase", "notice", "finished"), str | None),
)
UPLOAD = with_optional(_UPLOAD, receipts=str, repeated=bool)
_RECEIPT = record(
    **each(("line", "added", "removed"), int),
    **each(("key", "memento", "etag"), str | None),
    changed=bool,
    datetime=str,
    warnings=[str],
)
BATCH_RESULT = record(
    datetime=str | None,
    **each(("lines", "unchanged", "warned"), int),
    **COUNTS,
    warnings=[str],
    dry_run=bool,
    receipts=[_RECEIPT],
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


@routes.get(
    "/uploads/<int:number>/receipts",
    "The receipts of a batch that a worker has stored",
    answer=json_of(BATCH_RESULT),
    also={
        404: Answer("There is no such batch, or its receipts have expired"),
        409: Answer("It is not done, or has failed"),
    },
    token=True,
    queue="scans",
)
def show_receipts(repo: Repository, number: int) -> Response:
    context.require(Right.WRITE)
    archive = context.archive()
    if not (found := uploads.get(archive, repo, number)).submission.batch:
        raise NotFound(f"Upload {number} is a dump. Only a batch has receipts.")
    if not found.batch:
        raise Conflict(f"Upload {number} has no receipts, since its state is `{found.state}`.")
    with closing(Receipts()) as receipts:
        result = kept.get(archive.database, repo.id, found.batch.number, receipts)
        return downloads.of_file("application/json", batch_result(repo, result))


def batch_result(repo: Repository, result: Result) -> IO[bytes]:
    """A temporary file with the JSON of a batch's totals and receipts."""
    base, file = api_url(repo), scratch_file()

    def shown(receipt: Json) -> bytes:
        time = (revision := receipt.pop("revision")) and datetime.fromisoformat(revision)
        receipt["memento"] = time and Links(repo, receipt["key"], base=base).memento(time)
        return json.dumps(errors.worded(receipt) if receipt["warnings"] else receipt).encode()

    totals = json.dumps(errors.worded(result.totals.as_json()))
    file.write(totals.encode().removesuffix(b"}") + b', "receipts": [')
    for position, receipt in enumerate(result.receipts):
        file.write((b",\n" if position else b"\n") + shown(receipt))
    file.write(b"\n]}\n")
    return file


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
    if upload.batch:
        described["receipts"] = api_url(repo, f"/uploads/{upload.id}/receipts")
        described["repeated"] = upload.batch.is_repeated
    return described | ({"error": errors.as_json(upload.error)} if upload.error else {})
