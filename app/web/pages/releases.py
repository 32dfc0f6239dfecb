"""The list of releases, the notes of each, and renaming or removing one."""

from datetime import datetime
from itertools import zip_longest
from time import monotonic

from flask import Response, render_template, request

from app import times
from app.accounts.access import Right
from app.archive.corrections import release_removal
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.write import releases
from app.archive.write.pushes import Sender
from app.notes import archived
from app.notes.changes import Summary
from app.notes.summary_cache import Summaries
from app.web import context
from app.web.inputs import params
from app.web.pages import forms
from app.web.render import amended, chosen_time
from app.web.render.layout import ASKED_TIME, asked_time, go, page, submit
from app.web.render.notes_view import FILTERS, View
from app.web.render.terms import languages
from app.web.routes import Pages

_PAGE_SIZE = 60
_TIMEOUT = 2  # seconds

routes = Pages("releases", "/<owner>/<name>/releases")


@routes.get("", "until", *ASKED_TIME)
def index(repo: Repository) -> str:
    until, chosen = asked_time("until"), chosen_time.current().time
    with context.reading(repo) as history:
        found = releases.listed(history, until, _PAGE_SIZE + 1)
        summaries = _summaries(history, found)
        in_force = [] if chosen == times.END else releases.listed(history, chosen, 1)
    older = found.pop().time if len(found) > _PAGE_SIZE else None
    return render_template(
        "releases/index.html",
        repo=repo,
        releases=found,
        summaries=summaries,
        older=older,
        in_force=in_force,
    )


def _summaries(history: History, found: list[releases.Release]) -> dict[datetime, Summary]:
    """The cached summaries, and as many others as can be computed quickly.

    The page's script fetches the rest.
    """
    cache, deadline = Summaries(context.settings(), history), monotonic() + _TIMEOUT
    summaries = {}
    for release, earlier in zip_longest(found[:_PAGE_SIZE], found[1:]):
        period = archived.Period(earlier.time if earlier else times.BEGINNING, release.time)
        if digest := cache.if_quick(period) if monotonic() < deadline else cache.cached(period):
            summaries[release.time] = digest.summary
    return summaries


@routes.get("/notes", "datetime", "summary", *FILTERS, queue="scans")
def show_notes(repo: Repository) -> str:
    with context.reading(repo) as history:
        release = releases.at(history, params.release_time())
        period = archived.of_release(history, release)
        chosen_time.choose(release.time)
        if params.flag("summary"):
            summary = Summaries(context.settings(), history).get(period).summary
            return render_template("releases/summary.html", summary=summary)
        with archived.between(history, period.start, period.end, None, languages()) as notes:
            return render_template(
                "releases/notes.html",
                repo=repo,
                release=release,
                amendments=amended.of_state(history, release.time),
                following=releases.following(history, release.time),
                view=View(history, period, notes),
            )


@routes.form("/edit", "datetime", "chosen")
def edit(repo: Repository) -> Response | str:
    context.require(Right.WRITE)
    repo.check_not_mirror()
    with context.reading(repo) as history:
        release = releases.at(history, params.release_time())

    shown = {"name": release.name or "", "message": release.message or ""}

    def show(problem: str | None = None) -> str:
        values = {"release": release, "shown": shown, "problem": problem}
        return render_template("releases/edit.html", repo=repo, **values)

    def action() -> Response:
        forms.keep_others_changes(shown)
        name, message = request.form.get("name", ""), request.form.get("message")
        # An unchanged name is not set again, since another release may have the same name.
        renamed = None if name == (release.name or "") else name
        author = context.require_actor().user.name
        releases.edit(
            context.archive(), repo, release.time, name=renamed, message=message, author=author
        )
        return go(page(repo, "/releases"), "Saved.")

    return submit(action, show) if request.method == "POST" else show()


@routes.post("/remove", "datetime", "chosen", queue="imports")
@routes.get("/remove", "datetime", "chosen", queue="scans")
def remove(repo: Repository) -> Response | str:
    context.require(Right.WRITE)
    repo.check_not_mirror()
    time = params.release_time()

    def show(problem: str | None = None) -> str:
        with context.reading(repo) as history:
            plan = release_removal.preview(history, time)
        return render_template("releases/remove.html", repo=repo, plan=plan, problem=problem)

    def action() -> Response:
        sender, seen = Sender(context.require_actor().user.name), request.form.get("seen")
        done = release_removal.remove(context.archive(), repo, time, sender, seen=seen)
        return go(page(repo, "/releases"), f"The release {done.release} is removed.")

    return submit(action, show) if request.method == "POST" else show()
