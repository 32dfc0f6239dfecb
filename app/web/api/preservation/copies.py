"""Copies of a whole repository: its package, and what a mirror asks for."""

from itertools import chain
from typing import IO

from flask import Response, jsonify, request

from app import __version__
from app.archive.read import edit_log
from app.archive.repositories import renames, repos
from app.archive.repositories.repos import Repository
from app.copies import bags, history_format, packages, send_history
from app.errors import Forbidden, NotFound
from app.sources.decompression import Stream
from app.web import context
from app.web.inputs import params
from app.web.load import downloads
from app.web.protocol import headers
from app.web.protocol.memento_links import api_url
from app.web.routes import parameters as p
from app.web.routes.api import Answer, Api
from app.web.routes.schemas import json_of, texts


def _open_new(_: str | None, values: dict[str, object] | None) -> None:
    """The repository does not exist yet. All but its owner get 404, as if it were a private one."""
    if not values or headers.is_preflight():
        return
    if not context.actor():
        repos.get_as(context.database(), f"{values['owner']}/{values['name']}", None)
    try:
        context.require_owner(str(values["owner"]))
    except Forbidden as error:
        raise NotFound(str(error)) from error


routes = Api.of_repository("copies", "Packages and mirrors")
import_routes = Api("package_imports", routes.section, "/api", _open_new)


@routes.get(
    "/package", "Download the whole history as a zipped BagIt bag", answer=texts(bags.MEDIA_TYPE)
)
def get_package(repo: Repository) -> Response:
    with context.reading(repo) as history:

        def write(output: IO[bytes]) -> None:
            with bags.zipped(output, repo.name) as bag:
                packages.write(history, bag, context.root_url())

        head = send_history.head(history, is_whole=True)
        version = head, history.ledger(), context.root_url(), __version__
        return downloads.zipped(f"{repo.name}.zip", version, write)


@import_routes.put(
    "/<owner>/<name>/package",
    "Create a repository from a package",
    takes=[p.flag("private", "Whether it is private. Default: as the package says.")],
    strict=True,
    body=texts(bags.MEDIA_TYPE),
    answer=json_of(repository=str, private=bool, revisions=int, releases=int),
    status=201,
    queue="imports",
)
def put_package(owner: str, name: str) -> tuple[Response, int, dict[str, str]]:
    user = context.require_owner(owner)
    private = params.flag("private") if "private" in request.args else None
    advice = "The operator can import it with `everwas repo import`."
    body = Stream.of(params.stream(context.settings().max_dump, advice))
    warning = renames.warning(context.database(), f"{user.name}/{name}")
    done = packages.load(context.archive(), user, name, body, private=private)
    if warning:
        headers.warn(warning)
    return jsonify(done.as_json()), 201, {"Location": api_url(done.repo, "/settings")}


@routes.get(
    "/mirror",
    "The whole history as JSON lines, or what was written since a position",
    takes=[
        p.text("since", "The `position` in the last answer."),
        p.flag("whole", "Check `since`, and still send everything."),
    ],
    answer=texts(history_format.MEDIA_TYPE),
    also={409: Answer("The history up to that position is no longer here")},
    queue=lambda asked: "scans" if "since" in asked.args and "whole" not in asked.args else "pages",
)
def get_history(repo: Repository) -> Response:
    since = edit_log.Position.parse(request.args["since"]) if "since" in request.args else None
    with context.reading(repo) as history:
        if since:
            edit_log.check(history, since)
        since = None if params.flag("whole") else since
        head = send_history.head(history, is_whole=since is None)

        def write(output: IO[bytes]) -> None:
            history_format.write(chain([head], send_history.body(history, since)), output)

        version = head, since, history.ledger(), __version__
        return downloads.written(history_format.MEDIA_TYPE, version, write)
