"""The Compare page: what changed between two times, in one resource or in all."""

from dataclasses import dataclass
from datetime import datetime

from flask import Response, render_template, request

from app import times
from app.archive.read.history import History
from app.archive.reports import browse, log_and_stats
from app.archive.repositories.repos import Repository
from app.errors import Invalid, excerpt
from app.notes import archived
from app.rdf.patch import Patch
from app.web import context
from app.web.inputs import params
from app.web.render import chosen_time, frame, patch_view
from app.web.render.layout import asked_time, go, here, to_the_second
from app.web.render.notes_view import FILTERS, View
from app.web.render.terms import Terms, languages
from app.web.routes import Pages

_SHOWN = ("shown_from", "shown_to")
_KEYS = 25
_STATEMENTS_OF_EACH = 60
_STATEMENTS_OF_ONE = 500

routes = Pages("diffs")


@dataclass(frozen=True)
class _Resource:
    key: str
    change: str
    patch: Patch
    changes: patch_view.Changes


@routes.get(
    "/<owner>/<name>/diff", "key", "from", "to", "view", "after", *FILTERS, *_SHOWN, queue="scans"
)
def show(repo: Repository) -> Response | str:
    if not {"datetime", "date", "since"}.isdisjoint(request.args):
        return go(_with_own_names())
    key, end = params.optional_key(), _time("to", times.END)
    with context.reading(repo) as history:
        entry, start = None, _time("from", times.BEGINNING)
        key = key and history.key_for(key, max(start, end))
        if "from" in request.args:
            chosen_time.compare(start, end)
            start, end = sorted((start, end))
        elif latest := log_and_stats.log(history, key, until=end, limit=1):
            entry = latest[0]  # the one change that led to the state at that time
            start, end = times.just_before(entry.time), entry.time
        else:
            start = times.BEGINNING
        common = {
            "repo": repo,
            "key": key,
            "start": start,
            "end": end,
            "entry": entry,
            "period": (period := archived.period(history, start, end)),
            "releases": frame.choices(history, start, end),
            "previous": log_and_stats.changes_around(history, start, key)[0],
            "following": log_and_stats.changes_around(history, end, key)[1],
        }
        if not _wants_notes(key):
            return render_template("diff.html", **common, **_statements(history, key, start, end))
        with archived.between(history, start, end, key, languages()) as notes:
            shown: dict[str, object] = {"view": (view := View(history, period, notes))}
            if view.is_plain and "view" not in request.args:
                shown = _statements(history, key, start, end) | shown
            return render_template("diff.html", **common, **shown)


def _with_own_names() -> str:
    """This page's URL, with the other pages' names for a choice turned into `from` and `to`."""
    start, end = request.args.get("from", request.args.get("since") or None), request.args.get("to")
    return here(datetime=None, date=None, since=None, from_=start, to=end or asked_time())


def _time(name: str, default: datetime) -> datetime:
    """A form's field has whole seconds, so if it was left as it was, the exact time stands."""
    shown = asked_time(f"shown_{name}", default)
    texts = [to_the_second(shown, earlier=one) for one in {False, name == "from"}]
    is_unchanged = request.args.get(name) in (*texts, *(one.removesuffix(":00") for one in texts))
    return shown if is_unchanged else asked_time(name, default)


def _wants_notes(key: str | None) -> bool:
    usual = "notes" if key is None and "after" not in request.args else "statements"
    if (view := request.args.get("view", usual)) not in ("notes", "statements"):
        raise Invalid(f"`view` must be notes or statements, not {excerpt(view)}.")
    return view == "notes"


def _statements(
    history: History, key: str | None, start: datetime, end: datetime
) -> dict[str, object]:
    number = params.number("page", 1)
    if key is None:
        keys = browse.keys_changed(history, start, end, request.args.get("after", ""), _KEYS + 1)
        found = _compare(history, keys[:_KEYS], start, end, _STATEMENTS_OF_EACH, 1)
    else:
        keys, found = [key], _compare(history, [key], start, end, _STATEMENTS_OF_ONE, number)
    rows = [row for resource in found for row in resource.changes.rows]
    return {
        "view": None,
        "resources": [one for one in found if one.change != "same"],
        "reverted": 0 if key else sum(one.change == "same" for one in found),
        "after": keys[_KEYS - 1] if len(keys) > _KEYS else None,
        "number": number,
        "terms": Terms(history, end, rows, keys=keys),
        "revisions": None if key else browse.revisions_between(history, start, end),
    }


def _compare(
    history: History, keys: list[str], start: datetime, end: datetime, size: int, page: int
) -> list[_Resource]:
    found = []
    before, after = history.states(keys, start), history.states(keys, end)
    for key, old, new in zip(keys, before, after, strict=True):
        patch = Patch.between(old or b"", new or b"")
        arranged = patch_view.arrange(key, patch, size, page, old or b"")
        found.append(_Resource(key, _kind_of_change(old, new), patch, arranged))
    return found


def _kind_of_change(old: bytes | None, new: bytes | None) -> str:
    if old == new:
        return "same"
    return "created" if old is None else "deleted" if new is None else "changed"
