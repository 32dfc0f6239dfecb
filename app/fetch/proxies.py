"""Using the HTTP proxy that the operator has set in EVERWAS_FETCH_PROXY."""

import base64
import http.client
import re
import socket
from collections.abc import Mapping
from contextlib import closing
from urllib.parse import unquote_to_bytes, urlsplit

from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.urls import Location


def connect(proxy: str, seconds: float) -> socket.socket:
    """Connect to the proxy, whose address is not checked. Errors omit it, since users see them."""
    parts = urlsplit(proxy)
    try:
        return socket.create_connection((parts.hostname, parts.port or 80), max(seconds, 0.001))
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "no answer"
        raise _failure(f"cannot be reached: {reason}") from error


def tunnel(proxy: str, channel: socket.socket, location: Location) -> None:
    """Ask the proxy to connect `channel` to the location's host (RFC 9110, section 9.3.6)."""
    host = f"[{location.host}]" if ":" in location.host else location.host
    headers = {"Host": f"{host}:{location.port}"} | _credentials(proxy)
    lines = [f"CONNECT {headers['Host']} HTTP/1.1", *map(": ".join, headers.items()), "", ""]
    channel.sendall("\r\n".join(lines).encode())
    # This cannot read any of the tunnel's data, since in TLS the client sends first.
    with closing(http.client.HTTPResponse(channel, method="CONNECT")) as response:
        response.begin()
    if not 200 <= response.status < 300:
        raise _refusal(response.status, location)


def forwarding_headers(proxy: str) -> dict[str, str]:
    """Headers for a plain HTTP request. A stale cached copy must not be archived as current."""
    return {"Cache-Control": "no-cache"} | _credentials(proxy)


def check(status: int, headers: Mapping[str, str], location: Location) -> None:
    """Raise FetchFailure if a plain HTTP response is the proxy's own error.

    Such an error looks like one from the server, unless its status or headers reveal the proxy.
    """
    is_marked = "x-squid-error" in headers or re.search(
        r";\s*error=", headers.get("proxy-status", "")
    )
    is_tinyproxy = headers.get("server", "").startswith("tinyproxy")
    if status == 407 or (status >= 400 and (is_marked or is_tinyproxy)):
        raise _refusal(status, location)


def _credentials(proxy: str) -> dict[str, str]:
    parts = urlsplit(proxy)
    if parts.username is None:
        return {}
    secret = base64.b64encode(unquote_to_bytes(f"{parts.username}:{parts.password or ''}"))
    return {"Proxy-Authorization": f"Basic {secret.decode()}"}


def _refusal(status: int, location: Location) -> FetchFailure:
    if status in (401, 407):
        return _failure(f"answered {status}: it needs a different user name and password")
    return _failure(f"answered {status} when asked for {location.origin}")


def _failure(what: str) -> FetchFailure:
    return FetchFailure(Outcome.NO_CONNECTION, f"The proxy in EVERWAS_FETCH_PROXY {what}.")
