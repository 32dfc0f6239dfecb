"""Requests to the Everwas whose repository a mirror copies."""

import json
import re
from collections.abc import Mapping
from contextlib import closing, suppress
from typing import IO, Any, NamedTuple, Self
from urllib.parse import urlencode, urlsplit

from app.errors import Conflict, Invalid
from app.fetch.downloads import Download
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.polite_downloads import PoliteDownloader
from app.text import printable
from app.watch.files import AccessDenied

_PATH = re.compile(r"((?:/[\w.~%-]+)*?)(?:/api)?/([\w-]{1,64}/[\w.-]{1,100})/?", re.ASCII)
_ROUTE = re.compile(r"(.*/api/[^/]+/[^/]+)/(?:dump|sparql|diff|changes|ldes|mirror|package)")
_MAX_ANSWER = 1 << 16


class Broken(Conflict):
    """The origin's history is not the one that has been copied so far."""


class Origin(NamedTuple):
    root: str
    name: str

    @classmethod
    def at(cls, url: str) -> Self | None:
        """From the URL of a repository's page or API, without credentials."""
        parts = urlsplit(url)
        found = _PATH.fullmatch(parts.path)
        return found and cls(f"{parts.scheme}://{parts.netloc}{found[1]}", found[2])

    @classmethod
    def of_route(cls, url: str) -> Self | None:
        found = _ROUTE.fullmatch(url.partition("?")[0])
        return found and cls.at(found[1])

    @property
    def api(self) -> str:
        return f"{self.root}/api/{self.name}"

    def __str__(self) -> str:
        return f"{self.root}/{self.name}"


def is_everwas(downloader: PoliteDownloader) -> bool:
    """Whether the downloader's URL is that of a repository, even of one that it may not read."""
    if (origin := Origin.at(downloader.url)) is None:
        return False
    with suppress(FetchFailure):
        found = _json(downloader.open(f"{origin.api}/settings", {"Accept": "application/json"}))
        return found.keys() >= {"api", "uri", "owner"} or "send_token" in _actions(found)
    return False


def download(downloader: PoliteDownloader, query: Mapping[str, str], file: IO[bytes]) -> Origin:
    """Write the answer of `/mirror` to the file. Returns the origin, which may have a new name."""
    if (origin := Origin.at(downloader.url)) is None:
        raise Invalid(
            f"{downloader.address} is not the URL of a repository, such as "
            "https://archive.example/user/name."
        )
    url = f"{origin.api}/mirror" + f"?{urlencode(query)}" * bool(query)
    got = downloader.open(url, {"Accept": "application/x-ndjson", "Accept-Encoding": "gzip"})
    if got.answer.status != 200:
        _refuse(origin, got, has_position=bool(query), has_token=downloader.address.has_secret)
    with closing(got.chunks):
        file.seek(0)
        file.truncate()
        file.writelines(got.chunks)
    moved = Origin.of_route(got.url)
    return moved if moved and moved.root == origin.root else origin


def _refuse(origin: Origin, got: Download, *, has_position: bool, has_token: bool) -> None:
    found, status = _json(got), got.answer.status
    error = found.get("error")
    said = printable(str(error.get("message", "")), 300) if isinstance(error, dict) else ""
    if status == 409 and has_position and said:
        raise Broken(f"The origin says: {said}")
    if status in (401, 403):
        raise AccessDenied(Outcome.HTTP_ERROR, f"The origin answered {status}.")
    if "send_token" in _actions(found):
        advice = (
            "the token no longer gives access" if has_token else "it is private and needs a token"
        )
        raise FetchFailure(Outcome.HTTP_ERROR, f"{origin} does not exist, or {advice}.")
    if "see_reference" in _actions(found):
        raise FetchFailure(Outcome.HTTP_ERROR, f"{origin} is on an Everwas too old to be mirrored.")
    raise FetchFailure(Outcome.HTTP_ERROR, f"The origin answered {status}. {said}".strip())


def _json(got: Download) -> dict[str, Any]:
    """A short answer as an object, or else an empty one."""
    text = b""
    with closing(got.chunks), suppress(ValueError, RecursionError):
        while len(text) < _MAX_ANSWER and (chunk := next(got.chunks, None)) is not None:
            text += chunk
        if isinstance(found := json.loads(text), dict):
            return found
    return {}


def _actions(answer: dict[str, Any]) -> list[object]:
    with suppress(LookupError, TypeError):
        return [one["action"] for one in answer["error"]["hints"]]
    return []
