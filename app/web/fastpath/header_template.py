"""Answering for a memento without Flask, by reusing the headers that Flask sent for another.

`response_cache` only helps when the very same request is repeated. Without this module, a request
for a new key or time goes through Flask, and is markedly slower.

Flask's response to a request of the same kind is the template. Only the headers that describe the
memento are replaced, so the security, CORS and caching headers always come from Flask. Every
unusual request is left to Flask.
"""

import re
from collections.abc import Callable, Hashable
from datetime import datetime
from typing import NamedTuple
from urllib.parse import unquote_plus
from wsgiref.types import WSGIEnvironment

from app import times
from app.archive.read.access_query import Access, AccessQuery, Requester
from app.archive.read.history import Memento
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.caches import Cache
from app.errors import Invalid, Unwritable
from app.rdf import serialize
from app.web.api import mementos
from app.web.api.prefetch import MAX_CACHED_SIZE
from app.web.protocol import key_paths, negotiation
from app.web.protocol.memento_links import Links
from app.web.runtime import environ_keys

Headers = list[tuple[str, str]]

VARYING = (
    *("REQUEST_METHOD", "wsgi.url_scheme", "HTTP_HOST", "SERVER_NAME", "SERVER_PORT"),
    *("SCRIPT_NAME", "HTTP_ACCEPT", "HTTP_IF_NONE_MATCH"),
    *("HTTP_CONNECTION", "HTTP_UPGRADE"),  # routing uses these to detect a WebSocket
    "HTTP_ORIGIN",
)
"""Everything that a memento's response depends on, except its URL and time, the token and cookies.

Accept-Encoding is not among them, since mementos up to `MAX_CACHED_SIZE` are never compressed.
"""

_MAX_TEMPLATES = 256
_PATH = re.compile(r"/api/([^/]+)/([^/]+)(?:/memento/([0-9.]+)/.+)?", re.DOTALL)
_QUERY = re.compile(r"key=([^&]+)(?:&datetime=([^&]+))?")


class Answer(NamedTuple):
    access: Access
    route: str
    status: str
    headers: Headers
    body: bytes


class MementoRequest(NamedTuple):
    requester: Requester
    key: str
    time: datetime
    is_by_path: bool
    kind: Hashable
    """Requests of the same kind share a template."""


class _Template(NamedTuple):
    audience: tuple[Repository, bool]
    route: str
    headers: Headers
    base: str


def parse_request(
    environ: WSGIEnvironment, varying: Hashable, token: bytes | None
) -> MementoRequest | None:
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
    requester = Requester(owner, name, token)
    kind = requester, varying, bool(stamp), bool(given)
    return MementoRequest(requester, key, time, bool(stamp), kind)


class HeaderTemplates:
    def __init__(
        self, access_query: AccessQuery, admits: Callable[[Access, WSGIEnvironment], bool]
    ) -> None:
        self._access_query, self._admits = access_query, admits

    @property
    def _by_kind(self) -> Cache:
        return self._access_query.caches.named("header templates", _MAX_TEMPLATES)

    def learn(self, wanted: MementoRequest, answer: Answer, base: str) -> None:
        """Store Flask's response as the template for this kind. `base` is the repository's URL."""
        template = _Template(_audience(answer.access), answer.route, answer.headers, base)
        self._by_kind.put(wanted.kind, template)

    def answer(self, wanted: MementoRequest, environ: WSGIEnvironment) -> Answer | None:
        if not (template := self._by_kind.get(wanted.kind)):
            return None
        key_at_time = wanted.key, wanted.time
        access, read = self._access_query.with_memento(wanted.requester, *key_at_time)
        environ[environ_keys.PREFETCHED] = access, key_at_time, read
        if not access or _audience(access) != template.audience:
            return None
        if not access.right or not self._admits(access, environ):
            return None
        memento = read()
        environ[environ_keys.PREFETCHED] = access, key_at_time, lambda: memento
        if not memento or (wanted.is_by_path and memento.revision.time != wanted.time):
            return None
        if not (found := _written(memento, template, wanted, environ.get("HTTP_ACCEPT", ""))):
            return None
        own, body = found
        headers = [(name, own.get(name, value)) for name, value in template.headers]
        return Answer(access, template.route, "200 OK", headers, body)


def _audience(access: Access) -> tuple[Repository, bool]:
    """Caching headers depend on the repository's settings, and on whether a user is known."""
    return access.repo, access.actor is not None


def _written(
    memento: Memento, template: _Template, wanted: MementoRequest, accept: str
) -> tuple[dict[str, str], bytes] | None:
    if memento.state is None or len(memento.state) > MAX_CACHED_SIZE or memento.may_be_amended:
        return None
    syntax, content_type = negotiation.rdf_choices(accept)[0]
    try:
        body = serialize.to_bytes(memento.state, syntax)
    except Unwritable:
        return None
    links = Links(template.audience[0], wanted.key, tailr=not wanted.is_by_path, base=template.base)
    own = {
        "ETag": mementos.etag(memento, syntax),
        "Content-Type": content_type,
        "Content-Length": str(len(body)),
        "Content-Location": links.memento(memento.revision.time),
    }
    own.update(mementos.memento_headers(memento, links))
    return (own, body) if len(body) <= MAX_CACHED_SIZE else None
