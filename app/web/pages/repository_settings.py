"""Creating a repository, its settings, restoring it, and accepting it from another user."""

from typing import Any

from flask import Response, make_response, render_template, request

from app import hints
from app.accounts import access, users
from app.archive.corrections import trash
from app.archive.reports import dataset_header
from app.archive.repositories import metadata, renames, repos, transfer_offers
from app.archive.repositories.repos import Repository
from app.archive.split.rules import NO_RULE
from app.archive.write import refiling
from app.copies import packages
from app.errors import Invalid
from app.notes.policies import stored_policy
from app.notes.policies.policy import Policy
from app.sources.decompression import Stream
from app.upkeep import takedown
from app.upkeep.trash_jobs import restore_within_limits
from app.web import context
from app.web.api.repositories import create
from app.web.pages import forms, home
from app.web.render import recipes
from app.web.render.layout import count, errors_shown_on, form_of, go, page, submit
from app.web.routes import Pages

routes = Pages("manage")


@routes.form("/-/new")
def new() -> Response | str:
    user = context.require_sign_in()
    if request.method != "POST":
        return render_template("new.html")

    def action() -> Response:
        form = request.form
        name, description = form.get("name", "").strip(), form.get("description", "")
        forms.confirm_name(f"{user.name}/{name}")
        repo = create(
            user,
            name,
            description=description,
            private="private" in form,
            by=form.get("by", NO_RULE),
        )
        return go(page(repo))

    return submit(action, form_of("new.html"))


@routes.form("/-/import", queue="imports")
def import_package() -> Response | str:
    user = context.require_sign_in()
    if request.method != "POST":
        return render_template("import.html")

    def action() -> Response:
        if not (file := request.files.get("package")):
            raise Invalid("Choose the package's zip.")
        name = _name("name") or (file.filename or "").removesuffix(".zip")
        forms.confirm_name(f"{user.name}/{name}")
        private = {"true": True, "false": False}.get(request.form.get("private", ""))
        done = packages.load(context.archive(), user, name, Stream.of(file.stream), private=private)
        counts = f"{count(done.revisions, 'revision')} and {count(done.releases, 'release')}"
        return go(page(done.repo), f"Imported {counts}.")

    return submit(action, form_of("import.html"))


def _shown(repo: Repository) -> forms.Values:
    flags = {"private": repo.private, "guard": repo.guard, "undiscoverable": not repo.discoverable}
    return {"description": repo.description, **flags}


def _shown_rule(repo: Repository) -> forms.Values:
    return {"by": repo.by or NO_RULE, "key_template": repo.key_template or ""}


def _as_fields(described: metadata.Metadata) -> dict[str, str]:
    texts = {name: value or "" for name, value in vars(described).items()}
    return texts | {"creators": "\n".join(described.creators)}


def _shown_dataset(repo: Repository) -> dict[str, str]:
    with context.reading(repo) as history:
        return _as_fields(metadata.stated(history.connection, repo.id))


def _shown_policy(repo: Repository) -> forms.Values:
    with context.reading(repo) as history:
        return {"policy": stored_policy.of(history).text}


@routes.get("/<owner>/<name>/settings")
def settings(repo: Repository, problem: str | None = None) -> str:
    context.require(access.Right.MANAGE)
    database = context.database()
    with context.reading(repo) as history:
        in_header = _as_fields(dataset_header.Header(history).derived())
        site = recipes.site_of(history)
    return render_template(
        "settings.html",
        in_header=in_header,
        site=site,
        shown_dataset=_shown_dataset(repo),
        repo=repo,
        guests=access.collaborators(database, repo),
        former_names=renames.former_names(database, repo),
        recipient=transfer_offers.recipient_of(database, repo),
        days=trash.DAYS,
        shown=_shown(repo),
        shown_rule=_shown_rule(repo),
        shown_policy=_shown_policy(repo),
        problem=problem,
    )


@routes.post("/<owner>/<name>/settings")
@errors_shown_on(settings, requires=access.Right.MANAGE)
def change(repo: Repository) -> Response:
    database, form, author = context.database(), request.form, context.require_actor().user.name
    match form.get("action"):
        case "edit":
            _edit(repo)
        case "dataset":
            forms.keep_others_changes(shown := _shown_dataset(repo))
            typed = {name: request.form.get(name, old) for name, old in shown.items()}
            metadata.change(database, repo, {**typed, "creators": typed["creators"].splitlines()})
        case "axioms":
            repos.update(database, repo, axioms_with_terms=True)
        case "rule":
            forms.keep_others_changes(_shown_rule(repo))
            rule = request.form.get("by"), request.form.get("key_template")
            done = refiling.change_settings(context.archive(), repo, *rule, author)
            return go(page(repo, "/settings"), str(done).replace("`", ""))
        case "policy":
            forms.keep_others_changes(_shown_policy(repo))
            text = request.form.get("policy", "").replace("\r\n", "\n")
            stored_policy.save(database, repo, Policy.parse(text))
        case "rename":
            name = form.get("name", "").strip()
            forms.confirm_name(f"{repo.owner}/{name}", repo)
            renamed = renames.rename(database, repo, name)
            return go(page(renamed, "/settings"), f"This is now {renamed}.")
        case "offer":
            transfer_offers.make(database, repo, users.get(database, form.get("to", "").strip()))
        case "withdraw":
            transfer_offers.withdraw(database, repo)
        case "share":
            guest = users.get(database, form.get("guest", "").strip())
            access.share(database, repo, guest, form.get("right", ""))
        case "takedown" if "sure" in form:
            key = form.get("key", "")
            erased = takedown.take_down(context.archive(), repo, key, author, block="block" in form)
            if erased.mentioned_in:  # too much for a notice, and the owner will want to follow them
                return make_response(
                    render_template("taken_down.html", repo=repo, key=key, done=erased)
                )
            said = [
                f"Revisions erased: {erased.revisions:,}.",
                *["It is blocked."] * erased.is_blocked,
            ]
            return go(page(repo, "/settings"), hints.join(" ", [*said, *erased.warnings]))
        case "lift":
            takedown.lift_block(context.archive(), repo, form.get("blocked", ""), author)
            return go(page(repo, "/settings"), "It can be written again.")
        case "takedown":
            raise Invalid("Nothing was erased. Tick the box to confirm.")
        case "delete" if form.get("confirm", "").strip() == str(repo):
            return _delete(repo, for_good="purge" in form)
        case _:
            raise Invalid(f"Nothing was deleted. To confirm, type {repo} exactly.")
    return go(page(repo, "/settings"), "Saved.")


def _edit(repo: Repository) -> None:
    """Store only what differs, so that not even a change during this request is undone."""
    forms.keep_others_changes(_shown(repo))
    form = request.form
    wanted: dict[str, Any] = {name: name in form for name in ("private", "guard")}
    wanted |= {
        "discoverable": "undiscoverable" not in form,
        "description": form.get("description", ""),
    }
    changes = {name: value for name, value in wanted.items() if value != getattr(repo, name)}
    repos.update(context.database(), repo, **changes)


def _delete(repo: Repository, for_good: bool) -> Response:
    if for_good:
        repos.delete(context.database(), repo)
        return go(page(repo.owner), f"{repo} is deleted for good.")
    trash.delete(context.archive(), repo)
    return go(page(repo.owner), f"{repo} is deleted. You can restore it for {trash.DAYS} days.")


def _own_page(repo_id: int, problem: str) -> str:
    return home.user(context.require_sign_in().name, problem)


def _name(field: str) -> str | None:
    return request.form.get(field, "").strip() or None


@routes.post("/-/deleted/<int:repo_id>", "q", "page")
@errors_shown_on(_own_page)
def restore_or_purge(repo_id: int) -> Response:
    database, user = context.database(), context.require_sign_in()
    deleted = trash.get(database, user, repo_id)
    match request.form.get("action"):
        case "restore":
            repo = restore_within_limits(context.archive(), deleted, _name(f"name-{repo_id}"))
            return go(page(repo), f"{repo} is restored.")
        case "purge" if f"sure-{repo_id}" in request.form:
            repos.delete(database, deleted.repo)
            return go(page(user.name), f"{deleted.repo} is purged.")
        case _:
            raise Invalid("Nothing was purged. Tick the box to confirm.")


@routes.post("/-/offers/<int:repo_id>", "q", "page")
@errors_shown_on(_own_page)
def answer_offer(repo_id: int) -> Response:
    user = context.require_sign_in()
    match request.form.get("action"):
        case "accept":
            repo = transfer_offers.accept(
                context.archive(), user, repo_id, _name(f"name-{repo_id}")
            )
            return go(page(repo), f"{repo} is yours.")
        case "decline":
            transfer_offers.decline(context.database(), user, repo_id)
            return go(page(user.name), "The offer is declined.")
        case _:
            raise Invalid("An offer can be accepted or declined.")
