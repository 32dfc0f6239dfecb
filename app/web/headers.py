"""Headers that all answers share: security, CORS, caching and validation."""

from flask import Response, g, request

_EXPOSED = "Memento-Datetime, Link, Location, Content-Location, ETag, Vary, Retry-After"

# Archived text is untrusted, in a page and in RDF/XML that a browser opens.
_DATA_POLICY = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'"
_PAGE_POLICY = _DATA_POLICY + "".join(
    f"; {directive} 'self'"
    for directive in ("style-src", "script-src", "img-src", "connect-src", "form-action")
)


def answer_preflight() -> Response | None:
    """The same for every path, so that it says nothing about which repositories exist."""
    if not is_preflight():
        return None
    allowed = {
        "Access-Control-Allow-Methods": "GET, HEAD",
        "Access-Control-Allow-Headers": "Accept, Accept-Datetime, If-None-Match",
        "Access-Control-Max-Age": "86400",
    }
    return Response(status=204, headers=allowed)


def is_preflight() -> bool:
    return request.method == "OPTIONS" and "Access-Control-Request-Method" in request.headers


def complete(response: Response) -> Response:
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Referrer-Policy"] = "same-origin"
    is_page = response.mimetype == "text/html" and bool(response.content_length)
    response.headers["Content-Security-Policy"] = _PAGE_POLICY if is_page else _DATA_POLICY
    if request.method not in ("GET", "HEAD", "OPTIONS"):
        response.headers["Cache-Control"] = "no-store"  # it may show a new token
        return response
    if "repo" not in g or not g.repo.private:
        response.headers["Access-Control-Allow-Origin"] = "*"
        response.headers["Access-Control-Expose-Headers"] = _EXPOSED
    # Even a memento must be revalidated: its links change, and its repository may turn private.
    response.headers.setdefault(
        "Cache-Control", "private, no-cache" if is_page or g.get("actor") else "no-cache"
    )
    if response.status_code == 200 and request.method != "OPTIONS":
        if response.is_sequence:
            response.add_etag()
        if request.if_none_match.contains_weak(response.get_etag()[0] or ""):
            response.status_code = 304
    return response
