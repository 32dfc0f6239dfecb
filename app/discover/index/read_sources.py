"""Reading the statements of sources from the archive.

The index keeps no copy of the statements, since a copy would be most of its size. Only a source
that is too large to read again for each of its subjects has one, in the table `fact`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import repo
from app.batching import batched
from app.discover.index import deflate, extraction, ids
from app.discover.index.authority import Claim
from app.discover.index.sources import fingerprint_of
from app.discover.index.state import IS_PUBLIC
from app.discover.index.tables import fact, rows_in, source
from app.errors import Corrupt
from app.rdf import nquads

_SMALL = 16 << 10  # bytes; in a smaller state, no literal is long enough to need cutting


def states(
    archive: Archive,
    connection: sa.Connection,
    wanted: Iterable[tuple[int, str]],
    time: datetime = times.END,
) -> Iterator[tuple[repos.Repository, str, bytes]]:
    """Read the state of each (repository id, key) in `wanted`. A damaged one reads as empty."""
    by_repo = defaultdict(list)
    for repo_id, key in dict.fromkeys(wanted):
        by_repo[repo_id].append(key)
    for one in (
        repos.including_deleted(connection, repo.c.id.in_(by_repo), IS_PUBLIC) if by_repo else ()
    ):
        history = History(archive, connection, one)
        for names in batched(by_repo[one.id], 500):
            try:
                found = list(history.states(names, time))
            except Corrupt:
                found = [_unless_damaged(history, key, time) for key in names]
            yield from ((one, key, state or b"") for key, state in zip(names, found, strict=True))


def _unless_damaged(history: History, key: str, time: datetime) -> bytes | None:
    try:
        return history.state(key, time)
    except Corrupt:
        return None


def is_as_fetched(fingerprint: int | None, state: bytes) -> bool:
    """Whether `state` is still the one that Everwas fetched. True if the source was not fetched.

    A push over a fetched document has no authority, even before the index has seen that push.
    """
    return fingerprint is None or fingerprint == fingerprint_of(sha256(state).digest())


def facts(
    archive: Archive, connection: sa.Connection, claims: Collection[tuple[int, Claim]]
) -> dict[tuple[int, int], list[extraction.Quad]]:
    """What each source says about the term that it claims, by (term, source id).

    It is cut to as much as search needs.
    """
    found: dict[tuple[int, int], list[extraction.Quad]] = {}
    large = {(term, one.source_id) for term, one in claims if one.is_large}
    terms = {term for term, _ in large}
    for term, number, data in rows_in(connection, sa.select(fact), fact.c.term, terms):
        if (term, number) in large:
            found[term, number] = extraction.quads_of(deflate.unpack(data))
    small = {(one.repo_id, one.key): one for _, one in claims if not one.is_large}
    for target, key, state in states(archive, connection, small):
        claim, quads = small[target.id, key], extraction.quads_of(state)
        if not quads or not is_as_fetched(claim.fetched, state):
            continue
        if len(state) < _SMALL and quads[0][0] == quads[-1][0]:
            about = {quads[0][0]: quads}
        else:
            about = {s: extraction.quads_of(text) for s, text in extraction.facts(quads).items()}
        found |= {(ids.of(nquads.iri_of(s)), claim.source_id): own for s, own in about.items()}
    return found


def subjects_if_fetched(archive: Archive, connection: sa.Connection, number: int) -> set[bytes]:
    query = sa.select(source).where(source.c.id == number, source.c.fetched.is_not(None))
    return {
        quad[0]
        for row in connection.execute(query).all()
        for _, _, state in states(archive, connection, [(row.repo_id, row.key)])
        for quad in extraction.quads_of(state if is_as_fetched(row.fetched, state) else b"")
        if extraction.is_named(quad[0])
    }
