"""Indexing sources after they have changed. A source is one key of a public repository."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from typing import Any

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.storage import csets, keys
from app.archive.storage.csets import REPO, Span
from app.archive.storage.tables import hmap, witness
from app.batching import batched, sliced
from app.db import bulk
from app.db.bulk import Row
from app.discover.index import deflate, extraction, ids, mentions, tbox_rules
from app.discover.index.extraction import SAME, SUBJECT, Quad
from app.discover.index.tables import (
    OF_SOURCES,
    axiom,
    fact,
    former,
    mention,
    roster,
    same_link,
    source,
)
from app.errors import Corrupt
from app.rdf import nquads

Rows = list[dict[str, Any]]

_PART_SIZE = 1 << 20  # a large ontology's axioms would not fit one of MariaDB's packets
# Entities are built by reading their sources from the archive. A source with more statements than
# this is too slow to decode for each entity, so it is copied to `fact`.
_MAX_READ, _MAX_READ_SHARED = 2000, 100  # if it has one subject, and if it has several
_BY_SOURCE = [table.c.source_id for table in OF_SOURCES if table not in (mention, former)]
_COLUMNS = {table: tuple(table.c.keys()) for table in (source, *OF_SOURCES)}
_COLUMNS[mention] = mentions.COLUMNS

log = logging.getLogger("everwas.index")

_KEYS = sa.select(hmap.c.hash, hmap.c.key, witness.c.checksum, witness.c.expansion).outerjoin(
    witness, sa.and_(witness.c.repo_id == hmap.c.repo_id, witness.c.hash == hmap.c.hash)
)


@dataclass
class Batch:
    """Changes to the index. They are computed in a read transaction, so that the write is short."""

    restarts: dict[int, datetime] = field(default_factory=dict)
    """For each source that is already indexed, the time from which it is indexed again."""
    rows: dict[sa.Table, list[Row]] = field(default_factory=lambda: defaultdict(list))
    outdated: list[Row] = field(default_factory=list)
    """The rows to delete from `mention`."""
    touched: set[int] = field(default_factory=set)

    def store(self, connection: sa.Connection) -> set[int]:
        """Write the changes. Returns the terms that these sources describe, or once described."""
        for column in (*_BY_SOURCE, source.c.id) if self.restarts else ():
            connection.execute(sa.delete(column.table).where(column.in_(self.restarts)))
        for number, start in self.restarts.items():
            connection.execute(
                sa.delete(former).filter_by(source_id=number).where(former.c.until >= start)
            )
        bulk.delete(connection, mention, mentions.COLUMNS[:3], [row[:3] for row in self.outdated])
        with bulk.larger_cache(connection):
            for table, rows in self.rows.items():
                rows.sort(key=lambda row: row[0])
                columns, scattered = _COLUMNS[table], table is mention
                bulk.insert(connection, table, columns, rows, replace=True, scattered=scattered)
        return self.touched


def forget(connection: sa.Connection, repo_id: int, limit: int) -> bool:
    """Remove up to `limit` of a repository's sources. Returns False if none was left."""
    query = sa.select(source.c.id).where(source.c.repo_id == repo_id).limit(limit)
    found = list(connection.scalars(query))
    remove(connection, found)
    return bool(found)


def remove(connection: sa.Connection, numbers: list[int]) -> set[int]:
    """Remove sources from the index. Returns the terms that they described."""
    rows = [row for own in mentions.stored(connection, numbers).values() for row in own]
    batch = Batch(dict.fromkeys(numbers, times.BEGINNING), outdated=rows, touched=_described(rows))
    return batch.store(connection)


def fingerprint_of(checksum: bytes) -> int:
    """Shorten a checksum for `source.fetched`, by which the fetched state is recognised later."""
    return int.from_bytes(checksum[:8]) >> 1


def read(history: History, changed: dict[bytes, datetime]) -> Batch:
    """Read changed keys from the archive, and compute the changes to the index.

    `changed` maps each key's hash to the earliest time at which its history changed.
    """
    numbers = {key_hash: ids.of_source(history.repo.id, key_hash) for key_hash in changed}
    query = sa.select(source.c.id).where(source.c.id.in_(numbers.values()))
    # A purged key has no row in `hmap` any more, and loses all its mentions.
    batch = Batch(dict.fromkeys(history.connection.scalars(query), times.BEGINNING))
    stored = mentions.stored(history.connection, batch.restarts.keys())
    found = history.execute(_KEYS.where(hmap.c.repo_id == REPO, hmap.c.hash.in_(changed))).all()
    for group in batched(found, 64):
        starts = [
            changed[h] if numbers[h] in batch.restarts else times.BEGINNING for h, *_ in group
        ]
        spans = [_span(history, row.key, start) for row, start in zip(group, starts, strict=True)]
        chains = csets.load(history.connection, history.repo.id, spans)
        for (key_hash, key, observed, is_expansion), start in zip(group, starts, strict=True):
            number, chain = numbers[key_hash], chains[key_hash]
            states = zip(
                (one.time for one in chain), history.decoder.states(key, chain), strict=True
            )
            try:
                periods = mentions.periods(number, key, states, start, stored.get(number, ()))
            except Corrupt as error:  # one damaged key must not stop the index
                log.error("%s", error)
                continue
            if number in batch.restarts:
                batch.restarts[number] = start
            _add_periods(batch, number, periods, stored.pop(number, []))
            is_fetched = bool(chain and observed and chain[-1].checksum == observed)
            fetched = observed if is_fetched else None
            _add_current(
                batch, history.repo, number, key, periods.quads, fetched, bool(is_expansion)
            )
    left = [row for rows in stored.values() for row in rows]
    batch.outdated += left
    batch.touched |= _described(left)
    return batch


def _span(history: History, key: str, restart: datetime) -> Span:
    position = None if restart == times.BEGINNING else history.find(key, restart - times.TICK)
    return Span(keys.hashed(key), (position and position.chain_start) or times.BEGINNING, times.END)


def _described(rows: list[Row]) -> set[int]:
    return {row[0] for row in rows if row[5] & (SUBJECT | SAME)}


def _add_periods(batch: Batch, number: int, periods: mentions.Periods, before: list[Row]) -> None:
    old, new = set(before), set(periods.rows)
    batch.rows[mention] += new - old
    batch.outdated += old - new
    batch.rows[roster] += mentions.roster_rows(number, periods.rows)
    batch.rows[former] += periods.formers
    batch.touched |= _described([*(old ^ new), *(row for row in new if row[3] is None)])
    batch.touched.update(row[0] for row in periods.formers)


def _add_current(
    batch: Batch,
    repo: Repository,
    number: int,
    key: str,
    quads: list[Quad],
    fetched: bytes | None,
    is_expansion: bool,
) -> None:
    """Add the rows for a source's latest state.

    `fetched` is the checksum of that state if Everwas fetched it itself, and otherwise None.
    """
    site, vouched = ids.site(key), fetched is not None or repo.trusted
    # Anyone can push under any key, so a source gets its key's domain only if it is vouched for.
    domain = site.domain if vouched and site.domain else ids.of_user(repo.owner_id)
    is_shared = bool(quads) and quads[0][0] != quads[-1][0]
    is_large = len(quads) > (_MAX_READ_SHARED if is_shared else _MAX_READ)
    fingerprint = fingerprint_of(fetched) if fetched and not is_expansion else None
    location = number, repo.id, key, site.host, domain
    batch.rows[source].append((*location, len(quads), vouched, is_expansion, fingerprint, is_large))
    for subject, statements in extraction.facts(quads).items() if is_large else ():
        batch.rows[fact].append((ids.of(nquads.iri_of(subject)), number, deflate.pack(statements)))
    for uri, other in extraction.same_links(quads):
        batch.rows[same_link].append((ids.of(uri), ids.of(other), number, other))
    if vouched:
        documents = defaultdict(list)
        for quad in quads:  # in an expansion, each graph is a document
            documents[nquads.iri_of(quad[3]) if fetched and is_expansion else key].append(quad)
        positions = count()
        for document, part in documents.items():
            tbox = nquads.join([nquads.statement(*one) for one in tbox_rules.terminological(part)])
            batch.rows[axiom] += [
                (number, next(positions), document, not fetched, piece)
                for piece in sliced(tbox, _PART_SIZE)
            ]
