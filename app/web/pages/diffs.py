"""What changed between two times, in one resource or in all."""

from dataclasses import dataclass
from datetime import datetime

from flask import Blueprint, render_template, request

from app import times
from app.archive import browse, overview
from app.archive.history import History
from app.archive.repos import Repository
from app.rdf.patch import Patch
from app.web import context, params
from app.web.pages import changes
from app.web.pages.layout import asked_time
from app.web.pages.terms import Terms

_KEYS = 25
_STATEMENTS_OF_EACH = 60
_STATEMENTS_OF_ONE = 500

blueprint = Blueprint("diffs", __name__)


@dataclass(frozen=True)
class _Resource:
    key: str
    change: str
    patch: Patch
    changes: changes.Changes


@blueprint.get("/<owner>/<name>/diff")
def show(repo: Repository) -> str:
    key, end = params.optional_key(), asked_time("to")
    with context.reading(repo) as history:
        entry = None
        if "from" in request.args:
            start, end = sorted((asked_time("from", times.BEGINNING), end))
        elif latest := overview.log(history, key, until=end, limit=1):
            entry = latest[0]  # the one change that led to the state at that time
            start, end = times.just_before(entry.time), entry.time
        else:
            start = times.BEGINNING
        if key is None:
            keys = browse.keys_changed(
                history, start, end, request.args.get("after", ""), _KEYS + 1
            )
            found = _compare(history, keys[:_KEYS], start, end, _STATEMENTS_OF_EACH, 1)
        else:
            keys = [key]
            found = _compare(
                history, keys, start, end, _STATEMENTS_OF_ONE, params.number("page", 1)
            )
        rows = [row for resource in found for row in resource.changes.rows]
        return render_template(
            "diff.html",
            repo=repo,
            key=key,
            start=start,
            end=end,
            resources=found,
            more=len(keys) > _KEYS,
            number=params.number("page", 1),
            terms=Terms(history, end, rows, keys=keys),
            previous=overview.changes_around(history, start, key)[0],
            following=overview.changes_around(history, end, key)[1],
            revisions=None if key else browse.revisions_between(history, start, end),
            entry=entry,
        )


def _compare(
    history: History, keys: list[str], start: datetime, end: datetime, size: int, page: int
) -> list[_Resource]:
    found = []
    for key, old, new in zip(
        keys, history.states(keys, start), history.states(keys, end), strict=True
    ):
        patch = Patch.between(old or b"", new or b"")
        change = (
            "same"
            if old == new
            else "created"
            if old is None
            else "deleted"
            if new is None
            else "changed"
        )
        found.append(_Resource(key, change, patch, changes.arrange(key, patch, size, page)))
    return found
