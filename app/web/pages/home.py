"""The front page, users' pages, the API reference and the administrators' page."""

from collections.abc import Sequence

from flask import render_template, request

from app import times
from app.accounts import users
from app.archive.corrections import trash
from app.archive.reports import activity
from app.archive.repositories import repos, transfer_offers
from app.upkeep import disk, status
from app.web import context
from app.web.api import openapi
from app.web.inputs import params
from app.web.render import recent_changes
from app.web.routes import Pages

_PAGE_SIZE = 30

routes = Pages("home")


def _listing(owner: users.User | None, also: Sequence[repos.Repository] = ()) -> dict[str, object]:
    number, text = params.number("page", 1), request.args.get("q", "").strip()
    found = repos.visible(
        context.database(),
        context.actor(),
        owner,
        containing=text[:200],
        limit=_PAGE_SIZE + 1,
        offset=(number - 1) * _PAGE_SIZE,
    )
    return {
        "repos": found[:_PAGE_SIZE],
        "sizes": activity.sizes(context.database(), [one.id for one in (*found, *also)]),
        "more": len(found) > _PAGE_SIZE,
        "number": number,
        "q": text,
    }


def _pending(user: users.User | None) -> dict[str, object]:
    """The offered and deleted repositories that the user can still accept or restore."""
    database = context.database()
    return {
        "offers": transfer_offers.made_to(database, user) if user else [],
        "deleted": trash.listed(database, user) if user else [],
        "now": times.now(),
    }


@routes.get("/", "q", "page")
def front() -> str:
    user = context.signed_in()
    own = repos.of_member(context.database(), user) if user else []
    listing = _listing(None, own)
    is_front = listing["number"] == 1 and not listing["q"]
    listing["holdings"] = is_front and activity.holdings(context.database(), context.actor())
    listing["news"] = is_front and recent_changes.news()
    return render_template("home.html", own=own, **_pending(user), **listing)


@routes.get("/<owner>", "q", "page", strict_slashes=False)
def user(owner: str, problem: str | None = None) -> str:
    found = users.get(context.database(), owner)
    pending = _pending(found if found == context.signed_in() else None)
    return render_template("user.html", owner=found, problem=problem, **pending, **_listing(found))


@routes.get("/-/api")
def reference() -> str:
    return render_template("reference.html", spec=openapi.of_this_app())


@routes.get("/-/admin")
def administration() -> str:
    context.require_admin()
    archive = context.archive()
    return render_template("admin.html", status=status.of(archive), disk=disk.usage(archive))
