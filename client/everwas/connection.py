"""Requests to one repository's API: the token, redirects, retries and errors."""

import json
import random
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from time import sleep
from traceback import walk_tb
from typing import IO, Any
from urllib.parse import parse_qsl, quote, urlencode, urljoin, urlsplit
from uuid import uuid4

import requests
import urllib3

from everwas import errors, transfers
from everwas.address import EXAMPLE, Address, is_same_server
from everwas.errors import Error, Invalid, OutcomeUnknown, Unavailable
from everwas.transfers import CutOff, Outgoing, Progress

Query = Mapping[str, object]
"""Parameters. Those that are None or False are left out."""

_CONNECTING = 10  # seconds
_LONGEST_PAUSE = 60
_REDIRECTS = 5
# Earlier servers send no hints, so there the start of the message has to tell.
_ACTIONS_BY_TEXT = {
    "The database is unavailable": "check_log",
    "There is nothing at this address": "see_reference",
    "There is no repository": "send_token",
}
_BROKEN = (requests.RequestException, urllib3.exceptions.HTTPError, CutOff, zlib.error)
_REPEATED = (
    "The answer to an earlier attempt was lost. If that one was stored, its changes are not "
    "counted here."
)


@dataclass
class Answer:
    status: int
    headers: Mapping[str, str]
    body: IO[bytes]
    """It has arrived whole."""
    warning: str | None = None

    def read(self) -> bytes:
        with self.body:
            return self.body.read()

    def json(self) -> Any:
        try:
            return json.loads(self.read())
        except ValueError as error:
            raise Error("The answer is not JSON. Is this an Everwas server?") from error


class _Failed(Exception):
    """An attempt that is worth another. `may_have_acted` unless the server surely did nothing."""

    def __init__(self, error: Error, may_have_acted: bool, pause: str = "") -> None:
        self.error, self.may_have_acted = error, may_have_acted
        self.pause = int(pause) if pause.isdecimal() else None


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Even when it is told not to follow a redirect, requests would consume its body."""


class Connection:
    def __init__(
        self, url: str, token: str | None = None, timeout: float = 300, retries: int = 4
    ) -> None:
        self.address, self.timeout, self.retries = Address.parse(url), timeout, retries
        self._token = (token or "").strip()
        if not re.fullmatch("[!-~]*", self._token):
            raise Invalid("The token has characters that no token has.")
        self.session: requests.Session = _Session()
        self.session.headers.update({"User-Agent": "everwas", "Accept-Encoding": "gzip"})
        self.notify: Callable[[str], None] = lambda message: None
        """Told of retries and of a new name."""

    def request(
        self,
        method: str,
        path: str = "",
        query: Query | None = None,
        *,
        body: bytes | IO[bytes] | None = None,
        headers: Mapping[str, str] | None = None,
        is_read: bool = False,
        is_repeatable: bool = False,
        progress: Progress | None = None,
    ) -> Answer:
        """A write is sent again only if it surely had no effect, or if it `is_repeatable`."""
        if (query or {}).get("datetime") == "":  # the server would take it for the present
            raise Invalid("The time is empty. For the present, give None.")
        data = body if body is None or isinstance(body, bytes) else Outgoing(body, progress)
        tail, attempts, is_in_doubt = path + _encoded(query or {}), 0, False
        while True:
            try:
                answer = self._follow(method, tail, data, headers or {}, None if body else progress)
            except _Failed as failed:
                is_in_doubt |= failed.may_have_acted and not (is_read or method == "GET")
                is_last = attempts >= self.retries or (failed.pause or 0) > _LONGEST_PAUSE
                if is_in_doubt and (is_last or not is_repeatable):
                    advice = "It may have been stored: look at the log before you send it again."
                    raise OutcomeUnknown(f"{failed.error} {advice}") from failed.__cause__
                if is_last:
                    raise failed.error from failed.__cause__
                pause = min(2.0**attempts, _LONGEST_PAUSE) * random.uniform(0.25, 0.5)
                self.notify(f"{failed.error} Trying again.")
                sleep(pause if failed.pause is None else failed.pause)
                attempts += 1
            else:
                answer.warning = _REPEATED if is_in_doubt else None
                return answer

    def json(self, path: str, query: Query | None = None) -> Any:
        return self.request("GET", path, query, headers={"Accept": "application/json"}).json()

    def with_sparql(self, path: str, query: Query, sparql: str | None) -> Answer:
        """A read that may concern a SPARQL query, which could be too long for a URL."""
        if sparql is None:
            return self.request("GET", path, query)
        body, kind = sparql.encode(errors="surrogateescape"), "application/sparql-query"
        return self.request(
            "POST", path, query, body=body, headers={"Content-Type": kind}, is_read=True
        )

    def listed(self, name: str, query: Query | None = None) -> Iterator[dict[str, Any]]:
        """All pages of a listing. Only a link's query is followed, so it leads to no other host."""
        while True:
            page = self.json(f"/{name}", query)
            yield from page[name]
            if not page["next"]:
                return
            query = dict(parse_qsl(urlsplit(page["next"]).query))

    def outcome(self, answer: Answer, progress: Progress | None = None) -> list[dict[str, Any]]:
        """The releases that an import stored, once any worker that took it is done."""
        found = self._finished(answer, progress)
        reports: list[dict[str, Any]] = found.get("releases", [found])
        if answer.warning and reports:
            reports[0]["warnings"].append(answer.warning)
        return reports

    def batch(
        self,
        body: IO[bytes],
        query: Query,
        idempotency_key: str | None = None,
        *,
        background: bool = False,
        progress: Progress | None = None,
    ) -> dict[str, Any]:
        """Send a batch, and return its totals and receipts. The key makes it safe to send again."""
        key = str(uuid4()) if idempotency_key is None else idempotency_key
        if not re.fullmatch("[!-~]+(?: +[!-~]+)*", key):
            raise Invalid("An idempotency key is text in ASCII, such as a UUID.")
        headers = {"Content-Type": "application/x-ndjson", "Idempotency-Key": key}
        answer = self.request(
            "POST",
            "/batch",
            query,
            body=body,
            headers=headers | ({"Prefer": "respond-async"} if background else {}),
            is_read=bool(query.get("dry_run")),
            is_repeatable=True,
            progress=progress,
        )
        found = self._finished(answer, None)
        if answer.status != 202:
            return found | {"repeated": answer.headers.get("Idempotent-Replayed") == "true"}
        try:
            receipts = dict(self.json(path := f"/uploads/{found['id']}/receipts"))
        except Unavailable as error:
            place = self.address.api + path
            raise OutcomeUnknown(f"{error} The batch is done: see {place}") from error
        return receipts | {"repeated": found["repeated"]}

    def _finished(self, answer: Answer, progress: Progress | None) -> dict[str, Any]:
        """The answer's JSON, or if a worker took the request, that of the finished upload."""
        found, pause, notice = answer.json(), 0.05, None
        while answer.status == 202 and not found["finished"]:
            sleep(pause := min(1, pause * 1.5))
            try:
                found = self.json(path := f"/uploads/{found['id']}")
            except Unavailable as error:
                place = self.address.api + path
                raise OutcomeUnknown(f"{error} The import goes on: see {place}") from error
            if progress:
                progress(found["progress"] / 2 + (found["phase"] == "storing") / 2)
            if found["notice"] not in (None, notice):
                self.notify(notice := found["notice"])
        if failure := found.get("error"):
            raise errors.of_details(failure)
        return dict(found)

    def _follow(
        self,
        method: str,
        tail: str,
        data: bytes | Outgoing | None,
        headers: Mapping[str, str],
        progress: Progress | None,
    ) -> Answer:
        url = self.address.api + tail
        for _ in range(_REDIRECTS):
            answer = self._exchange(method, url, data, headers, progress)
            if answer.status < 300:
                return answer
            details = _details(answer)
            if answer.status == 308 and (name := _new_name(details.get("location", ""), tail)):
                self.notify(f"{self.address.name} is now {name}.")
                self.address = self.address._replace(name=name)
                url = self.address.api + tail
            elif answer.status in (301, 302, 307, 308) and "Location" in answer.headers:
                former, url = url, urljoin(url, answer.headers["Location"])
                if not is_same_server(former, url):
                    raise Error(
                        f"{self.address} redirects to another server, {url.partition('?')[0]}. "
                        "Nothing was sent there. If you trust it, give the repository's URL there.",
                        answer.status,
                    )
            else:
                raise self._refusal(answer, details)
        raise Error(f"{self.address} redirects in a circle.")

    def _exchange(
        self,
        method: str,
        url: str,
        data: bytes | Outgoing | None,
        headers: Mapping[str, str],
        progress: Progress | None,
    ) -> Answer:
        try:
            with self.session.request(
                method,
                url,
                data=data,
                headers=headers,
                auth=self._authorize,  # also without a token, or requests would read ~/.netrc
                timeout=(min(_CONNECTING, self.timeout), self.timeout),
                allow_redirects=False,
                stream=True,
            ) as response:
                body = transfers.received(response, progress)
                return Answer(response.status_code, response.headers, body)
        except _BROKEN as error:
            raise self._breakage([*_causes(error)]) from error

    def _breakage(self, causes: list[BaseException]) -> Exception:
        reason = getattr(causes[-1], "strerror", None) or causes[-1]
        message = f"The request to {self.address.root} failed: {reason}."
        if "CERTIFICATE_VERIFY_FAILED" in str(reason):
            return Unavailable(message)
        if any(map(_is_of_handshake, causes)):
            advice = "If the server does not speak TLS, begin its URL with http://."
            return _Failed(Unavailable(f"{message} {advice}"), may_have_acted=False)
        # Its subclasses are a refused connection and an unknown host.
        unsent = urllib3.exceptions.ConnectTimeoutError
        return _Failed(Unavailable(message), not any(isinstance(one, unsent) for one in causes))

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _refusal(self, answer: Answer, details: dict[str, Any]) -> Exception:
        message = details.get("message") or f"{self.address.root} answered {answer.status}."
        actions, is_ours = _actions(details), bool(details)
        if answer.status == 404 and (not is_ours or "see_reference" in actions):
            message = f"No repository answers at {self.address}. Its URL ends as {EXAMPLE} does."
        elif "send_token" in actions and not self._token:
            message += " If it is private, reading it needs a token."
        if message != details.get("message"):
            details = details | {"message": message, "message_parts": None}
        error = errors.of_details(details | {"code": answer.status})
        if not isinstance(error, Unavailable):
            return error
        # Everwas refuses before it stores, unless it has lost its database, perhaps in the commit.
        # A proxy may have given up on a request that went on.
        may_have_acted = answer.status >= 500 and (not is_ours or "check_log" in actions)
        return _Failed(error, may_have_acted, answer.headers.get("Retry-After", ""))


def as_text(value: object) -> str:
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise Invalid(f"The time {value} has no zone. Give it one, such as datetime.UTC.")
        return value.isoformat(timespec="microseconds")
    return value.isoformat() if isinstance(value, date) else str(value)


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _encoded(query: Query) -> str:
    given = {
        name: "true" if value is True else [*map(as_text, _listed(value))]
        for name, value in query.items()
        if value is not None and value is not False
    }
    try:
        return f"?{urlencode(given, doseq=True, quote_via=quote)}" if given else ""
    except UnicodeError as error:
        raise Invalid(f"One of these is not Unicode text: {', '.join(given)}.") from error


def _details(answer: Answer) -> dict[str, Any]:
    """Empty unless it was Everwas that refused."""
    with suppress(Error, LookupError, TypeError, ValueError):
        details = dict(answer.json()["error"])
        if details["code"] == answer.status:
            return details
    return {}


def _actions(details: dict[str, Any]) -> set[str]:
    """Those of an error's hints."""
    if "hints" in details:
        return {one["action"] for one in details["hints"]}
    message = details.get("message") or ""
    return {action for start, action in _ACTIONS_BY_TEXT.items() if message.startswith(start)}


def _new_name(location: str, tail: str) -> str | None:
    """Only the name is taken, since a server may know itself by another URL than its clients do."""
    path = urlsplit(location).path.removesuffix(tail.partition("?")[0])
    found = re.search(r"/api/([^/]+/[^/]+)$", path)
    return found[1] if found else None


def _is_of_handshake(error: BaseException) -> bool:
    """Its type does not tell, since the same ones are raised after a request has been sent."""
    return any(frame.f_code.co_name == "do_handshake" for frame, _ in walk_tb(error.__traceback__))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
