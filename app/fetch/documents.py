"""Fetching a document as RDF."""

import io
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from hashlib import sha256

from app import times
from app.archive.storage.archive import Archive
from app.errors import BadDocument, Invalid, TooLarge, Unsupported
from app.fetch import alternates, contexts, observations, partial_results, sitemaps
from app.fetch.client import NO_CONTACT, Client, Reply, check_status, has_contact
from app.fetch.observations import Observation
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.transport import Answer
from app.fetch.urls import try_locate
from app.rdf import blank, decode, parse
from app.rdf import syntax as syntaxes
from app.rdf.parsers.jsonld_contexts import ContextLoader

ACCEPT = (
    "text/turtle, application/n-triples, application/n-quads, application/trig, "
    "application/rdf+xml;q=0.9, application/ld+json;q=0.8, text/n3;q=0.7, "
    "application/rdf+json;q=0.6, application/xhtml+xml;q=0.3, text/html;q=0.3, */*;q=0.1"
)
RDF_ACCEPT = re.sub(r"[^ ]*html[^ ]* ", "", ACCEPT)
_HTML_ACCEPT = "text/html, application/xhtml+xml;q=0.9, */*;q=0.1"
_NEVER_RDF = re.compile(
    r"(image|audio|video|font)/|text/css"
    r"|application/(pdf|zip|msword|vnd\.(ms-|openxml|oasis|android|rar|apple|google))"
)
_LOOKS_LIKE_RDF = re.compile(
    rb'@prefix|@base|"@context"|rdf-syntax-ns#|^(?:PREFIX |<[^<>\s]+> +<|\x1f\x8b)', re.MULTILINE
)
_VARIES = re.compile(r"(?:^|,)\s*(?:accept|negotiate|\*)\s*(?:,|$)", re.IGNORECASE)
_REFUSALS = (300, 406, 415)
_ANSWERED = (Outcome.OK, Outcome.NOT_MODIFIED)
_GROWTH = 10  # how many times larger a document may become as N-Quads

Hook = Callable[[Observation, str], None]
"""Called with each URL before it is requested. If it raises, the attempt ends."""


@dataclass(frozen=True)
class Validators:
    """The values for a conditional request to `url`."""

    url: str
    etag: str | None = None
    modified: str | None = None

    def headers(self, url: str) -> dict[str, str]:
        given = {
            "If-None-Match": self.etag,
            "If-Modified-Since": None if self.etag else self.modified,
        }
        return {name: value for name, value in given.items() if value and url == self.url}


@dataclass(frozen=True)
class Fetched:
    observation: Observation
    state: bytes | None = None
    """The graph, as the description of the final URL. Set only if the outcome is OK."""
    validators: Validators | None = None
    listed: Sequence[str] = ()
    """If the document is a sitemap, its URLs."""


def context_loader(archive: Archive, repo_id: int | None) -> ContextLoader:
    return lambda url: contexts.load(Client(archive, repo_id), url)


def fetch(client: Client, url: str, known: Validators | None = None) -> Fetched:
    """Fetch a document and store the observation. A failure is recorded there, and not raised."""
    fetched = attempt(client, url, known)
    observations.save(client.database, fetched.observation, client.repo_id)
    return fetched


def attempt(
    client: Client, url: str, known: Validators | None = None, before: Hook | None = None
) -> Fetched:
    """Fetch a document without storing the observation, for a caller with its own transaction.

    Many servers send HTML to any client that accepts it at all. So the first request accepts only
    RDF, and HTML is requested only if that fails.
    """
    first = _Attempt(client, url, known, RDF_ACCEPT, before).run()
    if not _may_have_page(first.observation):
        return first
    second = _Attempt(client, url, known, _HTML_ACCEPT, before).run()
    is_better = second.observation.outcome in _ANSWERED or first.observation.status in _REFUSALS
    kept, other = (second, first) if is_better else (first, second)
    _save_variant(client, other.observation)
    return kept


def _is_permanent(seen: Observation) -> bool:
    """Whether a failure is more than a temporary outage.

    During an outage, the few statements of an HTML page must not replace the full RDF.
    """
    if seen.outcome is Outcome.HTTP_ERROR:
        return (seen.status or 0) < 500 and seen.status not in (202, 206, 408, 429)
    return seen.outcome in (Outcome.NOT_RDF, Outcome.REDIRECT_LOOP, Outcome.BAD_URL)


def _may_have_page(seen: Observation) -> bool:
    """Whether the failure may be due to `Accept`. Most 404s are not, and need no second request."""
    if not _is_permanent(seen) or any(
        hop.status == 200 and "html" in hop.headers.get("content-type", "") for hop in seen.chain
    ):
        return False
    return seen.status in _REFUSALS or any(
        hop.status in (302, 303, 307) or _VARIES.search(hop.headers.get("vary", ""))
        for hop in seen.chain
    )


def _save_variant(client: Client, seen: Observation) -> None:
    """Store the observation of requests that did not decide the outcome."""
    observations.save(client.database, replace(seen, purpose="variant"), client.repo_id)


@dataclass
class _Attempt:
    client: Client
    url: str
    known: Validators | None
    accept: str
    before: Hook | None

    def run(self) -> Fetched:
        seen = Observation(self.url, "document")
        try:
            reply = self.get(seen)
            if (other := _alternate(reply, seen.final_url)) is None:
                return self.read(seen, reply)
            return self.follow(seen, reply, other)
        except FetchFailure as failure:
            seen.fail(failure)
            if seen.status in (403, 429) and not has_contact(self.client.settings):
                seen.error = f"{seen.error} {NO_CONTACT}"
            return Fetched(seen)

    def get(self, seen: Observation, alternate: str | None = None) -> Reply:
        def headers(url: str) -> dict[str, str]:
            if self.before:
                self.before(seen, url)
            accept = RDF_ACCEPT if alternate else self.accept
            return {"Accept": accept} | (self.known.headers(url) if self.known else {})

        return self.client.get(
            seen, headers, lambda answer: not _NEVER_RDF.match(answer.media_type), alternate
        )

    def follow(self, seen: Observation, page: Reply, alternate: str) -> Fetched:
        """Fetch the RDF that a page links to. The page's own statements are only the fallback.

        They are often just a summary.
        """
        further = replace(seen, chain=list(seen.chain))
        try:
            return self.read(further, self.get(further, alternate))
        except FetchFailure as failure:
            further.fail(failure)
        if _is_permanent(further) or further.outcome is Outcome.ROBOTS:
            with suppress(FetchFailure):
                own = self.read(seen, page)
                _save_variant(self.client, further)
                return own
        return Fetched(further)

    def read(self, seen: Observation, reply: Reply) -> Fetched:
        if reply.answer.status == 304 and self.known and self.known.headers(seen.final_url):
            seen.outcome = Outcome.NOT_MODIFIED
            return Fetched(seen, None, self.known)
        partial_results.check(reply.answer.headers if reply.answer.status < 300 else {})
        check_status(reply.answer)
        try:
            if (listed := _sitemap_entries(reply, self.client.settings.fetch_max_size)) is not None:
                return _sitemap(seen, listed)
            parsed = _parse(self.client, reply, seen.final_url)
        except Invalid as error:
            outcome = Outcome.TOO_LARGE if isinstance(error, TooLarge) else Outcome.NOT_RDF
            raise FetchFailure(outcome, str(error)) from error
        state = blank.normalise(seen.final_url, parsed.statements)
        seen.graph_hash = sha256(state).digest()
        seen.error = " ".join(parsed.warnings)[:2000] or None
        return Fetched(seen, state, _validators(seen.final_url, reply.answer))


def _alternate(reply: Reply, url: str) -> str | None:
    """The RDF alternate of a response that is not RDF. Alternates of RDF are of no interest."""
    answer = reply.answer
    is_page = "html" in answer.media_type
    if answer.status != 200 or not (is_page or reply.body is None or _is_plain(reply)):
        return None
    return alternates.find(answer.headers, url, reply.body)


def _is_plain(reply: Reply) -> bool:
    """Whether the response is neither declared as RDF nor looks like it, like CSV or most JSON."""
    with suppress(Unsupported):
        if syntaxes.by_media_type(reply.answer.media_type):
            return False
    return not _LOOKS_LIKE_RDF.search((reply.body or b"")[:4096])


def _sitemap_entries(reply: Reply, limit: int) -> list[str] | None:
    body = reply.body or b""
    if body.startswith(b"\x1f\x8b") or re.search(rb"urlset|sitemapindex", body[:4096]):
        with suppress(Invalid), decode.to_utf8(io.BytesIO(body), None, limit) as file:
            if sitemaps.is_sitemap(file):
                body = file.read()
        if sitemaps.is_sitemap(text := io.BytesIO(body)):
            return [url for _, url in sitemaps.entries(text)]
    return None


def _sitemap(seen: Observation, entries: list[str]) -> Fetched:
    usable = [location.url for entry in entries if (location := try_locate(entry))]
    message = f"This is a sitemap of {len(usable):,} URLs, which a crawl can have on its list."
    if unusable := len(entries) - len(usable):
        message += f" {unusable:,} more entries are not http or https URLs."
    seen.fail(FetchFailure(Outcome.SITEMAP, message))
    return Fetched(seen, listed=usable)


def _parse(client: Client, reply: Reply, url: str) -> parse.Parsed:
    """Parse a response strictly, then by guessing its syntax, and then leniently.

    Servers often declare the wrong type, and the Web has many slightly invalid IRIs.
    """
    if reply.body is None:
        raise Unsupported(f"The answer is {reply.answer.media_type[:100]}, which holds no RDF.")
    declared = None
    with suppress(Unsupported):
        declared = syntaxes.by_media_type(reply.answer.media_type)
    settings = client.settings
    limit = settings.fetch_max_size
    document = parse.Document(
        io.BytesIO(), declared, base=url, max_bytes=limit, contexts=partial(contexts.load, client)
    )
    attempts = [document, replace(document, syntax=None)]
    attempts += [replace(one, lenient=True) for one in attempts]
    # Some servers add a charset to everything, so it is tried only if UTF-8 fails.
    if reply.answer.charset:
        attempts += [replace(one, charset=reply.answer.charset) for one in attempts[2:]]
    failures = []
    for attempt in attempts:
        try:
            parsed = parse.read(
                replace(attempt, stream=io.BytesIO(reply.body)),
                min(_GROWTH * limit, settings.max_description),
            )
        except (BadDocument, Unsupported) as error:
            failures.append(error)
            continue
        if parsed.doubt:
            raise BadDocument(parsed.doubt)
        if parsed.statements or attempt.syntax not in (None, syntaxes.RDFA):
            return parsed
        failures.append(BadDocument("The answer is empty, and does not claim to be RDF."))
    raise failures[0]


def _validators(url: str, answer: Answer) -> Validators:
    etag, modified = answer.headers.get("etag", ""), answer.headers.get("last-modified", "")
    try:
        # An edit later in the same second would have the same date (RFC 9110, section 8.8.2.2).
        age = times.parse_time(answer.headers.get("date", "")) - times.parse_time(modified)
    except Invalid:
        age = timedelta()
    usable = re.fullmatch(r"[ -~]{1,500}", etag)
    return Validators(
        url, etag if usable else None, modified if age > timedelta(seconds=1) else None
    )
