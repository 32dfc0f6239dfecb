"""The list of releases, and renaming or removing one."""

from flask import Blueprint, Response, render_template, request

from app.accounts.access import Right
from app.archive import releases, removal
from app.archive.pushes import Sender
from app.archive.repos import Repository
from app.web import context, params
from app.web.pages.layout import asked_time, go, page, submit

_PAGE_SIZE = 60

blueprint = Blueprint("releases", __name__, url_prefix="/<owner>/<name>/releases")


@blueprint.get("")
def index(repo: Repository) -> str:
    until = asked_time("until")
    with context.reading(repo) as history:
        found = releases.listed(history, until, _PAGE_SIZE + 1)
    older = found.pop().time if len(found) > _PAGE_SIZE else None
    return render_template("releases/index.html", repo=repo, releases=found, older=older)


@blueprint.route("/edit", methods=["GET", "POST"])
def edit(repo: Repository) -> Response | str:
    context.require(Right.WRITE)
    with context.reading(repo) as history:
        release = releases.at(history, params.release_time())

    def show(problem: str | None = None) -> str:
        return render_template("releases/edit.html", repo=repo, release=release, problem=problem)

    def action() -> Response:
        name, message = request.form.get("name", ""), request.form.get("message")
        renamed = None if name == (release.name or "") else name  # it may be one that repeats
        releases.edit(context.archive(), repo, release.time, name=renamed, message=message)
        return go(page(repo, "/releases"), "Saved.")

    return submit(action, show) if request.method == "POST" else show()


@blueprint.route("/remove", methods=["GET", "POST"])
def remove(repo: Repository) -> Response | str:
    context.require(Right.WRITE)
    time = params.release_time()

    def show(problem: str | None = None) -> str:
        with context.reading(repo) as history:
            plan = removal.preview(history, time)
        return render_template("releases/remove.html", repo=repo, plan=plan, problem=problem)

    def action() -> Response:
        sender, seen = Sender(context.require_actor().user.name), request.form.get("seen")
        done = removal.remove(context.archive(), repo, time, sender, seen=seen)
        return go(page(repo, "/releases"), f"The release {done.release} is removed.")

    return submit(action, show) if request.method == "POST" else show()
