"""Reading a repository's history: mementos, states, revisions and keys."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import sqlalchemy as sa

from app import cancellation, times
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.split import rules
from app.archive.split.rules import By
from app.archive.storage import csets, keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import CorruptRevision, Cset, Decoder, State
from app.archive.storage.csets import REPO, TIME, Span, near, nearest
from app.archive.storage.dictionaries import DictionaryCache
from app.archive.storage.tables import amendment, cset, hmap, ledger
from app.archive.storage.tables import repo as repo_table
from app.batching import batched
from app.db import dialects
from app.db.prepared import Prepared
from app.errors import Corrupt, NotFound

_PAGE = 500
_KEYS_AT_ONCE = 64


class UnknownKey(NotFound):
    def __init__(self, repo: Repository, key: str, advice: str = "") -> None:
        hint = " The key has a space at one end." * (key != key.strip())
        super().__init__(f"{repo} has no history of {key}.{hint}{advice}")


@dataclass(frozen=True)
class Position:
    """Where a time falls among the revisions of a key."""

    key: str
    first: datetime
    last: datetime
    current: datetime | None
    """The revision in force. The nearest one could be later, and hold data not yet published."""
    previous: datetime | None
    next: datetime | None
    chain_start: datetime | None


@dataclass(frozen=True)
class Memento:
    position: Position
    revision: Cset
    state: State
    may_be_amended: bool = True
    """False where it is known that no revision of the key has ever been amended."""


class Ledger(NamedTuple):
    writes: int
    clock: datetime
    dictionary_id: int | None
    traits: int
    size: int
    """The total size of all blobs."""
    claims: int
    """The number of rows in `confirmation` and `dump`. Nothing else would reveal a lost row."""
    purges: int
    reworks: int
    """How many writes have added, changed or removed releases."""
    dated: datetime | None
    """The current time according to the last write. Unlike `clock`, it may go backwards."""
    latest: datetime | None
    """No claim is later than this."""
    unchecked: datetime | None
    """Cursors up to this time may be from before every cursor named an entry of the change log.

    `dated`, `latest` and `unchecked` are None until the first write by a version that has them.
    """
    prefixes: int | None = None
    """A checksum of the declared prefixes. None until there have been any."""
    rules: int | None = None
    """The repository's `checksum`."""


LEDGER = sa.select(*ledger.c[Ledger._fields]).where(ledger.c.repo_id == REPO)
_LEDGER = Prepared(LEDGER)
_own = partial(nearest, near.c.time, alone=True)
_FIRST, _LAST = _own(latest=False), _own(latest=True)
_PREVIOUS = _own(near.c.time <= TIME, latest=True, skip=1)
_NEXT = _own(near.c.time > TIME, latest=False)
_CHAIN_START = _own(near.c.time <= TIME, csets.starts_chain, latest=True)
_POSITION = Prepared(
    sa.select(_FIRST, _LAST, _own(near.c.time <= TIME, latest=True), _PREVIOUS, _NEXT, _CHAIN_START)
)
_AMENDED = nearest(amendment.c.time, latest=False, among=amendment, alone=True)
_AROUND = (_FIRST, _LAST, _PREVIOUS, _NEXT, _AMENDED)
MEMENTO = (*csets.WITH_BLOBS, *_AROUND)
IN_CHAIN = sa.and_(
    cset.c.repo_id == REPO, cset.c.hash == csets.HASH, cset.c.time.between(_CHAIN_START, TIME)
)
_MEMENTO = Prepared(
    dialects.by_primary_key(sa.select(*MEMENTO), cset).select_from(csets.JOINED).where(IN_CHAIN)
)
_CHAIN_STARTS = sa.select(hmap.c.hash, csets.chain_start).where(
    hmap.c.repo_id == REPO, hmap.c.hash.in_(sa.bindparam("hashes", expanding=True))
)


def keys_in_order(after: str, among: sa.Select[bytes] | None = None) -> sa.Select[str]:
    """A query for the keys after `after`, in order.

    `among` restricts it to a few hashes, which the database then looks up and sorts.
    """
    query = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO)
    if among is None:
        return query.where(hmap.c.key > after).order_by(hmap.c.key)
    # This expression keeps the database from scanning the index on `key`.
    key = sa.func.coalesce(hmap.c.key, hmap.c.key)
    return query.where(hmap.c.hash.in_(among), key > after).order_by(key)


@contextmanager
def reading(archive: Archive, repo: Repository) -> Iterator["History"]:
    with archive.database.read() as connection:
        yield History(archive, connection, repo)


def read_memento(archive: Archive, repo: Repository, key: str, time: datetime) -> Memento | None:
    """Read the memento in force with one SQL statement, which is consistent without a transaction.

    Returns None if it is missing or damaged. `History.memento` then raises the error that says why.
    """
    rows = archive.database.fetch(
        _MEMENTO, repo=repo.id, hash=keys.hashed(keys.check(key)), at=time
    )
    return memento_from(archive, repo, key, rows) if rows else None


def memento_from(
    archive: Archive, repo: Repository, key: str, rows: Sequence[Sequence[Any]]
) -> Memento | None:
    """Build a memento from rows of `MEMENTO`, in any order. Returns None if decoding fails."""
    chain = csets.assemble(row[: -len(_AROUND)] for row in sorted(rows, key=itemgetter(0, 1)))
    first, last, previous, following, amended = rows[0][-len(_AROUND) :]
    position = Position(key, first, last, chain[-1].time, previous, following, chain[0].time)

    def dictionary(number: int) -> bytes:
        cache = archive.dictionaries
        return cache.known(repo.id, number) or archive.database.run(
            lambda connection: cache.get(connection, repo.id, number)
        )

    try:
        state = Decoder(dictionary).state(key, chain)
    except Corrupt:  # also if a takedown has just replaced the dictionary
        return None
    return Memento(position, chain[-1], state, amended is not None)


class History:
    """A repository as one transaction sees it."""

    def __init__(
        self,
        archive: Archive,
        connection: sa.Connection,
        repo: Repository,
        dictionaries: DictionaryCache | None = None,
    ) -> None:
        self.connection = connection
        self.repo = repo
        self.settings, self.caches = archive.settings, archive.caches
        self.decoder = Decoder(
            partial((dictionaries or archive.dictionaries).get, connection, repo.id)
        )

    def execute(self, query: sa.Executable, **values: object) -> sa.CursorResult[*tuple[Any, ...]]:
        """Run a query in which `REPO` stands for this repository."""
        return self.connection.execute(query, {"repo": self.repo.id, **values})

    def rows(self, statement: Prepared, **values: object) -> Sequence[Sequence[Any]]:
        return statement.rows(self.connection, {"repo": self.repo.id, **values})

    def ledger(self) -> Ledger:
        for row in self.rows(_LEDGER):
            return Ledger(*row)
        raise NoSuchRepository(str(self.repo))

    def refresh_rules(self, found: Ledger) -> None:
        """Update `repo` if its rule or origin has changed. Usually this runs no query."""
        if found.rules != self.repo.checksum:
            names = ("rule_history", "axioms_since", "key_template", "origin")
            query = sa.select(*repo_table.c[names]).where(repo_table.c.id == REPO)
            self.repo = replace(self.repo, **self.execute(query).one()._asdict())

    @property
    def has_records(self) -> bool:
        """Whether the rule `document` or `file` holds, or ever did."""
        return any(one.by in rules.NEEDS_STATING for one in self.repo.rules.stated)

    def key_for(self, iri: str, time: datetime = times.END) -> str:
        """The key that answers for an IRI at `time`: its document's, where the rule says so.

        An IRI that was a key of its own before the rule was stated stays one for those times. A key
        that has a description at `time` always answers for itself, so the fast paths need not ask.
        """
        if (document := rules.document_of(iri)) == iri or not self.has_records:
            return iri
        stated = self.repo.rules
        by, own = stated.at(time), self.find(iri, time)
        if by not in rules.NEEDS_STATING:
            starts = (one.since for one in stated.stated if one.by in rules.NEEDS_STATING)
            following = next((since for since in starts if since > time), None)
            if following is None or (own and (own.current or own.first < following)):
                return iri
        elif own and own.current and self.revisions(iri, own.current, own.current)[0].checksum:
            return iri
        return document if (by is By.DOCUMENT and not own) or self.find(document) else iri

    def find(self, key: str, time: datetime = times.END) -> Position | None:
        (row,) = self.rows(_POSITION, hash=keys.hashed(keys.check(key)), at=time)
        return Position(key, *row) if row[0] else None

    def position(self, key: str, time: datetime = times.END) -> Position:
        if found := self.find(key, time):
            return found
        raise self.unknown(key)

    def unknown(self, key: str) -> UnknownKey:
        """The error for a key without a history, which names a stored key that is much like it."""
        near = [keys.hashed(one) for one in keys.variants(key)]
        query = sa.select(hmap.c.hash, hmap.c.key).where(hmap.c.repo_id == REPO)
        stored = {row.hash: row.key for row in self.execute(query.where(hmap.c.hash.in_(near)))}
        other = next(filter(None, map(stored.get, near)), None)
        return UnknownKey(self.repo, key, f" It has one of {other}." if other else "")

    def memento(self, key: str, time: datetime = times.END) -> Memento:
        """The revision in force at `time`, which may be a deletion."""
        return self.memento_at(self.position(key, time))

    def memento_at(self, position: Position) -> Memento:
        key = position.key
        if position.current is None:
            raise NotFound(f"The history of {key} begins later, at {times.iso(position.first)}.")
        span = Span(keys.hashed(key), position.chain_start or position.first, position.current)
        chain = csets.load(self.connection, self.repo.id, [span])[span.hash]
        if not chain:
            raise CorruptRevision(key, position.current, "cannot be found")
        return Memento(position, chain[-1], self.decoder.state(key, chain))

    def state(self, key: str, time: datetime = times.END) -> State:
        return next(self.states([keys.check(key)], time))

    def states(self, wanted: Sequence[str], time: datetime = times.END) -> Iterator[State]:
        """Yield the state of each key, in the given order. Pass at most a few hundred keys."""
        hashes = [keys.hashed(key) for key in wanted]
        starts = self.execute(_CHAIN_STARTS, hashes=hashes, at=time)
        spans = [Span(key_hash, start or times.BEGINNING, time) for key_hash, start in starts]
        chains = csets.load(self.connection, self.repo.id, spans)
        for key, key_hash in zip(wanted, hashes, strict=True):
            cancellation.check()
            yield self.decoder.state(key, chains[key_hash])

    def csets_in(
        self, periods: Iterable[tuple[str, datetime, datetime]]
    ) -> Iterator[tuple[str, list[Cset]]]:
        """For each key, first time and last time, yield the key and its csets with their blobs."""
        for batch in batched(periods, _KEYS_AT_ONCE):
            spans = [Span(keys.hashed(key), first, last) for key, first, last in batch]
            loaded = csets.load(self.connection, self.repo.id, spans)
            for (key, _, _), span in zip(batch, spans, strict=True):
                yield key, loaded[span.hash]

    def revisions(
        self,
        key: str,
        since: datetime = times.BEGINNING,
        until: datetime = times.END,
        *,
        limit: int | None = None,
        newest_first: bool = False,
    ) -> list[Cset]:
        """The key's csets, without their blobs. Both ends of the period are inclusive."""
        query = (
            sa.select(*csets.COLUMNS)
            .where(cset.c.repo_id == REPO, cset.c.hash == keys.hashed(keys.check(key)))
            .where(cset.c.time.between(since, until))
            .order_by(cset.c.time.desc() if newest_first else cset.c.time)
        )
        return [Cset(*row) for row in self.execute(query.limit(limit))]

    def keys(
        self,
        time: datetime = times.END,
        *,
        limit: int,
        after: str = "",
        offset: int = 0,
        containing: str = "",
        among: sa.Select[bytes] | None = None,
        backwards: bool = False,
    ) -> list[str]:
        """The keys that have a description at `time`, in the order of their UTF-8 bytes."""
        query = keys_in_order(after, among)
        if containing:
            query = query.where(dialects.contains(self.connection, hmap.c.key, containing))
        if backwards:
            query = query.order_by(None).order_by(hmap.c.key.desc())
        query = query.where(csets.alive).limit(limit).offset(offset)
        return list(self.execute(query, at=time).scalars())

    def descriptions(self, time: datetime = times.END) -> Iterator[tuple[str, bytes]]:
        """Yield every key that has a description at `time`, and that description."""
        after = ""
        while page := self.keys(time, limit=_PAGE, after=after):
            for key, state in zip(page, self.states(page, time), strict=True):
                yield key, state or b""
            after = page[-1]
