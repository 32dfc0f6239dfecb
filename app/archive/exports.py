"""A whole repository at one time, and the difference between two times."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import IO

import sqlalchemy as sa

from app import cancellation
from app.archive import keys
from app.archive.csets import REPO
from app.archive.history import History
from app.archive.sorting import Sorter, batches, scratch_space
from app.archive.tables import cset, hmap
from app.archive.traits import Trait, may_overlap
from app.rdf import nquads, serialize
from app.rdf.patch import Patch
from app.rdf.pattern import ANY, Pattern
from app.rdf.syntax import Syntax

_BLOCK_SIZE = 1 << 20
_KEYS_AT_ONCE = 500


def sole_key(history: History, pattern: Pattern) -> str | None:
    """The one key that can hold what matches, where that is certain."""
    if nquads.is_iri(pattern.subject) and not history.ledger().traits & Trait.OTHER_SUBJECT:
        meant = [key for key in map(nquads.iri_of, pattern.subjects) if keys.is_valid(key)]
        if len(meant) > 1:
            meant = [key for key in meant if history.find(key)] or meant[:1]
        return meant[0] if len(meant) == 1 else None
    return None


def export(
    history: History, time: datetime, syntax: Syntax, output: IO[bytes], pattern: Pattern = ANY
) -> None:
    """Write the union of all descriptions at `time`, each statement once."""
    blocks: Iterable[bytes]
    if key := sole_key(history, pattern):
        blocks = [pattern.within(history.state(key, time) or b"")]
    elif history.ledger().traits & Trait.OTHER_SUBJECT:
        statements = (statement for statement, _ in _merged(history, pattern, time))
        blocks = map(nquads.join, batches(statements, len, _BLOCK_SIZE))
    else:
        states = (pattern.within(state) for _, state in history.descriptions(time))
        blocks = map(b"".join, batches(states, len, _BLOCK_SIZE))
    serialize.write(blocks, syntax, output)


def diff(
    history: History,
    start: datetime,
    end: datetime,
    key: str | None = None,
    pattern: Pattern = ANY,
) -> Iterator[Patch]:
    """Patches that together turn the state at `start` into that at `end`, in any order."""
    if key is not None:
        history.position(key)  # at once, also if nobody asks for the patches
    return _diff(history, start, end, key, pattern)


def _diff(
    history: History, start: datetime, end: datetime, key: str | None, pattern: Pattern
) -> Iterator[Patch]:
    if only := key or sole_key(history, pattern):
        names: Iterable[str] = [only]
    elif may_overlap(history.ledger().traits):
        # A statement that one key dropped may still be held by another, so all must be compared.
        differing = (pair for pair in _merged(history, pattern, start, end) if len(pair[1]) == 1)
        for batch in batches(differing, lambda pair: len(pair[0]), _BLOCK_SIZE):
            yield Patch(*([s for s, held in batch if side in held] for side in (0, 1)))
        return
    else:
        names = changed_keys(history, min(start, end), max(start, end))
    for _, patch in patches(history, names, start, end):
        yield Patch(pattern.among(patch.removed), pattern.among(patch.added))


def changed_keys(history: History, start: datetime, end: datetime) -> Iterator[str]:
    """In the order of their UTF-8 bytes."""
    with scratch_space() as scratch:
        changed = hmap.c.hash.in_(touched(start, end))
        query = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO, changed)
        found = history.execute(query.execution_options(yield_per=_KEYS_AT_ONCE)).scalars()
        in_order = Sorter(scratch)
        in_order.extend((key.encode(),) for key in found)
        yield from (name.decode() for (name,) in in_order)


def touched(start: datetime | None, end: datetime) -> sa.Select[bytes]:
    """The hashes of the keys with a revision after `start` and up to `end`."""
    query = sa.select(cset.c.hash).where(cset.c.repo_id == REPO, cset.c.time <= end)
    return query if start is None else query.where(cset.c.time > start)


def patches(
    history: History, wanted: Iterable[str], start: datetime, end: datetime
) -> Iterator[tuple[str, Patch]]:
    for batch in batches(wanted, lambda key: 1, _KEYS_AT_ONCE):
        pairs = zip(batch, history.states(batch, start), history.states(batch, end), strict=True)
        for key, before, after in pairs:
            yield key, Patch.between(before or b"", after or b"")


def _merged(
    history: History, pattern: Pattern, *moments: datetime
) -> Iterator[tuple[bytes, set[int]]]:
    """In order, each statement that holds at any of the moments, and at which of them."""
    with scratch_space() as scratch:
        sorter = Sorter(scratch)
        for number, time in enumerate(moments):
            mark = bytes([number])
            for _, state in history.descriptions(time):
                sorter.extend((one, mark) for one in pattern.among(nquads.lines(state)))
        for count, (statement, records) in enumerate(groupby(sorter, itemgetter(0))):
            if count % _KEYS_AT_ONCE == 0:
                cancellation.check()
            yield statement, {mark[0] for _, mark in records}
