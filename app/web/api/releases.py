"""A repository as a whole: dumps in and out, differences, the log and statistics."""

from collections.abc import Callable
from typing import IO

from flask import Response, jsonify, request

from app import times
from app.accounts.access import Right
from app.archive import exports, imports, overview
from app.archive.history import History
from app.archive.repos import Repository
from app.archive.splitting import By
from app.errors import Invalid, excerpt
from app.rdf import patch
from app.rdf.syntax import Syntax
from app.web import context, downloads, negotiation, params
from app.web.api.routing import repository_blueprint
from app.web.links import api_url, link

_PATCH, _JSON = "application/rdf-patch", "application/json"

blueprint = repository_blueprint("releases")


@blueprint.put("/dump")
def put_dump(repo: Repository) -> Response:
    context.require(Right.WRITE)
    flags = ("partial", "lenient", "update", "allow_empty", "dry_run")
    params.only("datetime", "by", *flags, "format", "base", "name", "m")
    by = request.args.get("by", By.SUBJECT)
    if by not in list(By):
        raise Invalid(f"`by` must be subject or graph, not {excerpt(by)}.")
    options = imports.Options(
        By(by),
        partial=params.flag("partial"),
        update=params.flag("update"),
        allow_empty=params.flag("allow_empty"),
        message=request.args.get("m"),
        dry_run=params.flag("dry_run"),
    )
    archive = context.archive()
    document = params.document(
        repo, archive.settings.max_dump, "Use `everwas import`, which has none."
    )
    with imports.Import(archive, repo, options) as run:
        run.add(document, params.write_time(), request.args.get("name"))
        (report,) = run.store()
    return jsonify(report.as_json())


@blueprint.get("/dump")
def get_dump(repo: Repository) -> Response:
    time, pattern = params.negotiated_time(), params.pattern()
    with context.reading(repo) as history:

        def write(syntax: Syntax, content_type: str) -> Response:
            return _file(
                history,
                content_type,
                (time, pattern),
                lambda out: exports.export(history, time, syntax, out, pattern),
            )

        return negotiation.write_rdf(write, request.args.get("format"))


@blueprint.get("/diff")
def get_diff(repo: Repository) -> Response:
    if "from" not in request.args:
        raise Invalid("Give the time to compare with as `from=`. Without `to=`, the other is now.")
    start, end, key = params.read_time("from"), params.read_time("to"), params.optional_key()
    named = {"json": _JSON, "patch": _PATCH}.get(request.args.get("format", ""))
    if "format" in request.args and not named:
        raise Invalid("`format` must be patch or json.")
    media_type = named or negotiation.choose(_PATCH, _JSON, "text/plain")
    with context.reading(repo) as history:
        patches = exports.diff(history, start, end, key, pattern := params.pattern())

        def write(output: IO[bytes]) -> None:
            if media_type == _JSON:
                patch.write_json(patches, output)
            else:
                patch.write_rows(patches, output)

        content_type = negotiation.content_type_of(media_type)
        return _file(history, content_type, (start, end, key, pattern), write)


def _file(
    history: History, content_type: str, query: object, write: Callable[[IO[bytes]], None]
) -> Response:
    return downloads.written(content_type, (history.repo.id, history.ledger().clock, query), write)


@blueprint.get("/log")
def get_log(repo: Repository) -> Response:
    key, limit = params.optional_key(), params.number("limit", 1000, maximum=10_000)
    with context.reading(repo) as history:
        entries = overview.log(history, key, until=params.read_time("until"), limit=limit + 1)
    following = None
    if len(entries) > limit:
        rest = {**request.args.to_dict(), "until": times.iso_exact(entries.pop().time)}
        following = api_url(repo, "/log", rest)
    response = jsonify(log=[entry.as_json() for entry in entries], next=following)
    if following:
        response.headers["Link"] = link(following, "next")
    return response


@blueprint.get("/stats")
def get_stats(repo: Repository) -> Response:
    with context.reading(repo) as history:
        return jsonify(overview.stats(history))
