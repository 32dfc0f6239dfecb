"""Fetching a document as RDF."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from hashlib import sha256

from app import times
from app.archive.store import Archive
from app.errors import BadDocument, Invalid, TooLarge, Unsupported
from app.fetch import contexts, observations
from app.fetch.client import Client, Reply, check_status
from app.fetch.observations import Observation
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.transport import Answer
from app.rdf import blank, parse
from app.rdf import syntax as syntaxes
from app.rdf.jsonld import ContextLoader

ACCEPT = (
    "text/turtle, application/n-triples, application/n-quads, application/trig, "
    "application/rdf+xml;q=0.9, application/ld+json;q=0.8, text/n3;q=0.7, "
    "application/rdf+json;q=0.6, application/xhtml+xml;q=0.3, text/html;q=0.3, */*;q=0.1"
)
_NEVER_RDF = re.compile(r"(image|audio|video|font)/|application/(pdf|zip|msword|vnd\.)|text/css")
_GROWTH = 10  # from the bytes of a document to those of its N-Quads


@dataclass(frozen=True)
class Validators:
    """What lets the server at `url` say that nothing has changed."""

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
    """The graph, as the description of the final URL. Only if the outcome is OK."""
    validators: Validators | None = None


def context_loader(archive: Archive, repo_id: int | None) -> ContextLoader:
    return lambda url: contexts.load(Client(archive, repo_id), url)


def fetch(client: Client, url: str, known: Validators | None = None) -> Fetched:
    """Never fails: the observation, which is stored, says what went wrong."""
    fetched = attempt(client, url, known)
    observations.save(client.database, fetched.observation, client.repo_id)
    return fetched


def attempt(client: Client, url: str, known: Validators | None = None) -> Fetched:
    """Like `fetch`, for a caller that stores the observation in a transaction of its own."""
    seen = Observation(url, "document")
    try:
        return _read(client, seen, known)
    except FetchFailure as failure:
        seen.fail(failure)
        return Fetched(seen)


def _read(client: Client, seen: Observation, known: Validators | None) -> Fetched:
    def headers(url: str) -> dict[str, str]:
        return {"Accept": ACCEPT} | (known.headers(url) if known else {})

    reply = client.get(seen, headers, lambda answer: not _NEVER_RDF.match(answer.media_type))
    if reply.answer.status == 304 and known and known.headers(seen.final_url):
        seen.outcome = Outcome.NOT_MODIFIED
        return Fetched(seen, None, known)
    check_status(reply.answer)
    try:
        parsed = _parse(client, reply, seen.final_url)
    except Invalid as error:
        outcome = Outcome.TOO_LARGE if isinstance(error, TooLarge) else Outcome.NOT_RDF
        raise FetchFailure(outcome, str(error)) from error
    state = blank.normalise(seen.final_url, parsed.statements)
    seen.graph_hash, seen.error = sha256(state).digest(), " ".join(parsed.warnings)[:2000] or None
    return Fetched(seen, state, _validators(seen.final_url, reply.answer))


def _parse(client: Client, reply: Reply, url: str) -> parse.Parsed:
    """Servers often name the wrong type, and the Web has many slightly invalid IRIs."""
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
    # A charset that the server adds to everything is tried only where UTF-8 makes no sense.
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
