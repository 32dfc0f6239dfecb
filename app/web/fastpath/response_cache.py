"""Giving a memento's answer again, before Flask, once the database has vouched for it.

An answer is kept whole, under all that it has read of the request. The log and the metrics lie
outside this, and a proxy's headers have been applied by now.
"""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from app.accounts.rate_limits import Rates
from app.archive.read.access_query import Access, AccessQuery
from app.caches import Cache
from app.errors import Throttled
from app.web import context
from app.web.fastpath import header_template
from app.web.fastpath.header_template import VARYING, Answer, HeaderTemplates, MementoRequest
from app.web.runtime import environ_keys
from app.web.runtime.request_metrics import ROUTE

ROOM = 32 << 20

_OVERHEAD = 5000  # bytes in the objects of one entry, with a grant that only it may hold
_TARGET = ("RAW_URI", "REQUEST_URI", "PATH_INFO", "QUERY_STRING", "HTTP_ACCEPT_DATETIME")

_SIZE = itemgetter(1)

_Asked = tuple[Any, ...]


class ResponseCache:
    def __init__(
        self, app: WSGIApplication, access_query: AccessQuery, rates: Rates, limit: int
    ) -> None:
        """`limit` is of reads in a minute, or 0."""
        self.app, self._access_query, self._rates, self._limit = app, access_query, rates, limit
        self._templates = HeaderTemplates(access_query, self._admits)

    @property
    def _answers(self) -> Cache:
        """Each answer with its size in bytes."""
        return self._access_query.caches.named("responses", ROOM, _SIZE)

    @property
    def size(self) -> int:
        return self._answers.size

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD") or "HTTP_COOKIE" in environ:
            return self.app(environ, start_response)
        if environ.get("PATH_INFO", "").startswith(("/-/", "/api/-/")):  # of no repository
            return self.app(environ, start_response)
        varying, token = tuple(map(environ.get, VARYING)), context.token_hash_in(environ)
        asked, wanted = (*varying, *map(environ.get, _TARGET), token), None
        try:
            answer = self._again(asked, environ)
            if not answer and environ_keys.COUNTED not in environ:
                wanted = header_template.parse_request(environ, varying, token)
            if wanted and (answer := self._templates.answer(wanted, environ)):
                self._keep(asked, answer)
        except Exception as error:  # Flask reports it
            environ[environ_keys.FAILURE], answer = error, None
        if not answer:
            return self._from_flask(asked, wanted, environ, start_response)
        environ[ROUTE] = answer.route
        start_response(answer.status, answer.headers.copy())
        return [answer.body]

    def _again(self, asked: _Asked, environ: WSGIEnvironment) -> Answer | None:
        if not (kept := self._answers.get(asked)):
            return None
        answer: Answer = kept[0]
        if not self._access_query.holds(answer.access):
            self._answers.put(asked, None)
            return None
        return answer if self._admits(answer.access, environ) else None

    def _admits(self, access: Access, environ: WSGIEnvironment) -> bool:
        """As `context.limit_rate`, which gives the refusal."""
        if self._limit and environ_keys.COUNTED not in environ:
            client = access.actor.user.id if access.actor else environ.get("REMOTE_ADDR")
            environ[environ_keys.COUNTED] = None
            try:
                self._rates.spend("reads", client, self._limit)
            except Throttled as error:
                environ[environ_keys.COUNTED] = error
        return not environ.get(environ_keys.COUNTED)

    def _from_flask(
        self,
        asked: _Asked,
        wanted: MementoRequest | None,
        environ: WSGIEnvironment,
        start: StartResponse,
    ) -> Iterable[bytes]:
        begun: list[Any] = []

        def note(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            begun[:] = status, headers.copy()
            return start(status, headers, *error)

        chunks = self.app(environ, note)
        if environ_keys.CACHEABLE not in environ or not begun[0].startswith(("200", "304")):
            return chunks
        try:
            body = b"".join(chunks)
        finally:
            if close := getattr(chunks, "close", None):
                close()
        answer = Answer(environ[environ_keys.CACHEABLE], environ[ROUTE], begun[0], begun[1], body)
        self._keep(asked, answer)
        if wanted and (base := environ.get(environ_keys.TEMPLATE_BASE)):
            self._templates.learn(wanted, answer, base)
        return [body]

    def _keep(self, asked: _Asked, answer: Answer) -> None:
        size = _OVERHEAD + len(answer.body) + sum([len(value) for _, value in answer.headers])
        size += sum(map(len, filter(None, asked)))
        self._answers.put(asked, (answer, size))
