"""Applying an RDF Patch that is sent with HTTP PATCH (RFC 5789)."""

from flask import Request, Response, after_this_request, jsonify, request

from app.archive.repositories.repos import Repository
from app.archive.write import patches
from app.errors import Unsupported, excerpt
from app.rdf import patch
from app.rdf.parsers import rdf_patch
from app.web import context, errors
from app.web.inputs import params, write_params
from app.web.routes import Workload
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import COUNTS, json_of, texts

_SMALL = 256 << 10  # bytes. A larger patch may touch as many resources as a dump
_READ_AS_PATCH = {
    patch.MEDIA_TYPE,
    "text/rdf-patch",
    # Clients send these types if the user names none, or if the file is compressed.
    "",
    "text/plain",
    "application/octet-stream",
    "application/x-www-form-urlencoded",
    "application/gzip",
    "application/zstd",
}

routes = Api.of_repository("patches", "Resources")


def _workload(asked: Request) -> Workload:
    is_small = asked.content_length is not None and asked.content_length <= _SMALL
    return "pushes" if is_small or "key" in asked.args else "imports"


@routes.patch(
    "",
    "Apply an RDF Patch to the repository or to one resource",
    takes=[
        p.KEY,
        p.DATETIME,
        p.MESSAGE,
        p.BY,
        p.flag("strict", "Refuse a patch with a row that does not fit what is stored."),
        p.UPDATE,
        p.FORCE,
        p.LENIENT,
        *p.CONDITIONS,
    ],
    strict=True,
    body=texts(patch.MEDIA_TYPE),
    answer=json_of(datetime=str, **COUNTS, unmatched=int, warnings=[str]),
    queue=_workload,
)
def apply_patch(repo: Repository) -> Response:
    # A patch builds on the writes before it, so it is not dated by its arrival.
    sender = write_params.sender(is_dated=True)
    _check_media_type()
    archive, time, options = context.archive(), params.write_time(), _options()
    advice = "Send it as several patches, or send the whole release to /dump."
    changes = rdf_patch.read(params.patch(archive.settings.max_body, advice))
    report = patches.apply(archive, repo, changes, time, options, sender)
    response = jsonify(errors.worded(report.as_json()))
    if report.version:
        response.set_etag(f"{report.version}-patch")
    return response


def _options() -> patches.Options:
    return patches.Options(
        params.optional_key(),
        params.by(),
        request.args.get("m"),
        update=params.flag("update"),
        force=params.flag("force"),
        strict=params.flag("strict"),
    )


def _check_media_type() -> None:
    if request.mimetype in _READ_AS_PATCH:
        return

    @after_this_request
    def offer(response: Response) -> Response:
        response.headers["Accept-Patch"] = patch.MEDIA_TYPE
        return response

    raise Unsupported(
        f"PATCH takes RDF Patch as text, {patch.MEDIA_TYPE}, and not {excerpt(request.mimetype)}. "
        f"Whole descriptions are sent with PUT, and a repository's settings to /settings."
    )
