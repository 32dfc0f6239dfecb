"""The pages for watching a URL, in a new repository or in an existing one."""

import re
from typing import Any
from urllib.parse import urlsplit

from flask import Response, render_template, request

from app.accounts.access import Right
from app.archive.repositories import repos
from app.archive.write import releases
from app.errors import EverwasError
from app.fetch.credentials import Address, masked
from app.sources import names
from app.uploads import uploads
from app.watch import watches
from app.watch.options import Options
from app.web import context
from app.web.api.repositories import create
from app.web.pages import forms
from app.web.render.layout import go, page, submit
from app.web.routes import Pages

_RECENT = 5
_TEXT_FIELDS = ("kind", "every", "tags", "branch", "query")
_GENERIC_WORDS = ("sparql", "query", "ns")

routes = Pages("watching")


def _form_fields() -> dict[str, Any]:
    form = request.form
    texts = {name: form.get(name, "").strip() for name in _TEXT_FIELDS}
    lists = {name: form.get(name, "").split() for name in ("paths", "ignore")}
    return texts | lists | {"imports": "imports" in form}


def _shown(options: Options) -> forms.Values:
    given = options.as_json()
    lists = {"paths": " ".join(given["paths"]), "ignore": "\n".join(given["ignore"])}
    return {name: given[name] or "" for name in _TEXT_FIELDS} | lists | {"imports": options.imports}


def _address_and_options() -> tuple[Address, Options]:
    address = watches.checked_address(request.form.get("url", ""), request.form.get("token"))
    return address, Options.from_json(_form_fields())


def _name_for(url: str) -> str:
    try:
        parts = urlsplit(masked(url))
    except ValueError:
        return ""
    words = [parts.hostname or "", *names.stem(parts.path.removesuffix(".git")).split("/")]
    usable = [one for one in words if re.search("[a-z]", one, re.I) and one not in _GENERIC_WORDS]
    return re.sub(r"[^A-Za-z0-9._-]+", "-", usable[-1])[:100].strip(".-_") if usable else ""


@routes.form("/-/watch", "url")
def new() -> Response | str:
    user, archive, url = context.require_sign_in(), context.archive(), request.args.get("url", "")

    def show(problem: str | None = None) -> str:
        values = {"url": url, "name": _name_for(url), "options": Options().as_json()}
        return render_template("watching/new.html", problem=problem, **values)

    def action() -> Response:
        (address, options), form = _address_and_options(), request.form
        name = form.get("name", "").strip() or _name_for(address.url)
        forms.confirm_name(f"{user.name}/{name}")
        description = watches.description_for(address)
        repo = create(user, name, description=description, private="private" in form)
        try:
            watches.add(archive, repo, address, options, user)
        except EverwasError:
            repos.delete(archive.database, repo)
            raise
        return go(page(repo, "/watches"))

    return submit(action, show) if request.method == "POST" else show()


@routes.get("/<owner>/<name>/watches")
def show(repo: repos.Repository, problem: str | None = None) -> str:
    with context.reading(repo) as history:
        watch = watches.find(history.connection, repo.id)
        latest = releases.listed(history, limit=_RECENT)
    return render_template(
        "watching/watch.html",
        repo=repo,
        watch=watch,
        options=(watch.options if watch else Options()).as_json(),
        shown=watch and _shown(watch.options),
        releases=latest,
        has_worker=uploads.has_worker(context.archive()),
        problem=problem,
    )


@routes.post("/<owner>/<name>/watches")
def change(repo: repos.Repository) -> Response:
    what = request.form.get("action", "add")
    context.require(Right.MANAGE if what in ("accept", "reject") else Right.WRITE)
    archive, user, url = context.archive(), context.require_actor().user, page(repo, "/watches")

    def action() -> Response:
        if what == "add":
            watches.add(archive, repo, *_address_and_options(), user)
            return go(url)
        watch = watches.get(archive.database, repo)
        if what == "remove":
            watches.remove(archive.database, watch)
            if repo.origin:
                return go(url, "It is detached. Its history stays, and it takes writes again.")
            return go(url, "The source is no longer watched. Its releases stay.")
        if what == "edit":
            forms.keep_others_changes(_shown(watch.options))
            # An empty field keeps the stored value.
            typed = {name: one for name in ("url", "token") if (one := request.form.get(name))}
            watches.change(archive, watch, _form_fields() | typed, user)
        elif what == "accept":
            watches.accept(archive.database, watch, request.form.get("held", ""))
        elif what == "reject":
            watches.reject(archive.database, watch, request.form.get("held", ""))
            return go(url, "It is rejected, and will not be archived.")
        elif what == "take-over":
            watches.take_over(archive, watch, user)
        else:
            watches.request_check(archive, watch, user)
        return go(url)

    return submit(action, lambda problem: show(repo, problem))
