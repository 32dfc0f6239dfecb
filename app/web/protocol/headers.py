"""Headers that all responses share: security, CORS, caching and validation."""

from string import punctuation
from urllib.parse import quote
from wsgiref.types import WSGIEnvironment

from flask import Response, g, request
from werkzeug.datastructures import Headers

from app.web.protocol import authorization, compression
from app.web.runtime.request_metrics import ROUTE

_EXPOSED = "Memento-Datetime, Link, Location, Content-Location, ETag, Vary, Retry-After"
_EXPOSED += ", Everwas-SHA256, Everwas-Amended, Everwas-Warning, Idempotent-Replayed"
_ALLOWED = "Accept, Accept-Datetime, Authorization, Content-Type, If-None-Match, Idempotency-Key"
_CORS = [("Access-Control-Allow-Origin", "*"), ("Access-Control-Expose-Headers", _EXPOSED)]
_PLAIN = " " + punctuation.replace("%", "")  # anything else is percent-encoded in a header

# Archived text is untrusted, both in a page and in RDF/XML that a browser opens.
_DATA_POLICY = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'"
_PAGE_POLICY = _DATA_POLICY + "".join(
    f"; {directive} 'self'"
    for directive in ("style-src", "script-src", "img-src", "connect-src", "form-action")
)


class PlainResponse(Response):
    def get_wsgi_headers(self, environ: WSGIEnvironment) -> Headers:
        """Skip Werkzeug's copying of headers and quoting of URLs, which only redirects need."""
        if self.status_code == 200 and "Content-Length" in self.headers:
            return self.headers
        return super().get_wsgi_headers(environ)


def answer_preflight() -> Response | None:
    """Answer a CORS preflight request, or return None for any other request.

    The answer is the same for every path, so it does not reveal which repositories exist. A script
    may send a token that it was given. Credentials are never allowed, so the browser either sends
    no cookie or hides the response from the script.
    """
    if not is_preflight():
        return None
    allowed = {
        "Access-Control-Allow-Methods": "GET, HEAD, POST",
        "Access-Control-Allow-Headers": _ALLOWED,
        "Access-Control-Max-Age": "86400",
    }
    return Response(status=204, headers=allowed)


def is_preflight() -> bool:
    return request.method == "OPTIONS" and "Access-Control-Request-Method" in request.headers


def warn(text: str) -> None:
    """Add an Everwas-Warning header. Each text is sent once, even if the view runs again."""
    g.setdefault("warnings", {})[text] = None


def mark_immutable() -> None:
    """Add `immutable` to Cache-Control, for clients that follow an event stream.

    Caches must still revalidate the response, so they notice when something is erased.
    """
    g.is_immutable = True


def is_declared_read() -> bool:
    """Whether the request's route says that it only reads, whatever its method."""
    return bool(getattr(request.url_rule, "is_read", False))


def complete(response: Response) -> Response:
    """Add the shared headers.

    This runs for every request, so it reads each of Flask's context proxies only once.
    """
    headers, state, environ = response.headers, g.__dict__, request.environ
    method, environ[ROUTE] = environ["REQUEST_METHOD"], request.endpoint
    is_page = headers.get("Content-Type", "").startswith("text/html") and response.content_length
    if response.status_code == 200 and method in ("GET", "HEAD"):
        _validate(response, environ)
    added = [("X-Content-Type-Options", "nosniff")]
    added.append(("Content-Security-Policy", _PAGE_POLICY if is_page else _DATA_POLICY))
    if is_page:
        added.append(("Referrer-Policy", "same-origin"))
    if varied := state.get("vary"):
        added.append(("Vary", ", ".join(varied)))
    for warning in state.get("warnings", ()):
        added.append(("Everwas-Warning", quote(warning, safe=_PLAIN)))
    is_read = method in ("GET", "HEAD", "OPTIONS") or is_declared_read()
    is_public = is_read and ("repo" not in state or not state["repo"].private)
    if is_public or ("HTTP_ORIGIN" in environ and authorization.token_in(environ)):
        added += _CORS
    if not is_read:
        added.append(("Cache-Control", "no-store"))  # it may show a new token
    elif "Cache-Control" not in headers:
        # Even a memento must be revalidated: its links change, and its repository may become
        # private.
        scope = "private, " * bool(is_page or state.get("actor"))
        immutable = ", immutable" * ("is_immutable" in state)
        added.append(("Cache-Control", f"{scope}no-cache{immutable}"))
    for name, value in added:
        headers.add(name, value)
    return response


def _validate(response: Response, environ: WSGIEnvironment) -> None:
    if response.is_sequence:
        response.add_etag()
    is_conditional = "HTTP_IF_NONE_MATCH" in environ
    if is_conditional and request.if_none_match.contains_weak(response.get_etag()[0] or ""):
        response.status_code = 304
    if response.is_sequence:
        compression.apply(response)
