"""A cache of whole memento responses, which are sent again without running Flask.

The cache key is every part of the request that the response depends on. Before a cached response is
sent, `AccessQuery.is_current` checks against the database that the requester's right and the
ledger's count and clock are unchanged.

The request log and the metrics wrap this middleware, and a proxy's headers are applied before it.
"""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from app.accounts.clients import network_of
from app.accounts.rate_limits import Rates
from app.archive.read.access_query import Access, AccessQuery
from app.caches import Cache
from app.errors import Throttled
from app.web import context
from app.web.fastpath import header_template
from app.web.fastpath.header_template import VARYING, Answer, HeaderTemplates, MementoRequest
from app.web.runtime import environ_keys
from app.web.runtime.request_metrics import ROUTE

CAPACITY = 32 << 20

_OVERHEAD = 5000  # bytes in the objects of one entry, counting an `Access` of its own
_TARGET = ("RAW_URI", "REQUEST_URI", "PATH_INFO", "QUERY_STRING", "HTTP_ACCEPT_DATETIME")

_SIZE = itemgetter(1)

_CacheKey = tuple[Any, ...]


class ResponseCache:
    def __init__(
        self, app: WSGIApplication, access_query: AccessQuery, rates: Rates, limit: int
    ) -> None:
        """`limit` is the number of reads allowed per minute, or 0 for no limit."""
        self.app, self._access_query, self._rates, self._limit = app, access_query, rates, limit
        self._templates = HeaderTemplates(access_query, self._admits)

    @property
    def _answers(self) -> Cache:
        """The cached responses, each with its size in bytes."""
        return self._access_query.caches.named("responses", CAPACITY, _SIZE)

    @property
    def size(self) -> int:
        return self._answers.size

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD") or "HTTP_COOKIE" in environ:
            return self.app(environ, start_response)
        if environ.get("PATH_INFO", "").startswith(("/-/", "/api/-/")):  # not a repository
            return self.app(environ, start_response)
        varying, token = tuple(map(environ.get, VARYING)), context.token_hash_in(environ)
        cache_key, wanted = (*varying, *map(environ.get, _TARGET), token), None
        try:
            answer = self._from_cache(cache_key, environ)
            if not answer and environ_keys.COUNTED not in environ:
                wanted = header_template.parse_request(environ, varying, token)
            if wanted and (answer := self._templates.answer(wanted, environ)):
                self._store(cache_key, answer)
        except Exception as error:  # Flask reports it
            environ[environ_keys.FAILURE], answer = error, None
        if not answer:
            return self._from_flask(cache_key, wanted, environ, start_response)
        environ[ROUTE] = answer.route
        start_response(answer.status, answer.headers.copy())
        return [answer.body]

    def _from_cache(self, cache_key: _CacheKey, environ: WSGIEnvironment) -> Answer | None:
        if not (entry := self._answers.get(cache_key)):
            return None
        answer: Answer = entry[0]
        if not self._access_query.is_current(answer.access):
            self._answers.put(cache_key, None)
            return None
        return answer if self._admits(answer.access, environ) else None

    def _admits(self, access: Access, environ: WSGIEnvironment) -> bool:
        """Count the request for the rate limit, and return whether it is within the limit.

        If it is not, `context.limit_rate` raises the error once the request reaches Flask.
        """
        if self._limit and environ_keys.COUNTED not in environ:
            client = (
                access.actor.user.id if access.actor else network_of(environ.get("REMOTE_ADDR"))
            )
            environ[environ_keys.COUNTED] = None
            try:
                self._rates.spend("reads", client, self._limit)
            except Throttled as error:
                environ[environ_keys.COUNTED] = error
        return not environ.get(environ_keys.COUNTED)

    def _from_flask(
        self,
        cache_key: _CacheKey,
        wanted: MementoRequest | None,
        environ: WSGIEnvironment,
        start: StartResponse,
    ) -> Iterable[bytes]:
        started: list[Any] = []

        def record_start(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            started[:] = status, headers.copy()
            return start(status, headers, *error)

        chunks = self.app(environ, record_start)
        if environ_keys.CACHEABLE not in environ or not started[0].startswith(("200", "304")):
            return chunks
        try:
            body = b"".join(chunks)
        finally:
            if close := getattr(chunks, "close", None):
                close()
        status, headers = started
        answer = Answer(environ[environ_keys.CACHEABLE], environ[ROUTE], status, headers, body)
        self._store(cache_key, answer)
        if wanted and (base := environ.get(environ_keys.TEMPLATE_BASE)):
            self._templates.learn(wanted, answer, base)
        return [body]

    def _store(self, cache_key: _CacheKey, answer: Answer) -> None:
        size = _OVERHEAD + len(answer.body) + sum([len(value) for _, value in answer.headers])
        size += sum(map(len, filter(None, cache_key)))
        self._answers.put(cache_key, (answer, size))
