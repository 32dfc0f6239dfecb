"""Producing the input for a new store: as changes to the nearest existing store, or in full.

New statements are simply added. But a single statement cannot be removed safely, because the engine
stores the numbers "01" and "1" as one, and also stores a statement only once if two keys have it.
So its whole subject is replaced, with all that any key says about it. `subject_keys.py` records
which keys describe a subject, since the archive forgets what is erased.

If a key loses statements about itself, and no other key describes it, just those predicates are
replaced.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from datetime import datetime
from itertools import chain
from pathlib import Path

import sqlalchemy as sa

from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.csets import REPO
from app.archive.storage.tables import hmap
from app.batching import batched, batches
from app.external_sort import Sorter, scratch_space
from app.query import engine, nearest_store, stores, subject_keys
from app.query.nearest_store import Base, Origin
from app.query.states import States
from app.rdf import nquads
from config import Settings

_KEYS_AT_ONCE = 500
_BLOCK_SIZE = 1 << 16


def from_nearest(
    settings: Settings, past: History, states: States, store: Path, limit: int
) -> Iterator[bytes] | None:
    """Copy the nearest store to `store`, and return the input for `engine.revise`.

    Returns None if no store is near enough.
    """
    while base := nearest_store.nearest(settings, past, states, limit):
        with ExitStack() as in_use:
            if stores.held(settings, base.store.parent.name, in_use):
                stores.copy(base.store, store)
                Origin.of(past, states).write(store)
                return replacements(past, states, store, base)
    return None


def in_full(past: History, states: States, store: Path) -> Iterator[bytes]:
    """Create the folder `store`, and yield the input for `engine.load`."""
    store.mkdir()
    Origin.of(past, states).write(store)
    count = sa.select(sa.func.count()).select_from(hmap).where(hmap.c.repo_id == REPO)
    total, done = past.execute(count).scalar_one() * len(states.parts), 0
    with subject_keys.created(store) as known:
        for part in states.parts:
            for key, state in scan_at_time.descriptions(past, part.time):
                statements = nquads.lines(state)
                if others := _other_subjects(key, statements):
                    known.add(key, others)
                yield from map(nquads.join, part.moved(statements))
                if (done := done + 1) % 1000 == 0:
                    engine.report(store, done / total / 2)


def replacements(past: History, states: States, store: Path, base: Base) -> Iterator[bytes]:
    """Yield the input for `engine.revise`, and empty blocks in between so the caller can stop."""
    with subject_keys.revised(store) as known, scratch_space() as scratch:
        sorter, subjects = Sorter(scratch), set[bytes]()
        moments = [part.time for part in states.parts]
        for key, found in _read(past, _keys(past, base.changed), [*moments, *base.since]):
            new, old, own = found[: len(moments)], found[len(moments) :], nquads.iri_term(key)
            if keys.hashed(key) in base.rewritten:  # so `old` is not what the store has
                subjects |= known.subjects(key) | {own}
                old = [[] for _ in new]
            added, lost = _differences(old, new)
            known.add(key, _other_subjects(key, [*chain(*added)]))
            if not any(known.keys(own)):
                heads = {_head(one) for one in lost if _subject(one) == own}
                sorter.extend(zip(heads))
                lost = {one for one in lost if _subject(one) != own}
                for some, kept in zip(added, new if heads else (), strict=False):
                    some.update(one for one in kept if _head(one) in heads)
            subjects.update(map(_subject, lost))
            _collect(sorter, states, map(list, added))
            yield b""
        others: set[str] = set()
        for subject in subjects:
            others.update(known.keys(subject))
            if nquads.is_iri(subject) and keys.is_valid(key := nquads.iri_of(subject)):
                others.add(key)
            yield b""
        for _, found in _read(past, others, moments):
            relevant = [[one for one in some if _subject(one) in subjects] for some in found]
            _collect(sorter, states, relevant)
            yield b""
        sorter.extend((subject + b" ",) for subject in subjects)
        yield from map(nquads.join, batches(_marked(sorter, subjects), len, _BLOCK_SIZE))


def _marked(sorter: Sorter, subjects: set[bytes]) -> Iterator[bytes]:
    """Put `#` before each line that names a subject, or subject and predicate, to replace.

    Such a line ends with a space, so it sorts just before the statements that begin with it.
    """
    for (line,) in sorter:
        if not line.endswith(b" "):
            yield line
        elif line.count(b" ") == 1 or _subject(line) not in subjects:
            yield b"#" + line


def _differences(
    old: list[list[bytes]], new: list[list[bytes]]
) -> tuple[list[set[bytes]], set[bytes]]:
    """The statements that each part gains, and those that any part loses."""
    pairs = [(set(before), set(after)) for before, after in zip(old, new, strict=True)]
    lost = set(chain.from_iterable(before - after for before, after in pairs))
    return [after - before for before, after in pairs], lost


def _collect(sorter: Sorter, states: States, by_part: Iterable[list[bytes]]) -> None:
    for part, statements in zip(states.parts, by_part, strict=True):
        for moved in part.moved(statements):
            sorter.extend(zip(moved))


def _keys(past: History, hashes: set[bytes]) -> Iterator[str]:
    query = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO)
    for batch in batched(hashes, _KEYS_AT_ONCE):
        yield from past.execute(query.where(hmap.c.hash.in_(batch))).scalars().all()


def _read(
    past: History, wanted: Iterable[str], moments: Sequence[datetime | None]
) -> Iterator[tuple[str, list[list[bytes]]]]:
    """Each key, with its statements at each of the moments. None means before all history."""
    for batch in batched(wanted, _KEYS_AT_ONCE):
        columns = [past.states(batch, time) if time else [None] * len(batch) for time in moments]
        for key, *found in zip(batch, *columns, strict=True):
            yield key, [nquads.lines(state or b"") for state in found]


def _head(statement: bytes) -> bytes:
    """The statement's subject and predicate."""
    return statement[: statement.index(b" ", statement.index(b" ") + 1) + 1]


def _subject(statement: bytes) -> bytes:
    return statement[: statement.index(b" ")]


def _other_subjects(key: str, statements: list[bytes]) -> set[bytes]:
    return set(map(_subject, statements)) - {nquads.iri_term(key)}
