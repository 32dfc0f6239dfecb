"""Writing one resource: pushing a description, deleting it, erasing a revision."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

from app import times
from app.archive import keys
from app.archive.repos import Repository
from app.archive.store import Archive
from app.archive.tables import MAX_MESSAGE
from app.archive.timeline import Outcome
from app.archive.writer import check_time, writing
from app.errors import Invalid
from app.rdf import blank, parse
from app.text import one_line


@dataclass(frozen=True)
class Receipt:
    time: datetime
    outcome: Outcome


def clean_message(message: str | None) -> str | None:
    return one_line(message or "", "The message", MAX_MESSAGE) or None


def based_on(key: str, document: parse.Document) -> parse.Document:
    """The document, with its relative IRIs resolving against `key` unless it has another base."""
    if parse.is_iri(keys.check(key)) and document.base is None:
        return replace(document, base=key)
    return document


def push(
    archive: Archive,
    repo: Repository,
    key: str,
    statements: Iterable[bytes],
    time: datetime | None = None,
    message: str | None = None,
    *,
    update: bool = False,
) -> Receipt:
    """Store that `statements` were the whole description of `key` at `time`, or are now."""
    check_time(time)
    message = clean_message(message)
    state = blank.normalise(keys.check(key), statements)
    with writing(archive, repo) as writer:
        time = time or writer.now
        return Receipt(time, *writer.record(time, [(key, state)], message, replace=update))


def delete(
    archive: Archive,
    repo: Repository,
    key: str,
    time: datetime | None = None,
    message: str | None = None,
) -> Receipt:
    """Store that `key` had no description from `time` on. Its history stays."""
    message = clean_message(message)
    with writing(archive, repo) as writer:
        writer.history.position(key)
        time = time or writer.now
        return Receipt(time, *writer.record(time, [(key, None)], message))


def erase(
    archive: Archive, repo: Repository, key: str, time: datetime, until: datetime | None = None
) -> Receipt:
    """Remove the revision at `time` for good, or else the only one from then to `until`."""
    with writing(archive, repo) as writer:
        writer.history.position(key)
        found = [cset.time for cset in writer.history.revisions(key, time, until or time, limit=2)]
        if not found:
            raise Invalid(f"{key} has no revision at exactly {times.iso(time)}. See its TimeMap.")
        if found[0] != time and len(found) > 1:
            raise Invalid(f"{key} has several revisions in that second. Give the fraction too.")
        return Receipt(found[0], writer.erase(key, found[0]))
