"""TimeMaps, in link format (RFC 7089, section 5) and as JSON (mementoweb.org's guide)."""

from dataclasses import dataclass, field
from datetime import datetime

from flask import Response, jsonify

from app import times
from app.archive.read.history import History, Position
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.errors import NotFound
from app.web import context
from app.web.inputs import params
from app.web.protocol import key_paths
from app.web.protocol.memento_links import LINK_FORMAT, Links, link
from app.web.routes import parameters as p
from app.web.routes.api import Api
from app.web.routes.schemas import json_of, record, texts

PAGE_SIZE = 1000

_MEMENTO = record(datetime=str, uri=str)
_TIMEMAP = record(
    original_uri=str,
    timegate_uri=str,
    mementos=record(first=_MEMENTO, last=_MEMENTO, list=[_MEMENTO]),
)

routes = Api.of_repository("timemaps", "Memento")


@dataclass(frozen=True)
class TimeMap:
    links: Links
    position: Position
    listed: list[datetime]
    start: datetime | None = None
    pages: dict[str, list[datetime]] = field(default_factory=dict)
    """The mementos' times on the `prev` page and on the `next` page."""

    def respond(self, form: str) -> Response:
        if form == "json":
            response = jsonify(self._json())
        else:
            response = Response(",\n".join(self._links()) + "\n", content_type=LINK_FORMAT)
        anchor = keys.as_uri(self.links.key)
        own = self.links.timemap(form, self.start)
        response.headers["Link"] = link(own, "timemap", anchor=anchor, type=response.mimetype or "")
        return response

    def _links(self) -> list[str]:
        links = self.links

        def page(rel: str, start: datetime | None, page_times: list[datetime]) -> str:
            url = links.timemap("link", start)
            return link(url, rel, type=LINK_FORMAT, from_=min(page_times), until=max(page_times))

        def memento(time: datetime) -> str:
            rel = "first " * (time == self.position.first) + "last " * (time == self.position.last)
            return links.listed(time, rel)

        return [
            links.original(),
            page("self", self.start, self.listed),
            link(links.timegate(), "timegate"),
            *(page("timemap", self._start_of(one), one) for one in self.pages.values()),
            *map(memento, self.listed),
        ]

    def _json(self) -> dict[str, object]:
        links = self.links

        def memento(time: datetime) -> dict[str, str]:
            return {"datetime": times.iso(time), "uri": links.memento(time)}

        forms = {f"{form}_format": links.timemap(form, self.start) for form in ("json", "link")}
        pages = {
            side: {
                "uri": links.timemap("json", self._start_of(page_times)),
                "from": times.iso(page_times[0]),
                "until": times.iso(page_times[-1]),
            }
            for side, page_times in self.pages.items()
        }
        return {
            "original_uri": links.key,
            "timegate_uri": links.timegate(),
            "timemap_uri": links.timemap() if links.tailr else forms,
            "mementos": {
                "first": memento(self.position.first),
                "last": memento(self.position.last),
                "list": [memento(time) for time in self.listed],
            },
            **({"pages": pages} if pages else {}),
        }

    def _start_of(self, page_times: list[datetime]) -> datetime | None:
        return None if page_times[0] == self.position.first else page_times[0]


@routes.get(
    "/timemap/<any(link, json):form>/<key:uri>",
    "List a resource's mementos, oldest first",
    takes=[p.FROM],
    answer=texts(LINK_FORMAT) | json_of(_TIMEMAP),
)
def show_timemap(repo: Repository, form: str, uri: str) -> Response:
    with context.reading(repo) as history:
        position, options = key_paths.resolve(history, times.END)
        start = params.time_of(options["from"], exact=True) if "from" in options else None
        if start and history.has_records:  # a fragment may have been a key of its own then
            position = history.position(key_paths.resolve(history, start)[0].key)
        timemap = _page(history, position, start)
    return timemap.respond(form)


def _page(history: History, position: Position, start: datetime | None) -> TimeMap:
    key = position.key
    ahead = [r.time for r in history.revisions(key, start or times.BEGINNING, limit=2 * PAGE_SIZE)]
    if not ahead:
        raise NotFound(f"The history of {key} ends earlier, at {times.iso(position.last)}.")
    pages = {}
    if ahead[0] != position.first:
        until = ahead[0] - times.TICK
        behind = history.revisions(key, until=until, limit=PAGE_SIZE, newest_first=True)
        pages["prev"] = [revision.time for revision in reversed(behind)]
    if ahead[PAGE_SIZE:]:
        pages["next"] = ahead[PAGE_SIZE:]
    return TimeMap(Links(history.repo, key), position, ahead[:PAGE_SIZE], start, pages)
