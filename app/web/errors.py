"""The one place where failures become HTTP answers."""

import errno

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

from app import errors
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


def status_of(error: Exception) -> int:
    return _describe(error)[0]


def respond(error: Exception) -> Response:
    if isinstance(error, Cancelled):
        request_metrics.dropped("gone")
    status, message = _describe(error)
    if status >= 500 and not isinstance(error, Busy):
        current_app.logger.error("%s", message, exc_info=error if status == 500 else None)
    if context.is_api() and not negotiation.wants_page():
        details: dict[str, object] = {"code": status, "message": message}
        if isinstance(error, errors.BadDocument) and error.line:
            details["line"] = error.line
        elif isinstance(error, Moved):
            details["location"] = error.location
        response = jsonify(error=details)
    elif status == 401 and not context.is_api():
        back = request.full_path.rstrip("?") if request.method == "GET" else None
        return make_response(redirect(url_for("pages.sign_in.form", next=back), 303))
    else:
        if status >= 500:
            g.setdefault("user", None)  # the page must not need the database to name them
        title = HTTP_STATUS_CODES.get(status, "Dropped")
        response = make_response(
            render_template("error.html", status=status, title=title, message=message)
        )
    response.status_code = status
    if "links" in g:  # RFC 7089 wants them on a TimeGate's errors too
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
        return 404, "There is nothing at this address." + " See /-/api." * context.is_api()
    if isinstance(error, HTTPException):
        return error.code or 500, error.description or error.name
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return 503, "The server's disk is full. Nothing was stored."
    for kind in type(error).__mro__:
        if kind in _STATUSES:
            return _STATUSES[kind], str(error)
    return 500, "Everwas failed in a way that it should not. The server's log has the details."
