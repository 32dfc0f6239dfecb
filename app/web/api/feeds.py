"""Feeds of changes, the VoID description, and the hub."""

import dataclasses
from typing import IO
from urllib.parse import parse_qsl

from flask import Response, jsonify, request

from app.accounts.access import Right
from app.archive.read import change_log
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.feeds import atom, hub, ldes, ldes_index, revisions, void
from app.rdf import serialize
from app.rdf.syntax import NQUADS, Syntax
from app.web import context
from app.web.api import responses
from app.web.inputs import params
from app.web.protocol import headers, negotiation
from app.web.protocol.memento_links import api_url, hub_links, link
from app.web.routes import parameters as p
from app.web.routes import scan_with, unknown_parameters
from app.web.routes.api import Api
from app.web.routes.schemas import ATOM, FORM, RDF_OUT, each, json_of, one_of, record

_CURSOR = p.text("cursor", "Continue after this cursor, or from `start` or `now`.")
_CHANGE = record(
    cursor=str,
    recorded=str,
    change=one_of("created", "changed", "deleted", "erased", "purged"),
    key_hash=str,
    **each(("key", "datetime", "memento", "message"), str | None),
    added=int | None,
    removed=int | None,
)
_SUBSCRIPTION = record(topic=str, subscriber=str, state=str, expires=str, error=str | None)
_FAILURE = record(topic=str, subscriber=str, mode=str, time=str, error=str)
_HUB_FIELDS = [field.name for field in dataclasses.fields(hub.Request)]

routes = Api.of_repository("feeds", "Feeds")


def _cursor(history: History) -> change_log.Cursor:
    text = request.args.get("cursor") or "start"
    if text in ("start", "now"):
        return change_log.START if text == "start" else change_log.last(history)
    return change_log.Cursor.parse(text)


@routes.get(
    "/changes",
    "Changes in the order in which they were recorded",
    takes=[
        _CURSOR,
        p.KEY,
        p.flag("states", "Include each revision's statements, as N-Quads."),
        p.LIMIT,
        p.FORMAT,
    ],
    answer=json_of(changes=[_CHANGE], cursor=str, next=str | None) | ATOM,
    queue=scan_with("states"),
)
def list_changes(repo: Repository) -> Response:
    key, with_states = params.optional_key(), params.flag("states")
    form = negotiation.form_of("json", "atom")
    default = revisions.JSON_SIZE if form == "json" else revisions.ATOM_SIZE
    limit, page = params.number("limit", default, 10_000), None
    with context.reading(repo) as history:
        feed = revisions.Feed(api_url(repo), key and history.key_for(key), with_states)
        if form == "json":
            listed, page = feed.as_json(history, feed.page(history, _cursor(history), limit))
            response = jsonify(listed)
        else:
            more = {"first": feed.url(form, "start")}
            if "cursor" in request.args:
                page = feed.page(history, _cursor(history), limit)
                more |= {"next": feed.url(form, page.cursor)} if page.entries else {}
            entries = page.entries if page else change_log.latest(history, limit, feed.key)
            response = Response(feed.as_atom(history, entries, **more), mimetype=atom.MEDIA_TYPE)
    following = [link(feed.url(form, page.cursor), "next")] if page and page.has_more else []
    response.headers["Link"] = ", ".join([hub_links(repo, feed.url(form)), *following])
    return response


@routes.get(
    "/ldes",
    "Changes as a Linked Data Event Stream",
    takes=[
        _CURSOR,
        p.text("span", "all for the index of pages, or a value from that index's links."),
        p.FORMAT,
    ],
    answer=RDF_OUT,
    queue="scans",
)
def event_stream(repo: Repository) -> Response:
    base, span = api_url(repo), request.args.get("span")
    with context.reading(repo) as history:
        if span in (None, "1"):
            response = _stream_page(history, base, is_chained=span is None)
        else:
            response = _stream_index(history, base, is_root=span == "all")
    response.headers["Link"] = hub_links(repo, f"{base}/ldes")
    return response


def _stream_page(history: History, base: str, *, is_chained: bool) -> Response:
    after = _cursor(history)
    page = ldes.page_after(history, after)

    def write(syntax: Syntax, output: IO[bytes]) -> None:
        blocks = ldes.blocks(history, base, after, page, is_chained=is_chained)
        serialize.write(blocks, syntax, output)

    version = base, after, page.entries, page.has_more, is_chained
    response = responses.rdf_download(version, write, preferred=NQUADS)
    if page.has_more:
        headers.mark_immutable()
    return response


def _stream_index(history: History, base: str, *, is_root: bool) -> Response:
    own = None if is_root else (_cursor(history), params.number("span", 1))
    children = ldes_index.below(history, *own) if own else ldes_index.root(history)
    text = ldes_index.text(base, own, children)
    response = negotiation.rdf_response(text, request.args.get("format"))
    if own:
        headers.mark_immutable()
    return response


@routes.get("/void", "The dataset's description", takes=[p.FORMAT], answer=RDF_OUT)
def describe(repo: Repository) -> Response:
    with context.reading(repo) as history:
        text = void.describe(history, api_url(repo), f"{request.root_url}{repo}")
    return negotiation.rdf_response(text, request.args.get("format"))


@routes.post(
    "/hub",
    "Subscribe to a feed by WebSub, or unsubscribe",
    # WebSub has them in the form. Clients of its forerunner, PubSubHubbub, add `hub.verify`.
    takes=[p.unlisted(f"hub.{name}") for name in (*_HUB_FIELDS, "verify")],
    body=FORM,
    status=202,
    token=False,
)
def subscribe(repo: Repository) -> Response:
    form = dict(parse_qsl(params.body(32 << 10).decode(errors="replace")))
    unknown_parameters.check_form(given := request.args.to_dict() | form)
    asked = hub.Request(**{name: given.get(f"hub.{name}", "") for name in _HUB_FIELDS})
    hub.accept(
        context.archive(), repo, api_url(repo), asked, context.client(), context.token_hash()
    )
    return Response(status=202)


@routes.get(
    "/hub",
    "The subscriptions, for the owner",
    answer=json_of(subscriptions=[_SUBSCRIPTION], failures=[_FAILURE]),
    token=True,
)
def list_subscriptions(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    database = context.database()
    return jsonify(subscriptions=hub.listed(database, repo), failures=hub.failures(database, repo))
