"""The token in a request's Authorization header, and the challenge that asks for one.

A browser remembers Basic credentials, and adds them to whatever another site makes it send, as it
would a cookie without SameSite. So Basic counts only from other programs, and no browser is asked
for it. That also leaves a browser's password alone where it is meant for a proxy in front.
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
    """By signs that a page can neither remove nor change without adding one of the others.

    Over plain HTTP, the request for an image has neither header. Every browser's name has "Gecko".
    """
    return (
        "HTTP_ORIGIN" in environ
        or "HTTP_SEC_FETCH_SITE" in environ
        or "Gecko" in environ.get("HTTP_USER_AGENT", "")
    )


def challenges(environ: WSGIEnvironment) -> list[str]:
    """Basic comes first, since some clients read no further."""
    return [_BEARER] if is_browser(environ) else [_BASIC, _BEARER]


def advice(environ: WSGIEnvironment) -> str:
    """For a request that needs a token and has none."""
    usual = "Send it as `Authorization: token VALUE`"
    if is_browser(environ):
        return f"{usual}. HTTP Basic is not taken from browsers."
    return f"{usual}, or as the password of HTTP Basic."
