"""Turning exceptions into HTTP responses: JSON for the API, and a page for browsers."""

import errno
from typing import Any

from flask import (
    Response,
    current_app,
    g,
    jsonify,
    make_response,
    redirect,
    render_template,
    request,
    url_for,
)
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound
from werkzeug.http import HTTP_STATUS_CODES

from app import errors, hints
from app.cancellation import Cancelled
from app.fair_queue import Busy
from app.web import context
from app.web.protocol import authorization, negotiation
from app.web.protocol.redirects import Moved
from app.web.runtime import request_metrics

_STATUSES: dict[type[Exception], int] = {
    Moved: 308,
    errors.Invalid: 400,
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Unwritable: 406,
    errors.Conflict: 409,
    errors.PreconditionFailed: 412,
    errors.TooLarge: 413,
    errors.Unsupported: 415,
    errors.Throttled: 429,
    Cancelled: 499,  # as nginx logs it
    errors.Corrupt: 500,
    errors.Unavailable: 503,
}
# These routes show the results of work whose options were given in another request.
_OPTIONS_OF_RESULTS = {"uploads": hints.IMPORT_OPTIONS, "watches": hints.GIT_OPTIONS}


def status_of(error: Exception) -> int:
    return _describe(error)[0]


def as_json(error: Exception) -> dict[str, object]:
    """The error as a JSON object. Pass the result through `worded` before it is sent."""
    status, message = _describe(error)
    details: dict[str, object] = {"code": status, "message": message}
    if isinstance(error, errors.EverwasError) and (line := getattr(error, "line", None)):
        details["line"] = line  # in a batch, any kind of error has one
    elif isinstance(error, Moved):
        details["location"] = error.location
    words = _words()
    if found := {one.action: one.values for one in hints.hints_in(message) if one.action in words}:
        details["hints"] = [{"action": name, "values": values} for name, values in found.items()]
    return details


def worded(answer: Any) -> Any:
    """Put the hints in a JSON answer in the API's words.

    Each message's parts are added too, so that the command line can put them in its own words.
    """
    return hints.worded(hints.with_parts(answer), _words())


def _words() -> hints.Words:
    """The API's words for hints, limited to the options that this route takes.

    `encoding` is always offered, since any body can name its charset.
    """
    route = getattr(request.url_rule, "route", None)
    later = _OPTIONS_OF_RESULTS.get((request.blueprint or "").rpartition(".")[2], ())
    return hints.offering(hints.API, {"encoding", *later, *(route.takes if route else ())})


def respond(error: Exception) -> Response:
    if isinstance(error, Cancelled):
        request_metrics.dropped("gone")
    status, message = _describe(error)
    if status >= 500 and not isinstance(error, Busy):
        current_app.logger.error("%s", message, exc_info=error if status == 500 else None)
    if context.is_api() and not negotiation.wants_page():
        response = jsonify(error=worded(as_json(error)))
    elif status == 401 and not context.is_api():
        back = request.full_path.rstrip("?") if request.method == "GET" else None
        return make_response(redirect(url_for("pages.sign_in.form", next=back), 303))
    else:
        if status >= 500:
            # The error page must not need the database to look up the signed-in user.
            g.setdefault("user", None)
        title = HTTP_STATUS_CODES.get(status, "Dropped")
        response = make_response(
            render_template("error.html", status=status, title=title, message=message)
        )
    response.status_code = status
    if "links" in g:  # RFC 7089 requires the links on a TimeGate's errors too
        response.headers["Link"] = g.links.header()
    if status == 401:
        response.headers.setlist("WWW-Authenticate", authorization.challenges(request.environ))
    elif status == 503:
        response.headers["Retry-After"] = "5"
    elif isinstance(error, errors.Throttled):
        response.headers["Retry-After"] = str(error.seconds)
    elif isinstance(error, MethodNotAllowed):
        response.allow.update(sorted(error.valid_methods or ()))
    elif isinstance(error, Moved):
        return error.redirect(response)
    return response


def _describe(error: Exception) -> tuple[int, str]:
    if error is request.routing_exception and isinstance(error, NotFound):
        if not context.is_api() and current_app.url_map.bind("").test(f"/api{request.path}"):
            return 404, f"There is no page at this address. The API has /api{request.path}."
        return 404, "There is nothing at this address." + hints.hint("see_reference", "See {}.")
    if isinstance(error, HTTPException):
        return error.code or 500, error.description or error.name
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return 503, "The server's disk is full. Nothing was stored."
    for kind in type(error).__mro__:
        if kind in _STATUSES:
            return _STATUSES[kind], str(error)
    return 500, "Everwas hit an unexpected error. The server's log has the details."
