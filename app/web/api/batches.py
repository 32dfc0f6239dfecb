"""Storing many pushes and deletions in one request."""

import io
from contextlib import suppress

from flask import Response, request
from werkzeug.wsgi import FileWrapper

from app.archive.repositories.repos import Repository
from app.batches.options import Options
from app.batches.receipts import Result
from app.batches.store import Batch
from app.errors import Unsupported, excerpt
from app.rdf import decode
from app.rdf import syntax as syntaxes
from app.uploads.submissions import Submission
from app.web import context
from app.web.api import uploads
from app.web.inputs import params, write_params
from app.web.routes import parameters as p
from app.web.routes.api import Answer, Api
from app.web.routes.schemas import json_of, texts

_NDJSON = "application/x-ndjson"

routes = Api.of_repository("batches", "Resources")


@routes.post(
    "/batch",
    "Store many descriptions and deletions, or none",
    takes=[
        p.DATETIME,
        p.MESSAGE,
        p.text("author", "Who made the changes, if not the token's user. The log names both."),
        p.text("key_template", "The key of a line that has a `file`, with {stem} and {folder}."),
        p.flag("update", "Replace what is recorded for a line's key at exactly its time."),
        p.LENIENT,
        p.FORCE,
        p.flag("dry_run", "Give the receipts and store nothing."),
        *p.CONDITIONS,
        p.header("Idempotency-Key", "The same batch with the same key is stored only once."),
        p.header("Prefer", "With respond-async, the answer is 202 and a worker stores it."),
    ],
    strict=True,
    body=texts(_NDJSON),
    answer=json_of(uploads.BATCH_RESULT),
    also={202: Answer("Accepted", json_of(uploads.UPLOAD))},
    queue="imports",
)
def post_batch(repo: Repository) -> Response:
    sender, archive = write_params.sender(), context.archive()
    options = Options(
        params.write_time(),
        request.args.get("m"),
        request.args.get("author"),
        request.args.get("key_template"),
        update=params.flag("update"),
        lenient=params.flag("lenient"),
        force=params.flag("force"),
        dry_run=params.flag("dry_run"),
        sender=sender.author,
        precondition=sender.precondition,
        idempotency_key=_idempotency_key(),
    ).checked()
    _check_media_type()
    body = params.patch(archive.settings.max_dump, "Send fewer lines at a time.")
    with (
        decode.to_utf8(body.stream, body.charset, body.max_bytes) as text,
        Batch(archive, repo, text, options) as batch,
    ):
        if uploads.wants_async():
            if earlier := batch.earlier_result():
                return _answer(repo, earlier)
            return uploads.accept(repo, Submission.of_batch(options, sender.arrival), text)
        return _answer(repo, batch.store(sender.arrival))


def _idempotency_key() -> str | None:
    """The header's value. Its specification puts it in quotes, which most clients leave out."""
    given = request.headers.get("Idempotency-Key")
    return given and given.strip().removeprefix('"').removesuffix('"')


def _check_media_type() -> None:
    with suppress(Unsupported):
        if syntaxes.by_media_type(request.mimetype) in (None, syntaxes.NDJSONLD):
            return
    raise Unsupported(f"A batch is {_NDJSON}, not {excerpt(request.mimetype)}.")


def _answer(repo: Repository, result: Result) -> Response:
    """This joins no queue for downloads, since the answer to a stored write is never refused."""
    file = uploads.batch_result(repo, result)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    body = FileWrapper(file, decode.CHUNK)
    response = Response(body, content_type="application/json", direct_passthrough=True)
    response.content_length = size
    if result.is_repeated:
        response.headers["Idempotent-Replayed"] = "true"
    return response
