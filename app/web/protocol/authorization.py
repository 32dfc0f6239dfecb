"""The token in a request's Authorization header, and the challenge that asks for one.

A browser remembers Basic credentials and adds them to any request that another site makes it send,
like a cookie without SameSite. So Basic is accepted only from other programs, and browsers are
never asked for it. A password that a browser sends for a proxy in front of Everwas is then ignored
too.
"""

from base64 import b64decode
from wsgiref.types import WSGIEnvironment

_BASIC, _BEARER = 'Basic realm="Everwas", charset="UTF-8"', 'Bearer realm="Everwas"'


def token_in(environ: WSGIEnvironment) -> str | None:
    header: str = environ.get("HTTP_AUTHORIZATION", "")
    scheme, _, value = header.partition(" ")
    if (scheme := scheme.lower()) in ("token", "bearer"):
        return value.strip()
    return _password(value) if scheme == "basic" and not is_browser(environ) else None


def _password(encoded: str) -> str | None:
    try:
        return b64decode(encoded).partition(b":")[2].decode(errors="replace").strip()
    except ValueError:
        return None


def is_browser(environ: WSGIEnvironment) -> bool:
    """Whether a browser sent the request.

    A page can neither remove nor change one of these signs without adding another. Over plain HTTP,
    a request for an image has neither Origin nor Sec-Fetch-Site, but every browser's User-Agent
    contains "Gecko".
    """
    return (
        "HTTP_ORIGIN" in environ
        or "HTTP_SEC_FETCH_SITE" in environ
        or "Gecko" in environ.get("HTTP_USER_AGENT", "")
    )


def challenges(environ: WSGIEnvironment) -> list[str]:
    """The values for WWW-Authenticate. Basic comes first, since some clients read only one."""
    return [_BEARER] if is_browser(environ) else [_BASIC, _BEARER]


def advice(environ: WSGIEnvironment) -> str:
    """How to send a token, for the error of a request that needs one and has none."""
    usual = "Send it as `Authorization: token VALUE`"
    if is_browser(environ):
        return f"{usual}. HTTP Basic is not taken from browsers."
    return f"{usual}, or as the password of HTTP Basic."
