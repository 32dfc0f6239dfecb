"""Iterating over all stored revisions of a repository, even damaged ones, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.storage import csets
from app.archive.storage.chains import CorruptRevision, Cset, Kind, State, checksum
from app.archive.storage.csets import REPO, Span, same_key
from app.archive.storage.tables import cset, hmap
from app.db import dialects

_PAGE = 256
_ORDER = (cset.c.hash, cset.c.time)
_REVISIONS = dialects.by_primary_key(
    sa.select(*_ORDER, hmap.c.key)
    .outerjoin(hmap, same_key(hmap, cset))
    .where(cset.c.repo_id == REPO)
    .order_by(*_ORDER)
    .limit(_PAGE),
    cset,
)


@dataclass(slots=True)
class Step:
    hash: bytes
    key: str | None
    revision: Cset
    before: State = None
    state: State = None
    fault: str | None = None
    follows_fault: bool = False


def walk(history: History) -> Iterator[Step]:
    """Yield every revision, ordered by key hash and then by time."""
    last: Step | None = None
    while True:
        position = (last.hash, last.revision.time) if last else (b"", times.BEGINNING)
        later = dialects.after(history.connection, _ORDER, position)
        if not (page := history.execute(_REVISIONS.where(later)).all()):
            return
        groups = [list(rows) for _, rows in groupby(page, itemgetter(0))]
        spans = [Span(rows[0].hash, rows[0].time, rows[-1].time) for rows in groups]
        loaded = csets.load(history.connection, history.repo.id, spans)
        for rows in groups:
            for revision in loaded[rows[0].hash]:
                step = Step(rows[0].hash, rows[0].key, revision)
                if last and last.hash == step.hash:
                    step.before, step.follows_fault = last.state, bool(last.fault)
                _rebuild(history, step)
                yield (last := step)


def _rebuild(history: History, step: Step) -> None:
    if step.key is None:
        step.fault = "has lost its key"
        return
    try:
        step.state = history.decoder.apply(step.key, step.revision, step.before)
    except CorruptRevision as error:
        step.fault = error.fault
    else:
        if checksum(step.state) != step.revision.checksum:
            step.fault = "does not match its checksum"
    if step.fault and step.follows_fault and step.revision.kind == Kind.DELTA:
        step.fault = "builds on a damaged revision"
