"""The one place where failures become HTTP answers."""

from flask import Response, current_app, jsonify
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from app import errors

_STATUSES: dict[type[Exception], int] = {
    errors.Invalid: 400,
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Unwritable: 406,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.Unsupported: 415,
    errors.Corrupt: 500,
    errors.Unavailable: 503,
}


def respond(error: Exception) -> Response:
    status, message = _describe(error)
    if status >= 500:
        current_app.logger.error("%s", message, exc_info=error if status == 500 else None)
    details: dict[str, object] = {"code": status, "message": message}
    if isinstance(error, errors.BadDocument) and error.line:
        details["line"] = error.line
    response = jsonify(error=details)
    response.status_code = status
    if status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="Everwas"'
    elif status == 503:
        response.headers["Retry-After"] = "5"
    elif isinstance(error, MethodNotAllowed):
        response.allow.update(sorted(error.valid_methods or ()))
    return response


def _describe(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.code or 500, error.description or error.name
    for kind in type(error).__mro__:
        if kind in _STATUSES:
            return _STATUSES[kind], str(error)
    return 500, "Everwas failed in a way that it should not. The server's log has the details."
