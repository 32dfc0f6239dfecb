"""Routes for a whole repository: importing and exporting releases, diffs, the log and stats."""

from dataclasses import replace
from itertools import islice
from typing import IO

from flask import Response, jsonify, request

from app import __version__, times
from app.accounts.access import Right
from app.archive.corrections import release_removal
from app.archive.dumps import imports
from app.archive.read import amendments
from app.archive.reports import csv_rows, exports, log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.write import releases
from app.errors import Invalid, excerpt
from app.feeds import atom
from app.feeds import releases as release_feeds
from app.notes.policies import stored_policy
from app.rdf import patch
from app.uploads.submissions import File, Submission
from app.web import context, errors
from app.web.api import responses, uploads
from app.web.inputs import params, write_params
from app.web.load import admission, downloads
from app.web.protocol import negotiation
from app.web.protocol.memento_links import api_url
from app.web.render import amended
from app.web.routes import parameters as p
from app.web.routes import scan_with, unknown_parameters
from app.web.routes.api import Answer, Api
from app.web.routes.schemas import (
    AMENDMENT,
    ATOM,
    COUNTS,
    RDF_IN,
    RDF_OUT,
    all_of,
    each,
    fields,
    json_of,
    record,
    texts,
    warned,
    with_optional,
)

_CHECKSUM_SECONDS = 20
_PATCH, _JSON = patch.MEDIA_TYPE, "application/json"
_SYNTAXES = ("application/n-quads", "application/n-triples", "application/rdf+xml", "text/turtle")

_STORED = with_optional(
    record(datetime=str, **COUNTS, unchanged=int, warnings=[str]), examples=dict
)
_RELEASE = record(
    datetime=str,
    **each(("name", "message", "author", "imported_by"), str | None),
    complete=bool,
    **COUNTS,
)
_REMOVAL = record(revisions=int, latest_changed=int, kept=int, replaced=int)
_ENTRY = with_optional(
    record(
        datetime=str, **COUNTS, **each(("message", "key", "dump", "name", "author"), str | None)
    ),
    pushed_by=str,
)
_STATS = record(
    **each(("resources", "statements", "keys", "dumps"), int),
    **each(("snapshots", "deltas", "deletes", "blob_bytes"), int),
)

routes = Api.of_repository("releases", "Releases")


@routes.put(
    "/dump",
    "Import a whole release",
    takes=[
        p.DATETIME,
        *p.IMPORTING,
        *p.PARSING,
        p.flag("skip_bad", "Leave out bad lines and files, and list them."),
        p.flag("examples", "In a dry run, name some of the keys that would change."),
    ],
    strict=True,  # a misspelt `partial` would delete resources
    body=RDF_IN,
    answer=json_of({"anyOf": [_STORED, record(releases=[_STORED])]}),
    also={202: Answer("Accepted", json_of(uploads.UPLOAD))},
    queue="imports",
)
def put_dump(repo: Repository) -> Response:
    sender = write_params.sender()
    archive, options = context.archive(), write_params.import_options(sender)
    advice = "Use `everwas import`, which has no limit."
    document = params.document(repo, archive.settings.max_dump, advice)
    document = replace(document, skip_bad=params.flag("skip_bad"))
    submission = Submission([File.of(document, params.write_time())], options, sender.arrival)
    if uploads.wants_async():
        return uploads.accept(repo, submission, document.stream)
    with imports.Import(archive, repo, options, sender.arrival) as run:
        submission.read(archive, repo, run, [document.stream])
        reports = run.store()
    if not params.flag("examples"):  # so that a dry run answers exactly as the import will
        reports = [replace(report, examples={}) for report in reports]
    stored = errors.worded([report.as_json() for report in reports])
    # Only an archive file, such as a zip, can hold several releases.
    return jsonify(stored[0] if len(stored) == 1 else {"releases": stored})


@routes.delete(
    "/dump",
    "Remove a release, as if it had never been imported",
    takes=[p.DATETIME.required(), p.DRY_RUN, *p.CONDITIONS],
    strict=True,
    answer=json_of(all_of(_RELEASE, _REMOVAL)),
    queue="imports",
)
def remove_release(repo: Repository) -> Response:
    sender = write_params.sender(is_dated=True)
    time, is_dry = params.release_time(), params.flag("dry_run")
    if is_dry:
        with context.reading(repo) as history:
            if sender.precondition:
                sender.precondition.check_dump(history, time)
            done = release_removal.preview(history, time)
    else:
        done = release_removal.remove(context.archive(), repo, time, sender)
    return jsonify(**done.as_json(), dry_run=is_dry)


@routes.get(
    "/releases",
    "List the releases, newest first, or with format=atom the latest with their notes",
    takes=[
        p.UNTIL,
        p.LIMIT,
        p.FORMAT,
        p.flag("checksums", "With false, do not wait for a `sha256` that is not worked out yet."),
    ],
    answer=json_of(releases=[all_of(_RELEASE, record(sha256=str | None))], next=str | None) | ATOM,
    queue=scan_with("format"),
)
def list_releases(repo: Repository) -> Response:
    if request.args.get("format") == "atom":
        return _feed(repo)
    limit, until = params.number("limit", 1000, maximum=10_000), params.read_time("until")
    with context.reading(repo) as history:
        found = releases.listed(history, until, limit + 1)
    next_query = {"until": times.iso_exact(found.pop().time)} if len(found) > limit else None
    waits = params.flag("checksums", "true") and not all(one.checksum for one in found)
    if waits:
        admission.needs("exports")
    listed = releases.with_checksums(context.archive(), repo, found, _CHECKSUM_SECONDS * waits)
    return _page(repo, "releases", listed, next_query)


def _feed(repo: Repository) -> Response:
    base, home = api_url(repo), f"{request.root_url}{repo}"
    with context.reading(repo) as history:

        def write(output: IO[bytes]) -> None:
            output.write(release_feeds.as_atom(context.settings(), history, base, home))

        shown = releases.listed(history, limit=release_feeds.SIZE + 1)
        version = base, shown, __version__, stored_policy.of(history).text
        content_type, prefix = f"{atom.MEDIA_TYPE}; charset=utf-8", responses.etag_prefix(history)
        return downloads.written(content_type, version, write, prefix)


@routes.patch(
    "/releases",
    "Change a release's name or message",
    takes=[p.DATETIME.required()],
    strict=True,
    body=fields(name=str, message=str),
    answer=json_of(_RELEASE),
)
def edit_release(repo: Repository) -> Response:
    context.require(Right.WRITE)
    time, given = params.release_time(), params.fields()
    author = context.require_actor().user.name
    return jsonify(releases.edit(context.archive(), repo, time, **given, author=author).as_json())


@routes.get(
    "/dump",
    "Export all statements at a time",
    takes=[*p.AT_A_TIME, *p.PATTERN, p.GRAPH, p.FORMAT],
    answer=RDF_OUT,
    queue=scan_with("s"),
)
def get_dump(repo: Repository) -> Response:
    time, graph = params.negotiated_time(), params.graph()
    with context.reading(repo) as history:
        pattern = params.pattern(history)
        response = responses.rdf_download(
            (time, pattern) if graph is None else (time, pattern, graph),
            lambda syntax, output: exports.export(history, time, syntax, output, pattern, graph),
            responses.etag_prefix(history),
        )
        response.headers.extend(amended.header(amended.of_state(history, time)))
    return response


@routes.get(
    "/diff",
    "What changed between two times",
    takes=[
        p.FROM.required(),
        p.TO,
        p.KEY,
        *p.PATTERN,
        p.FORMAT,
        p.choice("labels", "With jena, blank nodes are <_:label>.", "plain", "jena"),
    ],
    answer=texts(_PATCH) | json_of(warned(added=[str], removed=[str])),
    queue=scan_with("s"),
)
def get_diff(repo: Repository) -> Response:
    if "from" not in request.args:
        raise Invalid("Give the time to compare with as `from=`. `to=` defaults to now.")
    start, end, key = params.read_time("from"), params.read_time("to"), params.optional_key()
    media_type, labels = _diff_type(), request.args.get("labels", "plain")
    if labels not in ("plain", "jena"):
        raise Invalid(f"`labels` must be plain or jena, not {excerpt(labels)}.")
    with context.reading(repo) as history:
        patches = exports.diff(history, start, end, key, pattern := params.pattern(history))
        query: tuple[object, ...] = (start, end, key, pattern)
        if labels == "jena":
            patches, query = map(patch.Patch.bracketed, patches), (*query, labels)
        if ignored := unknown_parameters.warnings():
            query = (*query, ignored)  # the warnings are in the body, so they affect the ETag

        def write(output: IO[bytes]) -> None:
            if media_type == _JSON:
                patch.write_json(patches, output, [*ignored, *pattern.warnings])
            else:
                patch.write_rows(patches, output)

        content_type = negotiation.content_type_of(media_type)
        prefix = responses.etag_prefix(history)
        return downloads.written(content_type, query, write, prefix, is_of_one_key=key is not None)


def _diff_type() -> str:
    if "format" in request.args:
        if named := {"json": _JSON, "patch": _PATCH}.get(request.args["format"]):
            return named
        raise Invalid("`format` must be patch or json.")
    offers = (_PATCH, _JSON, "text/plain")
    # When rdflib is told to read a patch, it asks for every syntax for which it knows a media type,
    # and it knows none for RDF Patch.
    wants_any_rdf = len(negotiation.acceptable(_SYNTAXES)) == len(_SYNTAXES)
    if wants_any_rdf and not negotiation.acceptable(offers):
        return _PATCH
    return negotiation.choose(*offers)


@routes.get(
    "/log",
    "When the repository or a resource changed",
    takes=[
        p.KEY,
        p.UNTIL,
        p.LIMIT,
        p.flag("unchanged", "Also list the writes that changed nothing."),
        p.AS_CSV,
    ],
    answer=json_of(log=[_ENTRY], next=str | None) | texts("text/csv"),
)
def get_log(repo: Repository) -> Response:
    key, limit = params.optional_key(), params.number("limit", 1000, maximum=10_000)
    until, unchanged = params.read_time("until"), params.flag("unchanged")
    with context.reading(repo) as history:
        if responses.wants_csv():
            most = limit if "limit" in request.args else None
            rows = islice(csv_rows.log(history, key, until, unchanged), most)
            return responses.csv_download(history, csv_rows.LOG, rows)
        entries = log_and_stats.log(history, key, until=until, limit=limit + 1, unchanged=unchanged)
    next_query = {"until": times.iso_exact(entries.pop().time)} if len(entries) > limit else None
    return _page(repo, "log", [entry.as_json() for entry in entries], next_query)


@routes.get(
    "/amendments",
    "List what was replaced, erased or removed, newest first",
    takes=[p.KEY, p.LIMIT, p.PAGE],
    answer=json_of(amendments=[AMENDMENT], next=str | None),
)
def list_amendments(repo: Repository) -> Response:
    limit, number = params.number("limit", 1000, maximum=10_000), params.number("page", 1)
    with context.reading(repo) as history:
        found = amendments.listed(history, params.optional_key(), limit + 1, (number - 1) * limit)
    next_query = {"page": str(number + 1)} if len(found) > limit else None
    return _page(repo, "amendments", [one.as_json() for one in found[:limit]], next_query)


def _page(
    repo: Repository, name: str, listed: list[dict[str, object]], next_query: dict[str, str] | None
) -> Response:
    """One page of a list. `next_query` has the changed parameters for the next page, if any."""
    query = request.args.to_dict()
    following = api_url(repo, f"/{name}", query | next_query) if next_query else None
    return responses.with_next_link(jsonify({name: listed, "next": following}), following)


@routes.get("/stats", "Count what the repository holds", answer=json_of(_STATS))
def get_stats(repo: Repository) -> Response:
    with context.reading(repo) as history:
        return jsonify(log_and_stats.stats(history))


routes.include(uploads.routes)
