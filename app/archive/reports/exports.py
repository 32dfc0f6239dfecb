"""Exporting a whole repository at one time, and the difference between two times."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from hashlib import sha256
from itertools import groupby
from operator import itemgetter
from typing import IO

import sqlalchemy as sa

from app import cancellation, times
from app.archive.patterns import find_keys
from app.archive.read import amendments, scan_at_time
from app.archive.read.history import History, reading
from app.archive.repositories.repos import Repository
from app.archive.storage import keys, shape_flags
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO, TIME, near, nearest
from app.archive.storage.shape_flags import ShapeFlag, may_overlap
from app.archive.storage.tables import cset, hmap
from app.batching import batched, batches
from app.errors import NotFound
from app.external_sort import Sorter, scratch_space
from app.rdf import nquads, serialize
from app.rdf.patch import Patch
from app.rdf.pattern import ANY, Pattern
from app.rdf.syntax import Syntax

_BLOCK_SIZE = 1 << 20
_KEYS_AT_ONCE = 500
_FEW_REVISIONS = 100  # Reading this many is faster than querying the pattern index.
_MAX_LOOKUPS = 200_000  # changed statements. For more, both whole states are compared


def sole_key(history: History, pattern: Pattern) -> str | None:
    """The only key that can hold matches of the pattern, or None if that is not certain.

    The rule `document` is not enough: a blank node that two documents share is filed under one.
    """
    if nquads.is_iri(pattern.subject) and not history.ledger().traits & ShapeFlag.OTHER_SUBJECT:
        meant = [key for key in map(nquads.iri_of, pattern.subjects) if keys.is_valid(key)]
        if len(meant) > 1:
            meant = [key for key in meant if history.find(key)] or meant[:1]
        return meant[0] if len(meant) == 1 else None
    return None


def export(
    history: History,
    time: datetime,
    syntax: Syntax,
    output: IO[bytes],
    pattern: Pattern = ANY,
    graph: bytes | None = None,
    *,
    as_triples: bool = False,
) -> None:
    """Write the union of all descriptions at `time`, each statement once.

    With `graph`, only the statements that have this fourth term. `as_triples` leaves that term out.
    """
    blocks: Iterable[bytes]
    if key := sole_key(history, pattern):
        blocks = [pattern.within(history.state(key, time) or b"")]
    elif _has_other_subjects(history, time, pattern):
        statements = (statement for statement, _ in _merged(history, pattern, time))
        blocks = map(nquads.join, batches(statements, len, _BLOCK_SIZE))
    else:
        states = (pattern.within(state) for state in _states(history, pattern, time))
        blocks = map(b"".join, batches(states, len, _BLOCK_SIZE))
    if graph is not None:
        blocks = filter(None, (_in_graph(block, graph) for block in blocks))
    serialize.write(serialize.triples(blocks) if as_triples else blocks, syntax, output)


def _has_other_subjects(history: History, time: datetime, pattern: Pattern) -> bool:
    """Whether statements must be sorted, since several keys may have the same one.

    For a whole state the ledger's flag is not enough. A later write can set it, and the order of a
    dump must depend on nothing but that state, or its checksum would change.
    """
    if not history.ledger().traits & ShapeFlag.OTHER_SUBJECT:
        return False
    found = (shape_flags.of(*one) for one in scan_at_time.descriptions(history, time))
    return bool(pattern) or any(flags & ShapeFlag.OTHER_SUBJECT for flags in found)


def _in_graph(block: bytes, graph: bytes) -> bytes:
    lines = nquads.lines(block)
    return nquads.join(one for one in lines if graph in one and nquads.terms(one)[3] == graph)


def diff(
    history: History,
    start: datetime,
    end: datetime,
    key: str | None = None,
    pattern: Pattern = ANY,
) -> Iterator[Patch]:
    """Patches that together turn the state at `start` into that at `end`, in any order.

    The ledger's `traits` decide how much is read. While each statement's subject or graph is its
    key, only the keys that changed are read. Otherwise two keys may share a statement, so this also
    reads the keys that the pattern index names for the changed statements. Beyond `_MAX_LOOKUPS`
    changed statements, it compares both whole states.
    """
    if key is not None:
        key = history.key_for(key, max(start, end))
        history.position(key)  # raises for an unknown key now, even if the result is never iterated
    return _diff(history, start, end, key, pattern)


def _diff(
    history: History, start: datetime, end: datetime, key: str | None, pattern: Pattern
) -> Iterator[Patch]:
    if only := key or sole_key(history, pattern):
        names: Iterable[str] = [only]
    else:
        names = _changed_and_matching(history, pattern, min(start, end), max(start, end))
    by_key = (
        (name, Patch(pattern.among(patch.removed), pattern.among(patch.added)))
        for name, patch in patches(history, names, start, end)
    )
    if only or not may_overlap(history.ledger().traits):
        yield from (patch for _, patch in by_key)
        return
    differing = _net_changes(history, pattern, by_key, start, end)
    for batch in batches(differing, lambda pair: len(pair[0]), _BLOCK_SIZE):
        yield Patch(*([s for s, held in batch if side in held] for side in (0, 1)))


def _changed_and_matching(
    history: History, pattern: Pattern, start: datetime, end: datetime
) -> Iterator[str]:
    """Yield the keys in which a match was added or removed, in order, and perhaps some others."""
    revised = touched(start, end)
    is_worth_it = pattern and history.execute(revised.offset(_FEW_REVISIONS).limit(1)).first()
    if not is_worth_it or (found := find_keys.candidates(history, pattern)) is None:
        yield from changed_keys(history, start, end)
        return
    query = sa.select(hmap.c.hash).where(
        hmap.c.repo_id == REPO,
        hmap.c.hash.in_(sa.bindparam("hashes", expanding=True)),
        nearest(near.c.time, near.c.time <= TIME, latest=True)
        > sa.literal(start, near.c.time.type),
    )
    for batch in batched(found, _KEYS_AT_ONCE):
        cancellation.check()
        hashes = list(map(keys.hashed, batch))
        changed = set(history.execute(query, hashes=hashes, at=end).scalars())
        yield from (key for key, one in zip(batch, hashes, strict=True) if one in changed)


def _net_changes(
    history: History,
    pattern: Pattern,
    by_key: Iterable[tuple[str, Patch]],
    start: datetime,
    end: datetime,
) -> Iterator[tuple[bytes, set[int]]]:
    """Yield, in order, each statement that holds only at `start` (0) or only at `end` (1).

    A statement that one key lost or gained is not a change if another key did the opposite, or held
    it at both times. The pattern index says which keys could have held it.
    """
    with scratch_space() as scratch:
        sorter = Sorter(scratch)

        def one_sided() -> Iterator[tuple[bytes, set[int], set[str]]]:
            for statement, group in groupby(sorter, itemgetter(0)):
                cancellation.check()
                records = list(group)
                if len(sides := {side[0] for _, side, _ in records}) == 1:
                    yield statement, sides, {name.decode() for _, _, name in records}

        for key, patch in by_key:
            for side, statements in ((b"\0", patch.removed), (b"\1", patch.added)):
                sorter.extend((one, side, key.encode()) for one in statements)
            if sorter.count > _MAX_LOOKUPS:
                others = None
                break
        else:
            asked = ((statement, names) for statement, _, names in one_sided())
            others = find_keys.other_holders(history, asked) if sorter.count else set()
        if others is None:
            yield from (one for one in _merged(history, pattern, start, end) if len(one[1]) == 1)
            return
        changed = {sha256(statement).digest() for statement, _, _ in one_sided()}
        for _, before, after in _state_pairs(history, sorted(others), start, end):
            for statement in set(nquads.lines(before)).intersection(nquads.lines(after)):
                changed.discard(sha256(statement).digest())
        yield from ((s, sides) for s, sides, _ in one_sided() if sha256(s).digest() in changed)


def _state_pairs(
    history: History, wanted: Iterable[str], start: datetime, end: datetime
) -> Iterator[tuple[str, bytes, bytes]]:
    """Yield each key with its states at `start` and at `end`, which are empty if it has none."""
    for batch in batched(wanted, _KEYS_AT_ONCE):
        pairs = zip(batch, history.states(batch, start), history.states(batch, end), strict=True)
        for key, before, after in pairs:
            yield key, before or b"", after or b""


def changed_keys(history: History, start: datetime, end: datetime) -> Iterator[str]:
    """Yield the keys with a revision after `start` and up to `end`, sorted by their UTF-8 bytes."""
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
    for key, before, after in _state_pairs(history, wanted, start, end):
        yield key, Patch.between(before, after)


def _states(history: History, pattern: Pattern, time: datetime) -> Iterator[bytes]:
    """The descriptions that have a match, and perhaps some others, in the order of their keys."""
    among = find_keys.candidates(history, pattern)
    return (state for _, state in scan_at_time.descriptions(history, time, among))


def _merged(
    history: History, pattern: Pattern, *moments: datetime
) -> Iterator[tuple[bytes, set[int]]]:
    """Yield, in order, each statement that holds at any of the moments, and at which of them."""
    with scratch_space() as scratch:
        sorter = Sorter(scratch)
        for number, time in enumerate(moments):
            mark = bytes([number])
            for state in _states(history, pattern, time):
                sorter.extend((one, mark) for one in pattern.among(nquads.lines(state)))
        for count, (statement, records) in enumerate(groupby(sorter, itemgetter(0))):
            if count % _KEYS_AT_ONCE == 0:
                cancellation.check()
            yield statement, {mark[0] for _, mark in records}


def description(archive: Archive, repo: Repository, key: str, time: datetime) -> bytes:
    """One key's statements at a time. Raises `NotFound`, with the reason, if it had none."""
    with reading(archive, repo) as history:
        key = history.key_for(key, time)
        with amendments.explaining(history, key):
            memento = history.memento(key, time)
    if memento.state is None:
        raise NotFound(f"{key} was deleted at {times.iso(memento.revision.time)}.")
    return memento.state
