"""Fetching and caching remote JSON-LD contexts."""

import io
import json
import re
from contextlib import closing

from app.errors import BadDocument, Invalid, excerpt
from app.fetch import cache
from app.fetch.client import Client, check_status
from app.fetch.downloads import Downloader
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.urls import locate
from app.rdf import decode
from config import Settings

_HEADERS = {"Accept": "application/ld+json, application/json;q=0.9, */*;q=0.1"}
_LINK = re.compile(r'<([^>]*)>((?:[^,"]|"[^"]*")*)')


def load(client: Client, url: str) -> tuple[str, bytes]:
    """The context's final URL and its JSON. A stale copy is used while its site is down."""
    name = f"context {url}"
    copy = cache.get(client.database, name)
    if not (copy and copy.is_fresh):
        try:
            cache.put(client.database, name, copy := _fetch(client, url, may_follow=True))
        except BadDocument:
            if copy is None:
                raise
    return copy.url, copy.data


def download(settings: Settings, url: str, may_follow: bool = True) -> tuple[str, bytes]:
    """Like `load`, but for the operator's own files, when there is no database to cache in."""
    try:
        downloader = Downloader(url, settings, guarded=False, limit=settings.fetch_max_size)
        got = downloader.open(downloader.url, _HEADERS)
        with closing(got.chunks):
            check_status(got.answer)
            may_follow &= not got.answer.media_type.endswith("json")
            if may_follow and (other := _alternate(got.answer.headers.get("link", ""), got.url)):
                return download(settings, other, may_follow=False)
            return got.url, _context(b"".join(got.chunks), settings.fetch_max_size)
    except FetchFailure as failure:
        raise _unloadable(url, str(failure)) from failure


def _unloadable(url: str, reason: str) -> BadDocument:
    return BadDocument(
        f"The remote JSON-LD context {excerpt(url)} cannot be loaded. {reason} "
        "You can put the context in the document itself."
    )


def _fetch(client: Client, url: str, may_follow: bool) -> cache.Copy:
    alternate, text = None, b""
    with client.observing(url, "context") as seen:
        reply = client.get(seen, lambda url: _HEADERS)
        check_status(reply.answer)
        # JSON-LD 1.1 API, section 9.4.1. schema.org answers with HTML and such a link.
        if may_follow and not reply.answer.media_type.endswith("json"):
            alternate = _alternate(reply.answer.headers.get("link", ""), seen.final_url)
        if alternate is None:
            text = _context(reply.body or b"", client.settings.fetch_max_size)
    if seen.error:
        raise _unloadable(url, seen.error)
    return _fetch(client, alternate, False) if alternate else cache.Copy(seen.final_url, text)


def _alternate(header: str, base: str) -> str | None:
    for target, parameters in _LINK.findall(header):
        if (
            re.search(r'rel\s*=\s*"?[^";]*\balternate\b', parameters)
            and "application/ld+json" in parameters
        ):
            return locate(target, base).url
    return None


def _context(body: bytes, limit: int) -> bytes:
    try:
        with decode.to_utf8(io.BytesIO(body), None, limit) as file:
            text = file.read()
        if not isinstance(json.loads(text)["@context"], dict | list | str):
            raise TypeError
    except (Invalid, ValueError, LookupError, TypeError, RecursionError) as error:
        raise FetchFailure(Outcome.NOT_RDF, "It is not JSON with an @context.") from error
    return text
