"""Streaming downloads that are too large for memory, such as a dump or git's packs."""

import time
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from ipaddress import ip_network

from app.fetch import transport
from app.fetch.client import MAX_REDIRECTS, Headers, redirect_of, user_agent
from app.fetch.credentials import Address, without_credentials
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.transport import Answer
from app.fetch.urls import Location, locate
from config import Settings

_ANYWHERE = ip_network("0.0.0.0/0"), ip_network("::/0")
_IDLE_TIMEOUT_FACTOR = 4  # times the usual timeout: a large response may take long to prepare
_GUARDED_SECONDS, _UNGUARDED_SECONDS = 3600, 30 * 86_400


@dataclass
class Download:
    url: str
    """The URL after redirects."""
    answer: Answer
    chunks: Generator[bytes, None, None]
    """The caller must read them to the end, or close them."""


class Downloader:
    """Makes all requests for one source. They share its limits, and the credentials in its URL.

    A `guarded` downloader works for a user: it reaches only allowed addresses, and has an hour. The
    operator may download from anywhere, for as long as bytes keep coming.
    """

    def __init__(
        self, url: str, settings: Settings, *, guarded: bool, limit: int | None = None
    ) -> None:
        self.url, self._settings = without_credentials(url), settings
        self._allowed = settings.fetch_allow if guarded else _ANYWHERE
        self._deadline = time.monotonic() + (_GUARDED_SECONDS if guarded else _UNGUARDED_SECONDS)
        self._limit, self._size = limit, 0
        self.credentials = Address(url).headers()
        """Headers for requests to the source's own origin."""

    def resolve(self, location: Location) -> list[str]:
        return transport.resolve(location, self._allowed, self._settings.fetch_proxy)

    def open(
        self, url: str, headers: Mapping[str, str] | Headers, body: bytes | None = None
    ) -> Download:
        """Follow redirects and return the last response, whatever its status is."""
        location = locate(url)
        for _ in range(MAX_REDIRECTS + 1):
            answers: list[Answer] = []
            sent = headers(location.url) if callable(headers) else headers
            chunks = self._request(location, sent, body, answers)
            next(chunks)
            if (following := redirect_of(location, answers[0])) is None:
                return Download(location.url, answers[0], chunks)
            chunks.close()
            location = following
        raise FetchFailure(Outcome.REDIRECT_LOOP, "The redirects never end.")

    def _request(
        self,
        location: Location,
        headers: Mapping[str, str],
        body: bytes | None,
        answers: list[Answer],
    ) -> Generator[bytes, None, None]:
        """Yield the body in chunks. The first is empty, and means that `answers` is filled."""
        sent = {"User-Agent": user_agent(self._settings), "Accept-Encoding": "identity", **headers}
        if location.origin == locate(self.url).origin:
            sent |= self.credentials
        proxy, addresses = self._settings.fetch_proxy, self.resolve(location)
        idle_timeout = _IDLE_TIMEOUT_FACTOR * self._settings.fetch_timeout.total_seconds()
        seconds = self._deadline - time.monotonic()
        with transport.request(
            location, addresses, sent, seconds, lambda _: None, body, idle_timeout, proxy
        ) as answer:
            answers.append(answer)
            yield b""
            for chunk in answer.chunks():
                self._size += len(chunk)
                if self._limit is not None and self._size > self._limit:
                    message = f"The answer is larger than {self._limit:,} bytes."
                    raise FetchFailure(Outcome.TOO_LARGE, message)
                yield chunk
