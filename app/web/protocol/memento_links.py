"""The URLs of a key's TimeGate, TimeMaps and mementos, and the Link headers that name them."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from urllib.parse import quote, urlencode

from flask import request

from app import times
from app.archive.read.history import Position
from app.archive.repositories.repos import Repository
from app.archive.storage import keys

LINK_FORMAT = "application/link-format"
# Proxies commonly allow 4 KB for all headers, and each link repeats the key.
_MAX_HEADER = 2800


def api_url(repo: Repository, path: str = "", query: Mapping[str, str] | None = None) -> str:
    url = f"{request.scheme}://{request.host}{quote(request.root_path)}/api/{repo}{path}"
    return f"{url}?{urlencode(query, quote_via=quote)}" if query else url


def link(url: str, rel: str, **parameters: str | datetime) -> str:
    if not parameters:
        return f'<{url}>; rel="{rel}"'
    texts = {
        name.rstrip("_"): times.http_date(value) if isinstance(value, datetime) else value
        for name, value in parameters.items()
    }
    return f'<{url}>; rel="{rel}"' + "".join(f'; {name}="{text}"' for name, text in texts.items())


def hub_links(repo: Repository, topic: str) -> str:
    return f"{link(api_url(repo, '/hub'), 'hub')}, {link(topic, 'self')}"


class Links:
    """The URLs of one key. With `tailr`, the TimeGate and TimeMap use TailR's `?key=` form."""

    def __init__(self, repo: Repository, key: str, *, tailr: bool = False, base: str = "") -> None:
        self.repo, self.key, self.tailr = repo, key, tailr
        self.base = base or api_url(repo)
        self._query = f"{self.base}?key={quote(key, safe='')}" if tailr else ""
        self._tail = keys.in_path(key)

    def memento(self, time: datetime, format_name: str | None = None) -> str:
        start = f"{self.base}/memento/{times.digits(time)}/"
        if format_name is None:
            return start + self._tail
        return f"{start}{keys.in_path(self.key, with_query=True)}?format={quote(format_name)}"

    def timegate(self) -> str:
        if self.tailr:
            return self._query
        return f"{self.base}/timegate/{self._tail}"

    def timemap(self, form: str = "link", start: datetime | None = None) -> str:
        if self.tailr:
            return f"{self._query}&timemap=true"
        if start is None:
            return f"{self.base}/timemap/{form}/{self._tail}"
        tail = keys.in_path(self.key, with_query=True)
        return f"{self.base}/timemap/{form}/{tail}?from={times.digits(start)}"

    def original(self) -> str:
        return link(keys.as_uri(self.key), "original")

    def header(self, position: Position | None = None) -> str:
        """The links that RFC 7089 requires, and those to neighbouring mementos if they fit."""
        required = [
            self.original(),
            link(self.timegate(), "timegate"),
            link(self.timemap(), "timemap", type=LINK_FORMAT),
        ]
        if self.repo.origin:
            required.append(link(keys.as_uri(self.repo.origin), "via"))
        full = ", ".join(required + (self._neighbours(position) if position else []))
        return full if len(full) <= _MAX_HEADER else ", ".join(required)

    def _neighbours(self, position: Position) -> list[str]:
        roles: dict[datetime, str] = defaultdict(str)
        for time, role in (
            (position.previous, "prev "),
            (position.next, "next "),
            (position.first, "first "),
            (position.last, "last "),
            (position.current, ""),
        ):
            if time:
                roles[time] += role
        return [self.listed(time, role) for time, role in sorted(roles.items())]

    def listed(self, time: datetime, roles: str = "") -> str:
        return f'<{self.memento(time)}>; rel="{roles}memento"; datetime="{times.http_date(time)}"'
