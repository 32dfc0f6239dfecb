"""Answering for a memento before Flask, where Flask has answered for another in the same way.

That answer is the model. Only the headers that describe the memento are filled in anew, so those of
security, CORS and caching are always Flask's. Whatever is unusual is left to it.
"""

import re
from collections.abc import Callable, Hashable
from datetime import datetime
from typing import NamedTuple
from urllib.parse import unquote_plus
from wsgiref.types import WSGIEnvironment

from app import times
from app.archive.read.access_query import Claimant, Grant, Grants
from app.archive.read.history import Memento
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.errors import Invalid, Unwritable
from app.rdf import serialize
from app.web.api import mementos
from app.web.api.prefetch import LARGEST
from app.web.protocol import key_paths, negotiation
from app.web.protocol.memento_links import Links
from app.web.runtime import environ_keys

Headers = list[tuple[str, str]]

MANNER = (
    *("REQUEST_METHOD", "wsgi.url_scheme", "HTTP_HOST", "SERVER_NAME", "SERVER_PORT"),
    *("SCRIPT_NAME", "HTTP_ACCEPT", "HTTP_IF_NONE_MATCH"),
    *("HTTP_CONNECTION", "HTTP_UPGRADE"),  # by which routing tells a WebSocket
    "HTTP_ORIGIN",
)
"""All that a memento's answer depends on, but for its URL and time, the token and the cookies.

Accept-Encoding is not among them, since mementos up to `LARGEST` are never compressed.
"""

_MODELS = 256
_PATH = re.compile(r"/api/([^/]+)/([^/]+)(?:/memento/([0-9.]+)/.+)?", re.DOTALL)
_QUERY = re.compile(r"key=([^&]+)(?:&datetime=([^&]+))?")


class Answer(NamedTuple):
    grant: Grant
    route: str
    status: str
    headers: Headers
    body: bytes


class Wish(NamedTuple):
    claimant: Claimant
    key: str
    time: datetime
    is_by_path: bool
    kind: Hashable
    """Wishes of one kind have one model."""


class _Model(NamedTuple):
    repo: Repository
    has_actor: bool
    route: str
    headers: Headers
    base: str


def wish(environ: WSGIEnvironment, manner: Hashable, token: bytes | None) -> Wish | None:
    if environ["REQUEST_METHOD"] != "GET" or "HTTP_IF_NONE_MATCH" in environ:
        return None
    if not (path := _PATH.fullmatch(environ.get("PATH_INFO", ""))):
        return None
    owner, name, stamp = path.groups()
    query, given = environ.get("QUERY_STRING", ""), None
    try:
        if stamp and not query:
            key, time = key_paths.plain_key(environ), times.parse_time(stamp)
        elif not stamp and query.isascii() and (parts := _QUERY.fullmatch(query)):
            key, given = unquote_plus(parts[1], errors="strict"), parts[2]
            text = unquote_plus(given) if given else environ.get("HTTP_ACCEPT_DATETIME")
            time = times.END if text is None else times.parse_read_time(text)
        else:
            return None
        keys.check(key)
    except (Invalid, UnicodeError):
        return None
    claimant = Claimant(owner, name, token)
    return Wish(claimant, key, time, bool(stamp), (claimant, manner, bool(stamp), bool(given)))


class Shortcuts:
    def __init__(self, grants: Grants, admits: Callable[[Grant, WSGIEnvironment], bool]) -> None:
        self._grants, self._admits = grants, admits
        self._models: dict[Hashable, _Model] = {}

    def learn(self, wanted: Wish, answer: Answer, base: str) -> None:
        """`base` is the repository's URL."""
        if len(self._models) >= _MODELS:
            self._models.clear()
        repo, has_actor = answer.grant.repo, answer.grant.actor is not None
        self._models[wanted.kind] = _Model(repo, has_actor, answer.route, answer.headers, base)

    def answer(self, wanted: Wish, environ: WSGIEnvironment) -> Answer | None:
        if not (model := self._models.get(wanted.kind)):
            return None
        place = wanted.key, wanted.time
        grant, read = self._grants.with_memento(wanted.claimant, *place)
        environ[environ_keys.FORESEEN] = grant, place, read
        if not grant or (grant.repo, grant.actor is not None) != (model.repo, model.has_actor):
            return None
        if not grant.right or not self._admits(grant, environ):
            return None
        memento = read()
        environ[environ_keys.FORESEEN] = grant, place, lambda: memento
        if not memento or (wanted.is_by_path and memento.revision.time != wanted.time):
            return None
        if not (found := _written(memento, model, wanted, environ.get("HTTP_ACCEPT", ""))):
            return None
        own, body = found
        headers = [(name, own.get(name, value)) for name, value in model.headers]
        return Answer(grant, model.route, "200 OK", headers, body)


def _written(
    memento: Memento, model: _Model, wanted: Wish, accept: str
) -> tuple[dict[str, str], bytes] | None:
    if memento.state is None or len(memento.state) > LARGEST or memento.may_be_amended:
        return None
    syntax, content_type = negotiation.rdf_choices(accept)[0]
    try:
        body = serialize.to_bytes(memento.state, syntax)
    except Unwritable:
        return None
    links = Links(model.repo, wanted.key, tailr=not wanted.is_by_path, base=model.base)
    own = {
        "ETag": mementos.tag(memento, syntax),
        "Content-Type": content_type,
        "Content-Length": str(len(body)),
        "Content-Location": links.memento(memento.revision.time),
    }
    own.update(mementos.described(memento, links))
    return (own, body) if len(body) <= LARGEST else None
