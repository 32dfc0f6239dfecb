"""Pushing, deleting and reading single resources at `/api/{user}/{repo}?key=`, as in TailR."""

from dataclasses import replace
from datetime import datetime
from urllib.parse import quote

from flask import Request, Response, jsonify, request

from app import times
from app.archive.read import amendments
from app.archive.reports import log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.write import pushes
from app.errors import Invalid
from app.rdf import nquads
from app.rdf.patch import Patch
from app.web import context, errors
from app.web.api import mementos, prefetch, responses
from app.web.api.timemaps import TimeMap
from app.web.inputs import params, write_params
from app.web.protocol import negotiation
from app.web.protocol.memento_links import LINK_FORMAT, Links, api_url
from app.web.routes import Workload, unknown_parameters
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import RDF_IN, RDF_OUT, json_of, texts, warned

INDEX_PAGE_SIZE = 1000
_JSON, _TEXT = "application/json", "text/plain"

# TailR ignores unknown parameters, so these writes are not strict. Only `dry_run` is refused.
_WRITING = (
    p.KEY.required(),
    p.DATETIME,
    p.MESSAGE,
    p.text("author", "Who made the change, if not the token's user. The log names both."),
    p.UPDATE,
    *p.CONDITIONS,
    p.unlisted("dry_run"),
)
_RECEIPT = json_of(warned(changed=bool, datetime=str, memento=str | None, added=int, removed=int))

routes = Api.of_repository("tailr", "Resources", prefetch.open_repository)


@routes.put(
    "",
    "Store a resource's whole description",
    takes=[*_WRITING, *p.PARSING],
    body=RDF_IN,
    answer=_RECEIPT,
    queue="pushes",
)
def push(repo: Repository) -> Response:
    sender, warnings = _sender(), _request_warnings()
    archive, key, time = context.archive(), params.key(), _write_time()
    update, message = params.flag("update"), request.args.get("m")
    document = params.document(repo, archive.settings.max_body, "Send a whole release to /dump.")
    receipt = pushes.push_document(
        archive, repo, key, document, time, message, update=update, sender=sender
    )
    return _receipt(Links(repo, key), receipt, warnings)


@routes.delete(
    "",
    "Record that a resource is gone",
    takes=[
        *_WRITING,
        p.flag("replace", "Put the deletion in place of the revision at exactly that time."),
    ],
    answer=_RECEIPT,
    queue="pushes",
)
def delete(repo: Repository) -> Response:
    sender, warnings = _sender(), _request_warnings()
    archive, key, time = context.archive(), params.key(), _write_time()
    erases, replaces = params.flag("update"), params.flag("replace")
    if not erases:
        message = request.args.get("m")
        receipt = pushes.delete(archive, repo, key, time, message, update=replaces, sender=sender)
    elif replaces:
        raise Invalid("Use `update` to erase a revision or `replace` to delete, not both.")
    elif time is None:
        raise Invalid("Name the revision to erase with `datetime=`.")
    elif sender.named_author:
        raise Invalid("Erasing a revision is recorded under your own name, so it takes no author.")
    else:
        until = params.read_time("datetime")
        receipt = pushes.erase(archive, repo, key, time, until, sender=sender)
    return _receipt(Links(repo, key), receipt, warnings)


def _sender() -> pushes.Sender:
    sender = write_params.sender(is_dated=bool(request.args.get("datetime")))
    return replace(sender, named_author=request.args.get("author"))


def _write_time() -> datetime | None:
    return params.write_time() if request.args.get("datetime") else None


def _request_warnings() -> list[str]:
    if "dry_run" in request.args:
        raise Invalid("Only /dump and /batch have a dry run. Nothing was stored.")
    key, warnings = params.key(), unknown_parameters.warnings()
    if request.args.get("datetime") == "":
        warnings.append("`datetime` is empty, so this write is dated now.")
    warnings += pushes.key_warnings(key)
    if " " in key and b"+" in request.query_string:
        warnings.append("The key has a space in it. If you meant a plus sign, send it as %2B.")
    return warnings


def _receipt(links: Links, receipt: pushes.Receipt, warnings: list[str]) -> Response:
    outcome, warnings = receipt.outcome, list(dict.fromkeys(warnings + receipt.warnings))
    return jsonify(
        changed=outcome.change is not None,
        datetime=times.iso(receipt.time),
        memento=outcome.revision and links.memento(outcome.revision),
        added=outcome.added,
        removed=outcome.removed,
        **errors.worded({"warnings": warnings} if warnings else {}),
    )


def _workload(asked: Request) -> Workload:
    query = asked.args
    is_list = "index" in query or "timemap" in query or "delta" in query
    return "pages" if is_list else mementos.workload(asked)


@routes.get(
    "",
    "Read a resource at a time, its TimeMap or a delta, or list the keys",
    takes=[
        p.KEY,
        *p.AT_A_TIME,
        p.FORMAT,
        p.flag("timemap", "List the key's mementos, newest first."),
        p.text("delta", "true for the change that the revision made, or a time to compare with."),
        p.flag("index", "List the keys that have a description. Takes no key."),
        p.PAGE,
        p.text("after", "Continue after this key, as the link to the next page does."),
    ],
    answer=RDF_OUT | texts(LINK_FORMAT, _TEXT) | json_of({}),
    queue=_workload,
)
def read(repo: Repository) -> Response:
    # As in TailR, these flags count only when they are exactly "true".
    query = request.args.to_dict()
    wants_timemap = query.get("timemap") == "true"
    if query.get("index") == "true":
        if wants_timemap or "key" in query:
            raise Invalid("`index` lists all keys, so it cannot be used with `key` or `timemap`.")
        return _index(repo)
    links = Links(repo, params.key(), tailr=True)
    if wants_timemap:
        return _timemap(links)
    if "delta" in query:
        return _delta(repo, links.key)
    mementos.set_error_links(links)
    time = params.negotiated_time(or_empty=True)
    memento = prefetch.read_memento(repo, links.key, time)
    if "#" in links.key and repo.rule_history and (not memento or memento.state is None):
        with context.reading(repo) as history:
            key = history.key_for(links.key, time)
        if key != links.key:
            mementos.set_error_links(links := Links(repo, key, tailr=True))
            memento = prefetch.read_memento(repo, key, time)
    if not memento:
        with context.reading(repo) as history, amendments.explaining(history, links.key):
            memento = history.memento(links.key, time)
    format_name = query.get("format")
    response = mementos.respond(memento, links, format_name)
    response.headers.add("Content-Location", links.memento(memento.revision.time, format_name))
    return response


def _locate(_: prefetch.Values) -> prefetch.KeyAtTime | None:
    query = request.args.to_dict()
    if not query.keys().isdisjoint(("index", "timemap", "delta")):
        return None
    given = query.get("datetime")
    return params.key(), times.parse_read_time(given) if given else params.accept_datetime()


prefetch.register("tailr.read", _locate)


def _json_unless(other: str) -> bool:
    """Whether to answer with JSON rather than the media type `other`.

    The later version of TailR answers `*/*` with JSON. Clients of the earlier version send no
    Accept header at all, and get `other`.
    """
    offers = [_JSON, other] if request.accept_mimetypes else [other, _JSON]
    return negotiation.choose(*offers) == _JSON


def _timemap(links: Links) -> Response:
    with context.reading(links.repo) as history:
        links = Links(links.repo, history.key_for(links.key), tailr=True)
        position = history.position(links.key)
        revisions = history.revisions(links.key, newest_first=True)
    timemap = TimeMap(links, position, [revision.time for revision in revisions])
    return timemap.respond("json" if _json_unless(LINK_FORMAT) else "link")


def _index(repo: Repository) -> Response:
    time = params.negotiated_time(or_empty=True)
    page = 1 if request.args.get("page") == "0" else params.number("page", 1)  # as in TailR
    # The link to the next page names the last key, so following it costs the same on every page.
    after = request.args.get("after", "")
    with context.reading(repo) as history:
        if after:
            found = history.keys(time, limit=INDEX_PAGE_SIZE + 1, after=after)
        else:
            offset = (page - 1) * INDEX_PAGE_SIZE
            found = log_and_stats.keys_from(history, time, offset, INDEX_PAGE_SIZE + 1)
    keys, following = found[:INDEX_PAGE_SIZE], None
    if len(found) > len(keys):
        at = {} if time == times.END else {"datetime": times.iso_exact(time)}
        query = {"index": "true", **at, "page": str(page + 1), "after": keys[-1]}
        following = api_url(repo, query=query)
    if _json_unless(_TEXT):
        page_url = f"{request.root_url}{repo}?key="
        entries = [{"key": key, "uri": page_url + quote(key, safe="")} for key in keys]
        response = jsonify(
            username=repo.owner, repository=repo.name, keys={"list": entries}, next=following
        )
    else:
        response = Response("".join(f"{key}\n" for key in keys), mimetype=_TEXT)
    return responses.with_next_link(response, following)


def _delta(repo: Repository, key: str) -> Response:
    time = params.negotiated_time(or_empty=True)
    other = None if request.args["delta"] == "true" else params.read_time("delta")
    patch = _change(repo, key, time, other)
    if negotiation.acceptable([_TEXT, _JSON])[:1] == (_JSON,):  # otherwise text, as in TailR
        added, deleted = ([s.decode() for s in side] for side in (patch.added, patch.removed))
        return jsonify(resource_uri=request.url, added=added, deleted=deleted)
    rows = [b"A " + s for s in patch.added] + [b"D " + s for s in patch.removed]
    return Response(nquads.join(rows), mimetype=_TEXT)


def _change(repo: Repository, key: str, time: datetime, other: datetime | None) -> Patch:
    """The changes from the earlier of two times to the later one.

    Without `other`, these are the changes made by the revision that is in force at `time`.
    """
    with context.reading(repo) as history:
        key = history.key_for(key, max(time, other or time))
        start: datetime | None
        if other is None:
            position = history.find(key, time)
            start = position.previous if position else None
        else:
            start, time = sorted((time, other))
        before = history.state(key, start) if start else None
        return Patch.between(before or b"", history.state(key, time) or b"")
