"""Redirecting a request from a repository's former name to its current one."""

from urllib.parse import quote, unquote
from wsgiref.types import WSGIEnvironment

from flask import Response, request
from werkzeug.datastructures import Headers

from app.archive.repositories.repos import Repository
from app.errors import EverwasError
from app.web.protocol.headers import PlainResponse

_PRINTABLE = bytes(range(0x21, 0x7F))


class Moved(EverwasError):
    """A redirect with an error body, so a client that does not follow it sees no success."""

    def __init__(self, former: str, repo: Repository) -> None:
        message = f"{former} is now {repo}."
        if request.method not in ("GET", "HEAD"):
            message += " Nothing was done."
        self.location = _location(former, repo)
        super().__init__(f"{message} Send the request to {self.location}")

    def redirect(self, answer: Response) -> Response:
        """Turn the error response into a 308, which keeps the method and the body.

        It must not be cached, since a new repository may take the former name.
        """
        redirect = _ExactRedirect(answer.get_data(), 308, answer.headers)
        redirect.headers["Location"] = self.location
        if request.method in ("GET", "HEAD"):  # other methods get `no-store` anyway
            redirect.headers["Cache-Control"] = "no-store"
        return redirect


class _ExactRedirect(PlainResponse):
    def get_wsgi_headers(self, environ: WSGIEnvironment) -> Headers:
        """Werkzeug would quote Location again and drop a final `?`, which changes the key."""
        return self.headers


def _location(former: str, repo: Repository) -> str:
    """The request's URL with the repository's new name.

    The rest of the URL stays exactly as it was sent, since `%2F` and `/` give different keys.
    """
    environ = request.environ
    start = "/api/" if request.path.startswith("/api/") else "/"
    rest = environ["PATH_INFO"].lstrip("/")[len(start) - 1 + len(former) :]
    sent = environ.get("RAW_URI") or environ.get("REQUEST_URI") or ""
    path, mark, _ = sent.partition("?")
    # A proxy may have kept or removed its prefix, so drop segments from the raw path until it
    # decodes to `rest`.
    raw = path
    while unquote(raw, "latin-1") != rest and raw:
        _, slash, following = raw[1:].partition("/")
        raw = slash + following
    query = environ.get("QUERY_STRING", "")
    tail = (raw or quote(rest.encode("latin-1"))) + (f"?{query}" if mark or query else "")
    base = f"{request.scheme}://{request.host}{quote(request.root_path)}"
    return f"{base}{start}{repo}{quote(tail.encode('latin-1'), _PRINTABLE)}"
