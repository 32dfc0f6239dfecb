"""What a request that writes brings along: its author, its arrival and its preconditions."""

import re

from flask import g, request

from app.accounts.access import Right
from app.archive.dumps import imports
from app.archive.read.preconditions import ANY, Precondition
from app.archive.split.splitter import By
from app.archive.write import write_time
from app.archive.write.pushes import Sender
from app.archive.write.write_time import Arrival
from app.errors import Invalid, excerpt
from app.web import context
from app.web.inputs import params
from app.web.load import admission

_TAG = re.compile(r'\s*(?:W/)?(?:"([^"]*)"|([^\s",]+))\s*(?:,|$)')


def sender(*, is_dated: bool = False) -> Sender:
    """Call this before reading the body, which may take long. It needs the right to write."""
    context.require(Right.WRITE)
    precondition = _precondition()
    arrived = None if is_dated or precondition else arrival()
    return Sender(context.require_actor().user.name, arrived, precondition)


def import_options(sent: Sender) -> imports.Options:
    """From `parameters.IMPORTING`."""
    return imports.Options(
        params.by() or By.SUBJECT,
        partial=params.flag("partial"),
        update=params.flag("update"),
        allow_empty=params.flag("allow_empty"),
        force=params.flag("force"),
        dry_run=params.flag("dry_run"),
        name=request.args.get("name") or None,
        message=request.args.get("m"),
        author=request.args.get("author"),
        importer=sent.author,
        precondition=sent.precondition,
    )


def arrival() -> Arrival:
    if "arrival" not in g:
        g.arrival = write_time.arrive(context.archive(), g.repo, admission.waited())
    found: Arrival = g.arrival
    return found


def _precondition() -> Precondition | None:
    one_of, none_of = _versions("If-Match"), _versions("If-None-Match")
    if one_of is None and none_of is None:
        return None
    return Precondition(one_of, none_of or frozenset())


def _versions(header: str) -> frozenset[str] | None:
    """A tag is a version and then its syntax. Weak ones count: a proxy that compresses makes them.

    An empty header, as from a variable that is not set, must not make the write unconditional.
    """
    if (value := request.headers.get(header)) is None:
        return None
    tags = [quoted or bare for quoted, bare in _TAG.findall(value)]
    if not tags or _TAG.sub("", value):
        raise Invalid(f"{header} must be * or ETags that a GET has given, not {excerpt(value)}.")
    return frozenset(tag if tag == ANY else tag.rpartition("-")[0] for tag in tags)
