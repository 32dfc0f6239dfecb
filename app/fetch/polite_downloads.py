"""Downloads for background jobs: to allowed addresses only, obeying robots.txt, and recorded."""

from collections.abc import Generator, Mapping
from datetime import timedelta
from urllib.parse import urlsplit

from app.fetch import politeness
from app.fetch.client import Client, Disallowed, Headers, retry_after
from app.fetch.credentials import Address, masked
from app.fetch.downloads import Download, Downloader
from app.fetch.observations import Hop, Observation
from app.fetch.transport import Answer
from app.fetch.urls import Location

# The headers to record. Others may contain a secret, as a signed Location does.
_RECORDED = ("content-type", "content-length", "etag", "last-modified", "retry-after", "date")
_MAX_HOPS = 50
_HOLD = timedelta(minutes=2)


class PoliteDownloader(Downloader):
    """A downloader that obeys robots.txt and the delay, and records each request in `seen`."""

    def __init__(self, address: Address, client: Client, seen: Observation) -> None:
        super().__init__(address.url, client.settings, guarded=True, limit=client.settings.max_dump)
        self.address, self._client, self._seen = address, client, seen
        self.credentials = address.headers()
        self.settings, self._is_for_named_file = client.settings, False
        self.refused_named_file = False
        """Whether robots.txt has forbidden what listing the host would allow."""

    def open_named_file(self, headers: Headers) -> Download:
        """Open the source's own URL. On hosts that the operator lists, robots.txt is not read."""
        self._is_for_named_file = True
        try:
            return self.open(self.url, headers)
        except Disallowed:
            self.refused_named_file = True
            raise
        finally:
            self._is_for_named_file = False

    def _delay(self, location: Location) -> timedelta:
        host = urlsplit(location.url)
        listed = self.settings.watch_direct
        if self._is_for_named_file and (host.hostname in listed or host.netloc in listed):
            return self.settings.fetch_delay
        return self._client.permission(location)

    def _request(
        self,
        location: Location,
        headers: Mapping[str, str],
        body: bytes | None,
        answers: list[Answer],
    ) -> Generator[bytes, None, None]:
        database = self._client.database
        self._seen.chain[_MAX_HOPS - 1 :] = [hop := Hop(masked(location.url)[:1000])]
        self.resolve(location)  # so that a refusal names the host, and not its robots.txt
        chunks = super()._request(location, headers, body, answers)
        with politeness.slot(database, location.domain, self._delay(location), _HOLD):
            next(chunks)
        answer = answers[0]
        hop.status = answer.status
        hop.headers = {
            name: answer.headers[name][:200] for name in _RECORDED if name in answer.headers
        }
        if (pause := retry_after(answer)) is not None:
            politeness.close(database, location.domain, pause)
        try:
            yield b""
            yield from chunks
        finally:
            chunks.close()
