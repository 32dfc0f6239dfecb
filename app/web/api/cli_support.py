"""Extra routes that let the command line do on a remote server what it does locally."""

import json
from dataclasses import replace
from typing import IO

from flask import Response, jsonify, request

from app import times
from app.accounts.access import Right
from app.archive.dumps import imports
from app.archive.reports import log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.write import releases
from app.notes import archived
from app.notes.policies import stored_policy
from app.rdf import decode
from app.uploads import receive
from app.uploads.submissions import File, Submission
from app.web import context, errors
from app.web.api import responses, uploads
from app.web.inputs import params, write_params
from app.web.load import downloads
from app.web.routes import parameters as p
from app.web.routes.api import Answer, Api
from app.web.routes.schemas import each, json_of, texts

routes = Api.of_repository("remote", "Commands against a server")


@routes.get(
    "/state",
    "Resolve a time or a release's name",
    takes=[p.DATETIME],
    answer=json_of(
        repository=str,
        datetime=str | None,
        release=str | None,
        title=str,
        empty=bool,
        by=str | None,
        key_template=str | None,
        policy=str | None,
    ),
)
def describe_state(repo: Repository) -> Response:
    time = params.read_time("datetime")
    with context.reading(repo) as history:
        period = archived.period(history, time, time)
        is_empty = not log_and_stats.totals(history, time).growth
        policy = stored_policy.of(history).text
    return jsonify(
        repository=str(repo),
        datetime=None if time == times.END else times.iso(time),
        release=period.first.name if period.first else None,
        title=period.names[0],
        empty=is_empty,
        by=repo.rules.at(time),
        key_template=repo.key_template,
        policy=policy or None,
    )


@routes.get(
    "/descriptions",
    "Each key with its statements, as lines of JSON",
    takes=[p.DATETIME],
    answer=texts("application/x-ndjson"),
)
def list_descriptions(repo: Repository) -> Response:
    time = params.read_time("datetime")
    with context.reading(repo) as history:

        def write(output: IO[bytes]) -> None:
            for key, state in history.descriptions(time):
                output.write(json.dumps({"key": key, "state": state.decode()}).encode() + b"\n")

        prefix = responses.etag_prefix(history)
        return downloads.written("application/x-ndjson", time, write, prefix)


@routes.get(
    "/imports",
    "List the commits already imported, the rule, and the size limit of a description",
    answer=json_of(
        sources=dict, max_description=int, **each(("by", "by_since", "key_template"), str | None)
    ),
    token=True,
)
def prepare_import(repo: Repository) -> Response:
    context.require(Right.WRITE)
    with context.reading(repo) as history:
        sources = {name: times.iso(time) for name, time in releases.sources(history).items()}
    rule = {name: repo.as_json()[name] for name in ("by", "by_since", "key_template")}
    return jsonify(sources=sources, max_description=context.settings().max_description, **rule)


@routes.post(
    "/imports",
    "Store all the releases of a bundle, or none",
    takes=[p.KEY, *p.IMPORTING],
    strict=True,
    body=texts("application/zip"),
    answer=json_of(releases=[dict]),
    also={202: Answer("A worker imports it. Location has the upload")},
    queue="imports",
)
def import_bundle(repo: Repository) -> Response:
    sender, archive = write_params.sender(), context.archive()
    key, name = params.optional_key(), request.args.get("name")
    options = replace(write_params.import_options(sender), key=key, name=name, unique_name=True)
    limit = archive.settings.max_dump
    bundle = File(None, None, max_bytes=limit)
    submission = Submission([bundle], options, sender.arrival, is_bundle=True)
    with decode.scratch_file() as body:
        body.writelines(decode.chunks(params.stream(limit, "Import fewer files at a time.")))
        body.seek(0)
        if uploads.wants_async() or receive.should_queue(archive, repo, [body]):
            return uploads.accept(repo, submission, body)
        with imports.Import(archive, repo, options, sender.arrival) as run:
            submission.read(archive, repo, run, [body])
            return jsonify(releases=errors.worded([report.as_json() for report in run.store()]))
