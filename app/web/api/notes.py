"""Release notes, their policy, and replacements for terms that are gone."""

from typing import IO

from flask import Response, request

from app import __version__
from app.accounts.access import Right
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.errors import Invalid, excerpt
from app.notes import archived, as_json, dependants, markdown
from app.notes.changes import NEWS, Effect, Kind, Severity
from app.notes.policies import stored_policy
from app.notes.policies.policy import MAX_SIZE, Policy
from app.notes.policies.versions import STEPS
from app.notes.upgrading import replacements
from app.rdf import decode
from app.web import context
from app.web.api import responses
from app.web.inputs import params
from app.web.load import downloads
from app.web.protocol import negotiation
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import fields, json_of, one_of, record, texts

_TOML = "application/toml"
_FORMS = {"json": "application/json", "md": "text/markdown"}

_SEVERITY = one_of(*map(str, Severity))
_NOTE = record(
    kind=one_of(*NEWS),
    severity=_SEVERITY,
    effect=one_of(*Effect),
    reason=str,
    uri=str | None,
    label=str | None,
    old=[str],
    new=[str],
)
_REPLACEMENT = record(old=str, label=str | None, kind=str, new=[str], evidence=str | None)
_BY_KIND = {"type": "object", "additionalProperties": {"type": "integer"}}
_NOTES = record(
    severity=_SEVERITY, bump=one_of(*STEPS), counts=_BY_KIND, omitted=_BY_KIND, changes=[_NOTE]
)

routes = Api.of_repository("notes", "Releases")


_TAKES = [
    p.FROM,
    p.TO,
    p.text("key", "Compare only this resource. It may repeat.").repeatable(),
    p.text("kind", "List only the changes of this kind."),
    p.LIMIT,
    p.FORMAT,
]
_ANSWER = json_of(_NOTES) | texts("text/markdown")


@routes.get(
    "/notes",
    "Release notes: what changed, and how severe it is",
    takes=_TAKES,
    answer=_ANSWER,
    queue="scans",
)
def get_notes(repo: Repository) -> Response:
    return _notes(repo)


@routes.post(
    "/notes",
    "Release notes with only what affects some IRIs, or under another policy",
    takes=_TAKES,
    body=fields(used=[str], policy=str),
    answer=_ANSWER,
    queue="scans",
    token=False,
    is_read=True,
)
def post_notes(repo: Repository) -> Response:
    given = params.fields_of(params.body(params.MAX_WITH_IRIS))
    policy = Policy.parse(given["policy"]) if "policy" in given else None
    return _notes(repo, policy, dependants.checked(given["used"]) if "used" in given else None)


def _notes(
    repo: Repository, policy: Policy | None = None, used: list[str] | None = None
) -> Response:
    wanted, kind = [*map(keys.check, request.args.getlist("key"))] or None, request.args.get("kind")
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
        period = _period(history, wanted)

        def write(output: IO[bytes]) -> None:
            ends = period.start, period.end
            with archived.between(history, *ends, wanted, policy=policy, used=used) as notes:
                if is_json:
                    only = Kind(kind) if kind else None
                    as_json.write(notes, output, period.as_json(), limit, only)
                else:
                    output.write(markdown.render(notes, f"{repo}: {period.title}", limit).encode())

        version = *_basis(history, period, policy), wanted, kind, limit, used
        content_type = negotiation.content_type_of(media_type)
        return downloads.written(content_type, version, write, responses.etag_prefix(history))


@routes.get(
    "/replacements",
    "The IRIs to use in place of terms that are gone or deprecated",
    takes=[p.FROM, p.TO, p.choice("format", "By default tsv.", *replacements.FORMATS)],
    answer=texts(*dict.fromkeys([*replacements.FORMATS.values()][:-1]))
    | json_of(replacements=[_REPLACEMENT]),
    queue="scans",
)
def get_replacements(repo: Repository) -> Response:
    offered = {media_type: form for form, media_type in reversed(replacements.FORMATS.items())}
    form = request.args.get("format") or offered[negotiation.choose(*reversed(offered))]
    if form not in replacements.FORMATS:
        raise Invalid(
            f"`format` must be one of {', '.join(replacements.FORMATS)}, not {excerpt(form)}."
        )
    with context.reading(repo) as history:
        period = _period(history)

        def write(output: IO[bytes]) -> None:
            with archived.between(history, period.start, period.end) as notes:
                output.write(replacements.written(replacements.of(notes), form))

        content_type = negotiation.content_type_of(replacements.FORMATS[form])
        version = *_basis(history, period), form
        return downloads.written(content_type, version, write, responses.etag_prefix(history))


@routes.get("/policy", "The policy for release notes, as TOML", answer=texts(_TOML))
def get_policy(repo: Repository) -> Response:
    with context.reading(repo) as history:
        return Response(stored_policy.of(history).text, content_type=_TOML)


@routes.put("/policy", "Set the policy. An empty one removes it", body=texts(_TOML), status=204)
def put_policy(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    with decode.to_utf8(
        params.stream(MAX_SIZE), request.mimetype_params.get("charset"), MAX_SIZE
    ) as text:
        stored_policy.save(context.database(), repo, Policy.parse(text.read().decode()))
    return Response(status=204)


def _period(history: History, wanted: archived.Keys = None) -> archived.Period:
    start = params.read_time("from") if "from" in request.args else None
    return archived.period(history, start, params.read_time("to"), wanted)


def _basis(
    history: History, period: archived.Period, policy: Policy | None = None
) -> tuple[object, ...]:
    """What an answer depends on besides the history, for its ETag."""
    return __version__, str(history.repo), period, (policy or stored_policy.of(history)).text
