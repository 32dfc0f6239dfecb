"""Creating a repository, and its settings."""

from flask import Blueprint, Response, render_template, request

from app.accounts import access, users
from app.accounts.access import Right
from app.archive import repos
from app.archive.repos import Repository
from app.errors import Invalid
from app.upkeep import takedown
from app.web import context
from app.web.pages.layout import form_of, go, page, submit

blueprint = Blueprint("manage", __name__)


@blueprint.route("/-/new", methods=["GET", "POST"])
def new() -> Response | str:
    user = context.require_sign_in()
    if request.method != "POST":
        return render_template("new.html")

    def action() -> Response:
        repo = repos.add(
            context.database(),
            user,
            request.form.get("name", "").strip(),
            description=request.form.get("description", ""),
            private="private" in request.form,
            limit=context.settings().max_repositories,
        )
        return go(page(repo))

    return submit(action, form_of("new.html"))


@blueprint.get("/<owner>/<name>/settings")
def settings(repo: Repository, problem: str | None = None) -> str:
    context.require(Right.MANAGE)
    guests = access.collaborators(context.database(), repo)
    return render_template("settings.html", repo=repo, guests=guests, problem=problem)


@blueprint.post("/<owner>/<name>/settings")
def change(repo: Repository) -> Response:
    context.require(Right.MANAGE)
    database, form = context.database(), request.form

    def action() -> Response:
        match form.get("action"):
            case "edit":
                text = form.get("description", "")
                repos.update(database, repo, description=text, private="private" in form)
            case "share":
                guest = users.get(database, form.get("guest", "").strip())
                access.share(database, repo, guest, form.get("right", ""))
            case "takedown" if "sure" in form:
                count, warnings = takedown.take_down(context.archive(), repo, form.get("key", ""))
                return go(
                    page(repo, "/settings"), " ".join([f"Revisions erased: {count:,}.", *warnings])
                )
            case "takedown":
                raise Invalid("Nothing was erased. Tick the box to confirm.")
            case "delete" if form.get("confirm", "").strip() == str(repo):
                repos.delete(database, repo)
                return go(page(repo.owner), f"{repo} is deleted.")
            case _:
                raise Invalid(f"Nothing was deleted. To confirm, type {repo} exactly.")
        return go(page(repo, "/settings"), "Saved.")

    return submit(action, lambda problem: settings(repo, problem))
