"""The history of statements: in which periods each one held."""

import time as clock
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain
from typing import NamedTuple

import sqlalchemy as sa

from app import cancellation, times
from app.archive.patterns import find_keys
from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.reports import exports
from app.archive.storage import keys
from app.archive.storage.csets import REPO
from app.archive.storage.tables import change
from app.rdf import nquads
from app.rdf.pattern import Pattern

_TIMEOUT = 10  # seconds of searching, after which a page ends even if it is short
_CACHE_BYTES = 64 << 20


@dataclass
class Held:
    statement: bytes
    key: str
    intervals: list[tuple[datetime, datetime | None]] = field(default_factory=list)
    authors: Mapping[datetime, str | None] = field(default_factory=dict)
    """Those of its key's revisions, by time. A release's revisions have none."""


class Cursor(NamedTuple):
    key: str = ""
    skip: int = 0
    """How many of this key's matches were on earlier pages."""


def page(
    history: History, pattern: Pattern, start: Cursor, limit: int
) -> tuple[list[Held], Cursor | None]:
    """One page of matches, by key and then by statement, and the cursor of the next page."""
    found: list[Held] = []
    wanted = _keys(history, pattern, start.key)  # may build the index, so it is outside the timeout
    deadline = clock.monotonic() + _TIMEOUT
    first = [(start.key, _resumed(history, pattern, start.key))] if start.key else []
    rest = _by_key(history, pattern, (key for key in wanted if key != start.key))
    for key, matches in chain(first, rest):
        skip = start.skip if key == start.key else 0
        room = limit - len(found)
        found += matches[skip : skip + room]
        if len(matches) > skip + room:
            return found, Cursor(key, skip + room)
        if clock.monotonic() > deadline and key != start.key:
            return found, Cursor(key, len(matches))
    return found, None


def every(history: History, pattern: Pattern) -> Iterator[Held]:
    """All matches, in the order of `page`."""
    for _, matches in _by_key(history, pattern, _keys(history, pattern, "")):
        yield from matches


def _keys(history: History, pattern: Pattern, first: str) -> Iterable[str]:
    if only := exports.sole_key(history, pattern):
        return [only]
    return find_keys.candidates(history, pattern, first) or scan_at_time.all_keys(history, first)


def _resumed(history: History, pattern: Pattern, key: str) -> list[Held]:
    """The matches of the key at which a page begins. They are cached, as it may fill many more."""
    own = change.c.repo_id == REPO, change.c.hash == keys.hashed(key)
    written = history.execute(sa.select(sa.func.max(change.c.recorded)).where(*own)).scalar()
    cache = history.caches.named("statement histories", _CACHE_BYTES, _size)
    name = history.repo.id, history.repo.created, key, written, pattern
    return cache.get_or_make(name, lambda: next(_by_key(history, pattern, [key]))[1])


def _size(matches: list[Held]) -> int:
    return 500 + sum(len(one.statement) + 200 + 100 * len(one.intervals) for one in matches)


def _by_key(
    history: History, pattern: Pattern, wanted: Iterable[str]
) -> Iterator[tuple[str, list[Held]]]:
    for key, revisions in history.csets_in((key, times.BEGINNING, times.END) for key in wanted):
        held: dict[bytes, Held] = {}
        before: set[bytes] = set()
        authors = {one.time: one.named_author or one.author for one in revisions}
        for cset, state in zip(revisions, history.decoder.states(key, revisions), strict=True):
            cancellation.check()
            now = set(pattern.among(nquads.lines(state or b"")))
            for new in now - before:
                held.setdefault(new, Held(new, key, authors=authors)).intervals.append(
                    (cset.time, None)
                )
            for gone in before - now:
                held[gone].intervals[-1] = (held[gone].intervals[-1][0], cset.time)
            before = now
        yield key, [held[statement] for statement in sorted(held)]
