"""Reading a write request's author, arrival time, preconditions and import options."""

from flask import g, request

from app.accounts.access import Right
from app.archive.dumps import imports
from app.archive.read.preconditions import Precondition, versions_in
from app.archive.write import write_time
from app.archive.write.pushes import Sender
from app.web import context
from app.web.inputs import params
from app.web.load import admission


def sender(*, is_dated: bool = False) -> Sender:
    """Check the right to write, and return the author, arrival time and preconditions.

    Call this before reading the body, which may take long.
    """
    context.require(Right.WRITE)
    g.repo.check_not_mirror()
    precondition = _precondition()
    arrived = None if is_dated or precondition else arrival()
    return Sender(context.require_actor().user.name, arrived, precondition)


def import_options(sent: Sender) -> imports.Options:
    """Read the options that `parameters.IMPORTING` declares."""
    return imports.Options(
        params.by(),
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
        key_template=request.args.get("key_template"),
    )


def arrival() -> write_time.Arrival:
    if "arrival" not in g:
        g.arrival = write_time.arrive(context.archive(), g.repo, admission.waited())
    found: write_time.Arrival = g.arrival
    return found


def _precondition() -> Precondition | None:
    one_of, none_of = (
        versions_in(request.headers.get(name), name) for name in ("If-Match", "If-None-Match")
    )
    if one_of is None and none_of is None:
        return None
    return Precondition(one_of, none_of or frozenset())
