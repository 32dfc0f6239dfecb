"""Queries for browsing a repository. Each reads little, however large the repository is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.read.history import History, Memento, keys_in_order
from app.archive.reports import exports, log_and_stats
from app.archive.split.rules import document_of
from app.archive.storage import csets, keys
from app.archive.storage.chains import Cset
from app.archive.storage.csets import REPO, near, nearest, same_key
from app.archive.storage.tables import cset, hmap
from app.batching import batched
from app.rdf import labels, nquads

# How much likelier we assume it is that the wanted keys are adjacent than evenly spread.
_CLUSTERING = 1000
_STEP = 100
_MAX_REVISIONS_BACK = 3000
_MAX_BYTES_BACK = 64 << 20


class Archived(NamedTuple):
    key: str
    label: str | None
    last: datetime | None = None
    """If it has been deleted, the time of its last memento."""


def look_up(
    history: History, iris: Iterable[str], time: datetime, languages: Sequence[str]
) -> dict[str, Archived]:
    """The IRIs that are described at `time`, under their own key or that of their document."""
    wanted: dict[str, list[str]] = {}
    for iri in dict.fromkeys(iris):
        for key in dict.fromkeys([iri, iri.partition("#")[0]]):
            wanted.setdefault(key, []).append(iri)
    found: dict[str, Archived] = {}
    title_of = labels.title_of if history.has_records else labels.label_of
    for batch in batched(wanted, 500):
        for key, state in zip(batch, history.states(batch, time), strict=True):
            for iri in wanted[key] if state is not None else ():
                if iri == key or iri not in found:
                    name_of = title_of if iri == key else labels.label_of
                    found[iri] = Archived(key, name_of(iri, state or b"", languages))
    return found


def look_up_deleted(
    history: History, iris: Iterable[str], time: datetime, languages: Sequence[str]
) -> dict[str, Archived]:
    """Given IRIs that have no description at `time`, find those that had one earlier."""
    wanted = defaultdict(list)
    for iri in filter(keys.is_valid, iris):
        for key in {iri, document_of(iri) if history.has_records else iri}:
            wanted[key].append(iri)
    hashes = [*map(keys.hashed, wanted)]
    last = nearest(near.c.time, near.c.time <= time, near.c.checksum.is_not(None), latest=True)
    by_time: dict[datetime, list[str]] = defaultdict(list)
    for batch in batched(hashes, 500):
        own = hmap.c.repo_id == REPO, hmap.c.hash.in_(batch)
        for key, moment in history.execute(sa.select(hmap.c.key, last).where(*own)):
            if moment:
                by_time[moment] += wanted[key]
    return {
        iri: found._replace(last=moment)
        for moment in sorted(by_time)  # of a fragment's key and its document, the later one counts
        for iri, found in look_up(history, by_time[moment], moment, languages).items()
    }


def labels_of(
    history: History, names: Iterable[str], time: datetime, languages: Sequence[str]
) -> dict[str, Archived]:
    """Look up the names. A deleted resource gets the last label that it had."""
    wanted = list(names)
    found = look_up(history, wanted, time, languages)
    return found | look_up_deleted(history, set(wanted) - found.keys(), time, languages)


def resources(
    history: History, time: datetime, containing: str, after: str, limit: int
) -> list[str]:
    is_sparse = _is_sparse(history, log_and_stats.totals(history, time).resources)
    among = exports.touched(None, time) if is_sparse else None
    return history.keys(time, limit=limit, after=after, containing=containing, among=among)


def _is_sparse(history: History, revisions: int) -> bool:
    """Whether selecting this many revisions by time is faster than scanning keys to fill a page."""
    return revisions**2 < _CLUSTERING * log_and_stats.totals(history).created


def latest_revisions(
    history: History, limit: int, until: datetime = times.END
) -> list[tuple[str, Cset]]:
    key = sa.select(hmap.c.key).where(same_key(hmap, cset)).scalar_subquery()
    query = sa.select(key, *csets.COLUMNS).where(cset.c.repo_id == REPO, cset.c.time <= until)
    rows = history.execute(query.order_by(cset.c.time.desc()).limit(limit))
    return [(name, Cset(*facts)) for name, *facts in rows]


def revisions_between(history: History, start: datetime, end: datetime) -> int:
    before, after = log_and_stats.totals(history, start), log_and_stats.totals(history, end)
    return abs(after.resources - before.resources)


def keys_changed(
    history: History, start: datetime, end: datetime, after: str, limit: int
) -> list[str]:
    start, end = sorted((start, end))
    if _is_sparse(history, revisions_between(history, start, end)):
        query = keys_in_order(after, exports.touched(start, end))
    else:
        next_revision = nearest(near.c.time, near.c.time > start, latest=False)
        query = keys_in_order(after).where(next_revision <= end)
    return list(history.execute(query.limit(limit)).scalars())


@dataclass(frozen=True)
class Ages:
    since: dict[bytes, datetime]
    """For each statement, the time since which it has held without interruption."""
    horizon: datetime | None
    """If set, the search stopped here, and the statements not in `since` are at least this old."""


def ages(history: History, memento: Memento, statements: Iterable[bytes]) -> Ages:
    key, oldest = memento.position.key, memento.revision.time
    pending = set(statements)
    since: dict[bytes, datetime] = {}
    revisions = size = 0
    while pending and oldest != memento.position.first:
        if revisions >= _MAX_REVISIONS_BACK or size >= _MAX_BYTES_BACK:
            return Ages(since, oldest)
        step = max(1, min(_STEP, _MAX_BYTES_BACK // 8 // (len(memento.state or b"") + 1)))
        window = history.revisions(key, until=oldest - times.TICK, limit=step, newest_first=True)
        start = history.position(key, window[-1].time).chain_start or times.BEGINNING
        _, chain = next(history.csets_in([(key, start, window[0].time)]))
        held = []
        for revision, state in zip(chain, history.decoder.states(key, chain), strict=True):
            held.append((revision.time, pending.intersection(nquads.lines(state or b""))))
            size += len(state or b"")
        revisions += len(chain)
        for time, present in reversed(held):
            since |= dict.fromkeys(pending - present, oldest)
            pending &= present
            oldest = time
    return Ages(since | dict.fromkeys(pending, oldest), None)
