"""Release notes."""

from typing import IO

from flask import Response, request

from app import __version__
from app.archive.repositories.repos import Repository
from app.errors import Invalid, excerpt
from app.notes import archived, as_json, markdown
from app.notes.changes import NEWS, Kind, Severity
from app.web import context
from app.web.api import responses
from app.web.inputs import params
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import json_of, one_of, record, texts

_FORMS = {"json": "application/json", "md": "text/markdown"}

_SEVERITY = one_of(*map(str, Severity))
_NOTE = record(
    kind=one_of(*NEWS), severity=_SEVERITY, uri=str | None, label=str | None, old=[str], new=[str]
)
_BY_KIND = {"type": "object", "additionalProperties": {"type": "integer"}}
_NOTES = record(severity=_SEVERITY, counts=_BY_KIND, omitted=_BY_KIND, changes=[_NOTE])

routes = Api.of_repository("notes", "Releases")


@routes.get(
    "/notes",
    "Release notes: what changed, and how severe it is",
    takes=[
        p.FROM,
        p.TO,
        p.KEY,
        p.text("kind", "List only the changes of this kind."),
        p.LIMIT,
        p.FORMAT,
    ],
    answer=json_of(_NOTES) | texts("text/markdown"),
    queue="scans",
)
def get_notes(repo: Repository) -> Response:
    start = params.read_time("from") if "from" in request.args else None
    end, key, kind = params.read_time("to"), params.optional_key(), request.args.get("kind")
    if (form := request.args.get("format")) not in (None, *_FORMS):
        raise Invalid(f"`format` must be json or md, not {excerpt(form or '')}.")
    media_type = _FORMS[form] if form else negotiation.choose(*_FORMS.values())
    is_json = media_type == _FORMS["json"]
    if kind is not None and not is_json:
        raise Invalid("`kind` filters only JSON. Markdown always lists all kinds.")
    if kind is not None and kind not in NEWS:
        raise Invalid(f"`kind` must be one of {', '.join(NEWS)}, not {excerpt(kind)}.")
    limit = params.number("limit", as_json.LIMIT if is_json else markdown.LIMIT)
    with context.reading(repo) as history:
        period = archived.period(history, start, end, key)

        def write(output: IO[bytes]) -> None:
            with archived.between(history, period.start, period.end, key) as notes:
                if is_json:
                    only = Kind(kind) if kind else None
                    as_json.write(notes, output, period.as_json(), limit, only)
                else:
                    output.write(markdown.render(notes, f"{repo}: {period.title}", limit).encode())

        version = __version__, str(repo), period, key, kind, limit
        content_type = negotiation.content_type_of(media_type)
        return downloads.written(content_type, version, write, responses.etag_prefix(history))
