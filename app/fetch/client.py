"""An HTTP client that follows redirects and obeys robots.txt (RFC 9309), delays and Retry-After."""

import codecs
import re
import selectors
import socket
import string
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from urllib.parse import quote

from protego import Protego

from app import __version__, times
from app.archive.storage.archive import Archive
from app.errors import Invalid
from app.fetch import cache, encodings, observations, politeness, transport
from app.fetch.observations import Hop, Observation
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.transport import Answer
from app.fetch.urls import Location, locate
from config import Settings

PRODUCT = "Everwas"
MAX_REDIRECTS = 10
CALLBACK = "callback"

_REDIRECTS = (301, 302, 303, 307, 308)
_MAX_ROBOTS = 512 << 10
_MAX_CRAWL_DELAY = 86_400
_RETRY_WITHIN = timedelta(seconds=10)
_MAX_HEADER, _MAX_ERROR = 1000, 4096
_WIKIBASE_ENTITY = re.compile(r"(.*/Special(?::|%3[Aa])EntityData/[A-Z]\d+(?:-[A-Z]\d+)?)(\?.*)?")

NO_CONTACT = (
    "Some sites, Wikimedia's among them, refuse a robot that names no contact. "
    "The operator can name one in EVERWAS_FETCH_CONTACT."
)


class Disallowed(FetchFailure):
    def __init__(self, location: Location) -> None:
        super().__init__(Outcome.ROBOTS, f"The robots.txt of {location.origin} forbids it.")
        self.location = location


@dataclass(frozen=True)
class Reply:
    answer: Answer
    body: bytes | None
    """None unless the status is a success and the caller wanted it."""
    error: bytes = b""
    """The start of the body, if a callback has answered with an error."""


Headers = Callable[[str], dict[str, str]]
"""Gives the request headers for each URL in a chain of redirects."""


def has_contact(settings: Settings) -> bool:
    return bool(settings.fetch_contact or settings.public_url)


def user_agent(settings: Settings) -> str:
    contact = settings.fetch_contact or settings.public_url
    about = "an archive of Linked Data" + (f"; +{contact}" if contact else "")
    return f"{PRODUCT}/{__version__} ({about})"


def redirect_of(location: Location, answer: Answer) -> Location | None:
    if answer.status in _REDIRECTS and "location" in answer.headers:
        return locate(_as_text(answer.headers["location"]), location.url)
    return None


class Client:
    """A client for one piece of work, such as an expansion. Threads may share it."""

    def __init__(self, archive: Archive, repo_id: int | None = None) -> None:
        self.database, self.settings, self.repo_id = archive.database, archive.settings, repo_id
        self._agent = user_agent(self.settings)
        self._robots: dict[str, tuple[float, Protego | FetchFailure]] = {}
        self._robots_locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    @contextmanager
    def observing(self, url: str, purpose: str) -> Iterator[Observation]:
        """Yield an observation, and store it afterwards. A FetchFailure is recorded, not raised."""
        seen = Observation(url, purpose)
        try:
            yield seen
        except FetchFailure as failure:
            seen.fail(failure)
        observations.save(self.database, seen, self.repo_id)

    def get(
        self,
        seen: Observation,
        headers: Headers,
        wanted: Callable[[Answer], bool] = lambda answer: True,
        start: str | None = None,
    ) -> Reply:
        """GET `start`, or else `seen.url`, following redirects. Each request is added to `seen`."""
        location = locate(start or seen.url)
        budget = _Budget(self.settings.fetch_timeout.total_seconds())
        retried = False
        while True:
            if seen.purpose == "document":
                location = self.allowed_form(location)
            reply = self._request(seen, location, headers(location.url), wanted, budget)
            pause = retry_after(reply.answer)
            if pause is not None:
                politeness.close(self.database, location.domain, pause)
                if pause <= _RETRY_WITHIN and not retried:
                    retried = True
                    continue
            if (following := redirect_of(location, reply.answer)) is None:
                return reply
            location = following
            if len(seen.chain) > MAX_REDIRECTS or location.url in [hop.url for hop in seen.chain]:
                raise FetchFailure(Outcome.REDIRECT_LOOP, "The redirects never end.")

    def call(self, seen: Observation, headers: dict[str, str], body: bytes | None = None) -> Reply:
        """Send one request to a callback URL. It ignores robots.txt, and follows no redirect."""
        budget = _Budget(self.settings.fetch_timeout.total_seconds())
        return self._request(seen, locate(seen.url), headers, lambda _: body is None, budget, body)

    def _request(
        self,
        seen: Observation,
        location: Location,
        headers: dict[str, str],
        wanted: Callable[[Answer], bool],
        budget: "_Budget",
        body: bytes | None = None,
    ) -> Reply:
        seen.chain.append(hop := Hop(location.url))
        proxy = self.settings.fetch_proxy
        addresses = transport.resolve(location, self.settings.fetch_allow, proxy)
        is_robots = seen.purpose == "robots"
        # Even with the delay off, the request for robots.txt takes a slot, so that a Crawl-delay in
        # that file counts from this request.
        delay = (
            max(self.settings.fetch_delay, times.TICK) if is_robots else self.settings.fetch_delay
        )
        if seen.purpose not in ("robots", CALLBACK):
            delay = self.permission(location)
        headers = {
            "User-Agent": self._agent,
            "Accept-Encoding": "identity" if is_robots else "gzip",
        } | headers
        with politeness.slot(
            self.database, location.domain, delay, timedelta(seconds=budget.left)
        ) as release:

            def on_sent(channel: socket.socket) -> None:
                # Only a response proves that the request has arrived, so wait briefly for one.
                with selectors.DefaultSelector() as waiting:
                    waiting.register(channel, selectors.EVENT_READ)
                    waiting.select(min(delay.total_seconds(), 0.1))
                release()

            with (
                budget.spending(),
                transport.request(
                    location, addresses, headers, budget.left, on_sent, body, proxy=proxy
                ) as answer,
            ):
                hop.status = answer.status
                kept = [
                    (name, text) for name, text in answer.headers.items() if name != "set-cookie"
                ]
                hop.headers = {name[:100]: text[:_MAX_HEADER] for name, text in kept}
                if seen.purpose == CALLBACK and answer.status >= 400:
                    with suppress(FetchFailure):
                        start = answer.read(_MAX_ERROR, truncate=True)
                        said = encodings.decoded(answer.headers, start, _MAX_ERROR, truncate=True)
                        return Reply(answer, None, said)
                if not (200 <= answer.status < 300 and wanted(answer)):
                    return Reply(answer, None)
                limit = _MAX_ROBOTS if is_robots else self.settings.fetch_max_size
                sent = answer.read(limit, truncate=is_robots)
                if is_robots and sent.startswith(b"\x1f\x8b"):  # gzip, even without the header
                    answer.headers.setdefault("content-encoding", "gzip")
                return Reply(
                    answer, encodings.decoded(answer.headers, sent, limit, truncate=is_robots)
                )

    def allowed_form(self, location: Location) -> Location:
        """Add `.ttl` to a Wikibase entity's URL, if robots.txt allows only that form.

        Wikidata's robots.txt forbids content negotiation for an entity, but allows naming a format.
        """
        if (match := _WIKIBASE_ENTITY.fullmatch(location.url)) and self.is_forbidden(location):
            named = locate(f"{match[1]}.ttl{match[2] or ''}")
            return location if self.is_forbidden(named) else named
        return location

    def is_forbidden(self, location: Location) -> bool:
        """Whether a rule in robots.txt forbids it. Only `permission` reports an unreadable file."""
        rules = self._rules(location.origin)
        url = location.origin + location.target
        return isinstance(rules, Protego) and not rules.can_fetch(url, PRODUCT)

    def permission(self, location: Location) -> timedelta:
        """The delay to keep before a request. Raises FetchFailure if robots.txt forbids it."""
        rules = self._rules(location.origin)
        if isinstance(rules, FetchFailure):
            raise FetchFailure(rules.outcome, str(rules))
        if not rules.can_fetch(location.origin + location.target, PRODUCT):
            raise Disallowed(location)
        asked = min(rules.crawl_delay(PRODUCT) or 0, _MAX_CRAWL_DELAY)
        return max(self.settings.fetch_delay, timedelta(seconds=asked if asked > 0 else 0))

    def _rules(self, origin: str) -> Protego | FetchFailure:
        with self._robots_locks[origin]:
            expiry, rules = self._robots.get(origin) or (0, None)
            if rules is None or time.monotonic() > expiry:
                rules = self._load_robots(origin)
                self._robots[origin] = (time.monotonic() + 300, rules)
        return rules

    def _load_robots(self, origin: str) -> Protego | FetchFailure:
        url = f"{origin}/robots.txt"
        copy = cache.get(self.database, url)
        if not (copy and copy.is_fresh):
            body = b""
            with self.observing(url, "robots") as seen:
                reply = self.get(seen, lambda url: {"Accept": "text/plain, */*;q=0.1"})
                body = reply.body or b""
                check_status(reply.answer)
            # RFC 9309, section 2.3.1: without a robots.txt all is allowed, and with an unreachable
            # one nothing is.
            is_absent = (
                seen.outcome is Outcome.HTTP_ERROR
                and 400 <= (seen.status or 0) < 500
                and seen.status != 429
            )
            if is_absent and self.settings.fetch_proxy and seen.status in (401, 403):
                copy = copy or cache.Copy(url, b"")  # not cached: the proxy may have refused
            elif is_absent or seen.outcome in (Outcome.OK, Outcome.REDIRECT_LOOP):
                cache.put(self.database, url, copy := cache.Copy(seen.final_url, body))
            elif copy is None:
                outcome = Outcome.ROBOTS if seen.outcome is Outcome.HTTP_ERROR else seen.outcome
                return FetchFailure(
                    outcome, f"{seen.error} (That was for robots.txt, which must be read first.)"
                )
        is_utf16 = copy.data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return Protego.parse(copy.data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace"))


class _Budget:
    """The time left for talking to servers. Waiting for a domain's slot does not count."""

    def __init__(self, seconds: float) -> None:
        self.left = seconds

    @contextmanager
    def spending(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self.left -= time.monotonic() - start


def check_status(answer: Answer) -> None:
    if not 200 <= answer.status < 300 or answer.status in (202, 206):  # not ready, or partial
        raise FetchFailure(Outcome.HTTP_ERROR, f"The server answered {answer.status}.")


def _as_text(header: str) -> str:
    """Decode a Location header. Servers put raw UTF-8 in it, and http.client reads Latin-1."""
    try:
        return header.encode("latin-1").decode()
    except UnicodeError:
        return quote(header, safe=string.punctuation, encoding="latin-1")


def retry_after(answer: Answer) -> timedelta | None:
    return asked_pause(answer.status, answer.headers)


def asked_pause(status: int | None, headers: Mapping[str, str]) -> timedelta | None:
    text = headers.get("retry-after", "").strip()
    if status not in (429, 503):
        return None
    if text.isascii() and text.isdigit():
        return timedelta(seconds=int(text[:9]))
    with suppress(Invalid):
        return max(times.parse_time(text) - times.now(), timedelta())
    return None
