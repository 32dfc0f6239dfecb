"""WSGI middleware for running behind a proxy, under a public URL."""

from collections.abc import Iterable
from urllib.parse import unquote, urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment


class PublicAddress:
    """Makes every request look as if it had come to `EVERWAS_PUBLIC_URL`."""

    def __init__(self, app: WSGIApplication, public_url: str) -> None:
        self.app = app
        self.url = urlsplit(public_url)
        self.prefix = unquote(self.url.path, "latin-1")

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path = environ.get("PATH_INFO", "")
        if f"{path}/".startswith(f"{self.prefix}/"):  # the proxy has not removed the prefix
            environ["PATH_INFO"] = path.removeprefix(self.prefix)
        environ["SCRIPT_NAME"] = self.prefix
        environ["HTTP_HOST"] = self.url.netloc
        environ["wsgi.url_scheme"] = self.url.scheme
        # Otherwise `ProxyFix` would override the scheme.
        environ.pop("HTTP_X_FORWARDED_PROTO", None)
        return self.app(environ, start_response)
