"""Writing out a store of states: as changes to the nearest store there is, or else in full.

The unit of change is a subject, with all that any key says about it. Removing single statements
would be wrong: the engine holds "01" and "1" as one, and also a statement that two keys share.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import sqlalchemy as sa

from app.archive import keys
from app.archive.csets import REPO
from app.archive.history import History
from app.archive.sorting import Sorter, batches, scratch_space
from app.archive.tables import hmap
from app.query import engine, holders, origins, stores
from app.query.holders import Holders
from app.query.origins import Origin
from app.query.states import Part, States
from app.rdf import nquads
from config import Settings

_KEYS_AT_ONCE = 500
_BLOCK_SIZE = 1 << 16


def from_nearest(
    settings: Settings, past: History, states: States, store: Path, limit: int
) -> Iterator[bytes] | None:
    """Copy a store to `store`, and give what `engine.revise` takes. None if none is near enough."""
    while base := origins.nearest(settings, past, states, limit):
        with ExitStack() as in_use:
            if stores.held(settings, base.store.parent.name, in_use):
                stores.copy(base.store, store)
                Origin.of(past, states).write(store)
                return _replacements(past, states, store, base.changed)
    return None


def in_full(past: History, states: States, store: Path) -> Iterator[bytes]:
    """What `engine.load` takes."""
    store.mkdir()
    Origin.of(past, states).write(store)
    count = sa.select(sa.func.count()).select_from(hmap).where(hmap.c.repo_id == REPO)
    total, done = past.execute(count).scalar_one() * len(states.parts), 0
    with holders.created(store) as known:
        for part in states.parts:
            for key, state in past.descriptions(part.time):
                statements = nquads.lines(state)
                if others := _other_subjects(key, statements):
                    known.add(key, others)
                yield from map(nquads.join, part.moved(statements))
                if (done := done + 1) % 1000 == 0:
                    engine.report(store, done / total / 2)


def _replacements(
    past: History, states: States, store: Path, hashes: set[bytes]
) -> Iterator[bytes]:
    """Empty blocks let the caller stop."""
    with holders.revised(store) as known, scratch_space() as scratch:
        sorter, subjects, changed = Sorter(scratch), set[bytes](), set(_keys(past, hashes))
        for key, said in _read(past, states, changed):
            subjects |= _note(known, key, [one for _, statements in said for one in statements])
            _collect(sorter, said)
            yield b""
        others: set[str] = set()
        for subject in subjects:
            others.update(known.keys(subject))
            if nquads.is_iri(subject) and (key := nquads.iri_of(subject)) not in changed:
                others.update([key] * keys.is_valid(key))
            yield b""
        for _, said in _read(past, states, others - changed):
            _collect(
                sorter, [(p, [s for s in some if _subject(s) in subjects]) for p, some in said]
            )
            yield b""
        # A subject sorts just before its statements.
        sorter.extend((subject + b" ",) for subject in subjects)
        lines = (b"#" + line if line.endswith(b" ") else line for (line,) in sorter)
        yield from map(nquads.join, batches(lines, len, _BLOCK_SIZE))


def _note(known: Holders, key: str, statements: list[bytes]) -> set[bytes]:
    """Returns the subjects that the key spoke of, or does now."""
    old, new = known.subjects(key), _other_subjects(key, statements)
    if old != new:
        known.replace(key, new)
    return old | new | {nquads.iri_term(key)}


def _collect(sorter: Sorter, said: list[tuple[Part, list[bytes]]]) -> None:
    for part, statements in said:
        for moved in part.moved(statements):
            sorter.extend(zip(moved))


def _keys(past: History, hashes: set[bytes]) -> Iterator[str]:
    query = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO)
    for batch in batches(hashes, lambda _: 1, _KEYS_AT_ONCE):
        yield from past.execute(query.where(hmap.c.hash.in_(batch))).scalars().all()


def _read(
    past: History, states: States, wanted: Iterable[str]
) -> Iterator[tuple[str, list[tuple[Part, list[bytes]]]]]:
    """Each key, with its statements at the time of each part."""
    for batch in batches(wanted, lambda _: 1, _KEYS_AT_ONCE):
        columns = [past.states(batch, part.time) for part in states.parts]
        for key, *found in zip(batch, *columns, strict=True):
            lines = (nquads.lines(state or b"") for state in found)
            yield key, list(zip(states.parts, lines, strict=True))


def _subject(statement: bytes) -> bytes:
    return statement[: statement.index(b" ")]


def _other_subjects(key: str, statements: list[bytes]) -> set[bytes]:
    return set(map(_subject, statements)) - {nquads.iri_term(key)}
