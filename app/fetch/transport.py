"""One HTTP request to an address that has been checked, with limits on size and time.

The name is resolved once, and the socket connects to exactly the address that passed the check, so
DNS rebinding gains nothing. A proxy resolves the name again, so with a proxy this is only a first
check. Cookies are never used.

This uses `http.client` because it must connect to the checked address, and must cut the connection
off at a deadline. The requests library hides the socket.
"""

import http.client
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache

from app.fetch import proxies
from app.fetch.addresses import Network, is_allowed
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.urls import Location

_CONNECT_TIMEOUT = 10
_CHUNK = 1 << 18


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def resolve(location: Location, allowed: Sequence[Network], proxy: str | None = None) -> list[str]:
    """The addresses of the host that may be connected to. Without a proxy there is at least one."""
    try:
        found = socket.getaddrinfo(location.host, location.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        if proxy and location.has_public_name:  # often only the proxy can resolve public names
            return []
        raise FetchFailure(Outcome.UNKNOWN_HOST, f"The host {location.host} is unknown.") from error
    addresses = [str(entry[4][0]) for entry in found]
    usable = [address for address in addresses if is_allowed(address, allowed)]
    if usable and (usable == addresses or not proxy):  # a proxy may choose any of them
        return usable
    raise FetchFailure(
        Outcome.NOT_PUBLIC,
        f"{location.host} is not a public address, and EVERWAS_FETCH_ALLOW does not list it.",
    )


class _FinalResponse(http.client.HTTPResponse):
    """Skips all 1xx responses. http.client skips only 100, and would return 103 Early Hints."""

    def begin(self) -> None:
        super().begin()
        while self.status < 200:
            if self.status == http.HTTPStatus.SWITCHING_PROTOCOLS:
                raise http.client.UnknownProtocol("101")
            self.headers = None  # type: ignore[assignment]
            super().begin()
        if self.getheader("transfer-encoding", "").lower() not in ("", "chunked", "identity"):
            raise http.client.UnknownTransferEncoding


@dataclass
class Answer:
    status: int
    headers: dict[str, str]
    """Names are in lower case, and the values of a repeated header are joined by commas."""
    _response: http.client.HTTPResponse

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def charset(self) -> str | None:
        return self._response.headers.get_content_charset()

    def read(self, limit: int, *, truncate: bool = False) -> bytes:
        """The body as it was sent, still compressed."""
        too_large = FetchFailure(Outcome.TOO_LARGE, f"The answer is larger than {limit:,} bytes.")
        if (self._response.length or 0) > limit and not truncate:
            raise too_large
        body = self._response.read(limit + 1)
        if len(body) <= limit and self._response.length:
            raise http.client.IncompleteRead(body)
        if len(body) > limit and not truncate:
            raise too_large
        return body[:limit]

    def chunks(self) -> Iterator[bytes]:
        """The body as it was sent, in chunks and without a limit on its size."""
        while data := self._response.read(_CHUNK):
            yield data
        if self._response.length:
            raise http.client.IncompleteRead(b"")


@contextmanager
def request(
    location: Location,
    addresses: Sequence[str],
    headers: dict[str, str],
    seconds: float,
    on_sent: Callable[[socket.socket], None],
    body: bytes | None = None,
    idle_timeout: float | None = None,
    proxy: str | None = None,
) -> Iterator[Answer]:
    """Send a GET, or a POST if there is a body.

    The whole exchange may take `seconds`, and the server may be silent for `idle_timeout` seconds.
    """
    deadline = time.monotonic() + seconds
    timed_out = FetchFailure(Outcome.TIMEOUT, f"{location.host} took too long to answer.")
    try:
        with ExitStack() as stack:
            channel = stack.enter_context(
                proxies.connect(proxy, min(seconds, _CONNECT_TIMEOUT))
                if proxy
                else _connect(location, addresses, deadline)
            )
            stack.enter_context(_cut_off_at(deadline, channel))
            channel.settimeout(idle_timeout)
            target, forwarder = location.target, proxy if location.scheme == "http" else None
            if forwarder:
                target = location.origin + target
                headers = headers | proxies.forwarding_headers(forwarder)
            elif proxy:
                proxies.tunnel(proxy, channel, location)
            if location.scheme == "https":
                channel = stack.enter_context(
                    _tls().wrap_socket(channel, server_hostname=location.host)
                )
            connection = http.client.HTTPConnection(location.host, location.port)
            connection.sock, connection.response_class = channel, _FinalResponse
            host = {"Host": location.origin.partition("://")[2], "Connection": "close"}
            connection.request("GET" if body is None else "POST", target, body, headers | host)
            on_sent(channel)
            response = stack.enter_context(closing(connection.getresponse()))
            names = dict.fromkeys(name.lower() for name in response.headers)
            answer = Answer(
                response.status, {n: response.getheader(n, "") for n in names}, response
            )
            if forwarder:
                proxies.check(answer.status, answer.headers, location)
            yield answer
    except (OSError, http.client.HTTPException, ValueError) as error:
        if time.monotonic() >= deadline or isinstance(error, TimeoutError):
            raise timed_out from error
        if isinstance(error, ssl.SSLError):
            reason = getattr(error, "verify_message", None) or error.reason
            raise FetchFailure(
                Outcome.TLS_ERROR, f"TLS with {location.host} failed: {reason}."
            ) from error
        message = f"The answer of {location.host} is cut off, or is not HTTP."
        raise FetchFailure(Outcome.BROKEN_ANSWER, message) from error
    if time.monotonic() >= deadline:  # being cut off can look like the end of the body
        raise timed_out


def _connect(location: Location, addresses: Sequence[str], deadline: float) -> socket.socket:
    failure: OSError = TimeoutError()
    for address in addresses:
        if (left := deadline - time.monotonic()) > 0:
            try:
                channel = socket.create_connection(
                    (address, location.port), min(left, _CONNECT_TIMEOUT)
                )
            except OSError as error:
                failure = error
            else:
                return channel
    outcome = Outcome.TIMEOUT if isinstance(failure, TimeoutError) else Outcome.NO_CONNECTION
    reason = failure.strerror or "no answer"
    raise FetchFailure(outcome, f"No connection to {location.origin}: {reason}.") from failure


@contextmanager
def _cut_off_at(deadline: float, channel: socket.socket) -> Iterator[None]:
    """Shut the socket down at the deadline.

    A socket's own timeout restarts with each byte, so a very slow response would never end.
    """
    with channel.dup() as duplicate:

        def cut() -> None:
            with suppress(OSError):
                duplicate.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(deadline - time.monotonic(), cut)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
