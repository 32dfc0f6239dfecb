"""Sending a request for a repository's former name on to its present one."""

from urllib.parse import quote, unquote
from wsgiref.types import WSGIEnvironment

from flask import Response, request
from werkzeug.datastructures import Headers

from app.archive.repositories.repos import Repository
from app.errors import EverwasError
from app.web.protocol.headers import PlainResponse

_PRINTABLE = bytes(range(0x21, 0x7F))


class Moved(EverwasError):
    """An error as well as a redirect: a client that does not follow it must not see a success."""

    def __init__(self, former: str, repo: Repository) -> None:
        message = f"{former} is now {repo}."
        if request.method not in ("GET", "HEAD"):
            message += " Nothing was done."
        self.location = _location(former, repo)
        super().__init__(f"{message} Send the request to {self.location}")

    def redirect(self, answer: Response) -> Response:
        """308 keeps the method and body. Nobody may store it, since a namesake would end it."""
        redirect = _ExactRedirect(answer.get_data(), 308, answer.headers)
        redirect.headers["Location"] = self.location
        if request.method in ("GET", "HEAD"):  # the answers to other methods all say so
            redirect.headers["Cache-Control"] = "no-store"
        return redirect


class _ExactRedirect(PlainResponse):
    def get_wsgi_headers(self, environ: WSGIEnvironment) -> Headers:
        """Werkzeug would quote the Location anew and drop a final `?`, which changes the key."""
        return self.headers


def _location(former: str, repo: Repository) -> str:
    """All that follows the name stays as it was sent: `%2F` and `/` make different keys."""
    environ = request.environ
    start = "/api/" if request.path.startswith("/api/") else "/"
    rest = environ["PATH_INFO"].lstrip("/")[len(start) - 1 + len(former) :]
    sent = environ.get("RAW_URI") or environ.get("REQUEST_URI") or ""
    path, mark, _ = sent.partition("?")
    # A proxy may or may not have left its prefix on, so the rest is recognised by what it means.
    raw = path
    while unquote(raw, "latin-1") != rest and raw:
        _, slash, following = raw[1:].partition("/")
        raw = slash + following
    query = environ.get("QUERY_STRING", "")
    tail = (raw or quote(rest.encode("latin-1"))) + (f"?{query}" if mark or query else "")
    base = f"{request.scheme}://{request.host}{quote(request.root_path)}"
    return f"{base}{start}{repo}{quote(tail.encode('latin-1'), _PRINTABLE)}"
