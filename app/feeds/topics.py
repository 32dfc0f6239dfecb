"""The topics that WebSub clients can subscribe to, and what is new in each after a position."""

import json
import re
from dataclasses import dataclass
from typing import NamedTuple, Protocol
from urllib.parse import parse_qsl

from app.archive.read import change_log
from app.archive.read.history import History
from app.archive.storage import keys
from app.errors import Invalid, NotFound, excerpt
from app.feeds import atom, ldes, revisions
from app.feeds import reports as report_feeds
from app.feeds.revisions import Feed
from app.monitor import profiles, reports
from app.monitor.vocabulary import Publisher
from app.rdf.syntax import NQUADS

_JSON = "application/json"


class News(NamedTuple):
    position: str
    """The subscriber's position after this delivery."""
    media_type: str = ""
    body: bytes | None = None


class Topic(Protocol):
    def end(self, history: History) -> str: ...
    def after(self, history: History, position: str) -> News: ...


@dataclass(frozen=True)
class _Changes:
    feed: Feed
    form: str

    def end(self, history: History) -> str:
        return str(change_log.last(history))

    def after(self, history: History, position: str) -> News:
        start = change_log.Cursor.parse(position)
        if self.form == "ldes":
            cursor, body = ldes.delivery(history, self.feed.base, start)
            return News(str(cursor), NQUADS.media_type, body)
        sizes = {"atom": revisions.ATOM_SIZE, "json": revisions.JSON_SIZE}
        page = self.feed.page(history, start, sizes[self.form])
        if not page.entries:
            return News(str(page.cursor))
        if self.form == "json":
            listed, page = self.feed.as_json(history, page)
            return News(str(page.cursor), _JSON, json.dumps(listed).encode())
        return News(str(page.cursor), atom.MEDIA_TYPE, self.feed.as_atom(history, page.entries))


@dataclass(frozen=True)
class _Reports:
    base: str
    profile_id: int
    form: str

    def end(self, history: History) -> str:
        return str(reports.latest_number(history.connection, self._publisher(history).profile))

    def after(self, history: History, position: str) -> News:
        connection, publisher = history.connection, self._publisher(history)
        last = min(int(self.end(history)), int(position) + report_feeds.SIZE)
        if not (numbers := range(last, int(position), -1)):
            return News(position)
        if self.form == "atom":
            body = report_feeds.as_atom(
                connection, self.base, history.repo.owner, publisher, numbers
            )
            return News(str(last), atom.MEDIA_TYPE, body)
        heads = reports.heads(connection, publisher.profile, len(numbers), last)
        listed = [one.head_as_json() | {"url": publisher.report_url(one.number)} for one in heads]
        return News(str(last), _JSON, json.dumps({"reports": listed, "next": None}).encode())

    def _publisher(self, history: History) -> Publisher:
        if profile := profiles.find(history.connection, history.repo, self.profile_id):
            return Publisher(profile, f"{self.base}/profiles/{profile.id}")
        raise NotFound(f"{history.repo} has no profile {self.profile_id}.")


def named(base: str, url: str) -> Topic:
    """The topic at `url`, in the repository whose API is at `base`."""
    path, _, query = url[len(base) :].partition("?") if url.startswith(base) else ("", "", "")
    given = dict(parse_qsl(query))
    form = given.pop("format", "json")
    if path == "/ldes" and not query:
        return _Changes(Feed(base), "ldes")
    if form in ("atom", "json"):
        if path == "/changes" and given.keys() <= {"key", "states"}:
            key = keys.check(given["key"]) if "key" in given else None
            return _Changes(Feed(base, key, given.get("states") == "true"), form)
        if (match := re.fullmatch(r"/profiles/([0-9]{1,9})/reports", path)) and not given:
            return _Reports(base, int(match[1]), form)
    raise Invalid(
        f"{excerpt(url)} is not a topic of this hub. Use the `self` link of a feed, such as "
        f"{Feed(base).url('atom')}."
    )
