"""Making forms safe to send twice, and to leave open while someone else changes the same thing.

Each form that a page shows has a random id. A form that edits something also carries the values
that it showed. Both are optional, so a script that posts only the fields still works.
"""

import hmac
import json
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta

from flask import Response, current_app, g, make_response, render_template, request
from werkzeug.datastructures import ImmutableMultiDict

from app.accounts.throttle import Limit
from app.archive.repositories import renames
from app.archive.repositories.repos import Repository
from app.errors import Conflict, Invalid, Throttled, Unavailable, excerpt
from app.web import context, routes

Values = Mapping[str, str | bool]
"""By field, its text, or whether its box is ticked."""

_ONCE = Limit("copies of a form", 1, timedelta(days=1))


def check_repository() -> None:
    """Refuse a form whose repository has been renamed, and whose name another one now has."""
    if "repo" in g and request.form.get("repo_id", str(g.repo.id)) != str(g.repo.id):
        raise Conflict(
            f"{g.repo} is not the repository that had this name when you opened the page. "
            "Nothing was done. Go back, and reload the page."
        )


def answer_repeat() -> Response | None:
    """Answer in the view's place if this very form, with these very values, has been sent before.

    It is counted before the view runs, so that two clicks cannot both get through.
    """
    route = routes.of(request)
    if not (route and "form_id" in request.form) or route.repeat == "harmless":
        return None
    files = [(name, file.filename) for name, file in request.files.items(multi=True)]
    sent = json.dumps([request.full_path, sorted(request.form.items(multi=True)), files])
    key = str(current_app.secret_key).encode()  # since the values may include a password
    try:
        _ONCE.spend(context.database(), digest := hmac.digest(key, sent.encode(), "sha256"))
    except Throttled:
        g.is_repeated_form = True
        return None if route.repeat == "by view" else sent_already()
    g.counted_form = digest
    return None


def is_repeat() -> bool:
    return "is_repeated_form" in g


def sent_already() -> Response:
    back = request.referrer if (request.referrer or "").startswith(request.url_root) else None
    return make_response(render_template("sent_already.html", back=back))


def did_nothing() -> None:
    """Let this form be sent again as it is."""
    if digest := g.pop("counted_form", None):
        with suppress(Unavailable):
            _ONCE.refund(context.database(), digest)


def allow_again_if_refused(response: Response) -> Response:
    if response.status_code >= 400:
        did_nothing()
    return response


def confirm_name(full_name: str, target: Repository | None = None) -> None:
    """Refuse a name that redirects to another repository, until the user ticks a box."""
    is_asked = "form_id" in request.form and "take_name" not in request.form
    if is_asked and (warning := renames.warning(context.database(), full_name, target)):
        g.asks_to_take_name = True
        raise Conflict(f"{warning} Choose another name, or tick “Take the name anyway”.")


def keep_others_changes(current: Values) -> None:
    """Give the fields that the user has not touched their `current` values, in `request.form`.

    Raises `Conflict` if the user and someone else have changed one field in different ways. The
    form that is then shown is up to date, so sending it again overrides the other change.
    """
    if "shown" not in request.form:
        return
    try:
        shown = dict(json.loads(request.form["shown"]))
    except (ValueError, TypeError, RecursionError) as error:
        raise Invalid("This form is damaged. Reload the page, and send it again.") from error
    form, contested = request.form.to_dict(), []
    for name, now in current.items():
        typed = name in form if isinstance(now, bool) else form.get(name, "")
        if _is_same(typed, shown.get(name, typed)):
            form.pop(name, None)
            form |= {} if now is False else {name: "on" if now is True else now}
        elif not (_is_same(now, shown[name]) or _is_same(now, typed)):
            contested.append(f"The {name.replace('_', ' ')} is now {excerpt(str(now))}.")
    request.form = ImmutableMultiDict(form)
    if contested:
        raise Conflict(
            f"Someone changed this after you had opened the page. {' '.join(contested)} "
            "Nothing was saved. To replace that with what you typed, send the form again."
        )


def _is_same(one: object, other: object) -> bool:
    """Browsers change line ends, and drop a line break at the start of a text area."""
    if isinstance(one, str) and isinstance(other, str):
        return one.strip().splitlines() == other.strip().splitlines()
    return one == other
