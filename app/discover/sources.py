"""Indexing sources, which are the keys of public repositories, after they have changed."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from typing import Any

import sqlalchemy as sa

from app import times
from app.archive import csets, keys
from app.archive.chains import Cset
from app.archive.csets import REPO, Span
from app.archive.history import History
from app.archive.repos import Repository
from app.archive.sorting import batches
from app.archive.tables import hmap, witness
from app.db import dialects
from app.discover import extraction, ids, terminology
from app.discover.extraction import Mention, Quad
from app.discover.tables import OF_SOURCES, axiom, fact, mention, same_link, source
from app.errors import Corrupt
from app.fetch.urls import document_of
from app.rdf import nquads

Rows = list[dict[str, Any]]

_PART_SIZE = 1 << 20  # a large ontology's axioms would not fit one of MariaDB's packets

log = logging.getLogger("everwas.index")

_KEYS = sa.select(hmap.c.hash, hmap.c.key, witness.c.checksum, witness.c.expansion).outerjoin(
    witness, sa.and_(witness.c.repo_id == hmap.c.repo_id, witness.c.hash == hmap.c.hash)
)


@dataclass
class Batch:
    """Worked out in a read transaction, so that the write that stores it is short."""

    restarts: dict[int, datetime] = field(default_factory=dict)
    """Each source, and the time from which its mentions are replaced."""
    rows: dict[sa.Table, Rows] = field(default_factory=lambda: defaultdict(list))

    def store(self, connection: sa.Connection) -> set[int]:
        """Returns the terms that were or are subjects in these sources."""
        touched = {row["term"] for row in self.rows[fact]}
        known = list(
            connection.scalars(sa.select(source.c.id).where(source.c.id.in_(self.restarts)))
        )
        if known:
            touched.update(
                connection.scalars(sa.select(fact.c.term).where(fact.c.source_id.in_(known)))
            )
            for column in (fact.c.source_id, same_link.c.source_id, axiom.c.source_id, source.c.id):
                connection.execute(sa.delete(column.table).where(column.in_(known)))
            own, start = (
                mention.c.source_id == sa.bindparam("id"),
                sa.bindparam("start", type_=mention.c.since.type),
            )
            values = [{"id": number, "start": self.restarts[number]} for number in known]
            connection.execute(sa.delete(mention).where(own, mention.c.since >= start), values)
        for table, rows in self.rows.items():
            if rows:
                dialects.put(connection, table, rows)
        return touched


def forget(connection: sa.Connection, repo_id: int, limit: int) -> bool:
    """Remove some of a repository's sources. False once none is left."""
    found = list(
        connection.scalars(sa.select(source.c.id).where(source.c.repo_id == repo_id).limit(limit))
    )
    remove(connection, found)
    return bool(found)


def remove(connection: sa.Connection, numbers: list[int]) -> set[int]:
    """Returns the terms that were subjects in these sources."""
    subjects = set(connection.scalars(sa.select(fact.c.term).where(fact.c.source_id.in_(numbers))))
    for column in (*(table.c.source_id for table in OF_SOURCES), source.c.id):
        connection.execute(sa.delete(column.table).where(column.in_(numbers)))
    return subjects


def read(history: History, changed: dict[bytes, datetime]) -> Batch:
    """`changed` has the hashes of keys, and for each the earliest time at which it changed."""
    numbers = {key_hash: ids.of_source(history.repo.id, key_hash) for key_hash in changed}
    query = sa.select(source.c.id).where(source.c.id.in_(numbers.values()))
    known = set(history.connection.scalars(query))
    # A purged key has no row in `hmap` any more, and loses all its mentions.
    batch = Batch(dict.fromkeys(numbers.values(), times.BEGINNING))
    found = history.execute(_KEYS.where(hmap.c.repo_id == REPO, hmap.c.hash.in_(changed))).all()
    for row in found:
        if numbers[row.hash] in known:
            batch.restarts[numbers[row.hash]] = changed[row.hash]
    for group in batches(found, lambda _: 1, 64):
        spans = [_span(history, row.key, batch.restarts[numbers[row.hash]]) for row in group]
        chains = csets.load(history.connection, history.repo.id, spans)
        for row in group:
            number, revisions = numbers[row.hash], chains[row.hash]
            try:
                quads = _add_mentions(batch, history, number, row.key, revisions)
            except Corrupt as error:  # one damaged key must not stop the index
                log.error("%s", error)
                batch.restarts[number] = times.BEGINNING
                continue
            is_fetched = bool(revisions and row.checksum and revisions[-1].checksum == row.checksum)
            _add_current(
                batch, history.repo, number, row.key, quads, is_fetched, bool(row.expansion)
            )
    return batch


def _span(history: History, key: str, restart: datetime) -> Span:
    position = None if restart == times.BEGINNING else history.find(key, restart - times.TICK)
    return Span(keys.hashed(key), (position and position.chain_start) or times.BEGINNING, times.END)


def _add_mentions(
    batch: Batch, history: History, number: int, key: str, revisions: list[Cset]
) -> list[Quad]:
    """One row for each period in which a term is mentioned alike. Returns the latest statements."""
    restart, quads = batch.restarts[number], []
    runs: dict[int, tuple[Mention, dict[str, Any]]] = {}
    if restart != times.BEGINNING:
        reaches = mention.c.until.is_(None) | (mention.c.until >= restart)
        query = sa.select(mention).where(
            mention.c.source_id == number, mention.c.since < restart, reaches
        )
        for row in history.connection.execute(query):
            runs[row.term] = Mention(row.times, row.roles, row.via), {**row._mapping, "until": None}
    rows = [row for _, row in runs.values()]
    for revision, state in zip(revisions, history.decoder.states(key, revisions), strict=True):
        if revision.time < restart and revision is not revisions[-1]:
            continue
        quads = extraction.quads_of(state)
        if revision.time < restart:
            break
        named = {nquads.iri_of(term): how for term, how in extraction.mentions(key, quads).items()}
        now = {ids.of(iri): (iri, how) for iri, how in named.items()}
        for term in [
            term for term, (how, _) in runs.items() if term not in now or now[term][1] != how
        ]:
            runs.pop(term)[1]["until"] = revision.time
        for term, (iri, how) in now.items():
            if term not in runs:
                place = {
                    "document": ids.of(document_of(iri)) if "#" in iri else term,
                    "domain": ids.place(iri).domain,
                }
                rows.append(
                    {
                        "term": term,
                        "source_id": number,
                        "since": revision.time,
                        "until": None,
                        **how._asdict(),
                        **place,
                    }
                )
                runs[term] = how, rows[-1]
    batch.rows[mention] += rows
    return quads


def _add_current(
    batch: Batch,
    repo: Repository,
    number: int,
    key: str,
    quads: list[Quad],
    is_fetched: bool,
    is_expansion: bool,
) -> None:
    own, place = {"source_id": number}, ids.place(key)
    vouched = is_fetched or repo.trusted
    # Anyone can push under any key, so that alone earns no domain's rank.
    domain = place.domain if vouched and place.domain else ids.of(f"user {repo.owner_id}")
    facts = {"size": len(quads), "vouched": vouched, "monitored": is_expansion}
    batch.rows[source].append(
        {
            "id": number,
            "repo_id": repo.id,
            "key": key,
            "host": place.host,
            "domain": domain,
            **facts,
        }
    )
    for subject, statements in extraction.facts(quads).items():
        batch.rows[fact].append(
            {**own, "term": ids.of(nquads.iri_of(subject)), "statements": statements}
        )
    for uri, other in extraction.same_links(quads):
        batch.rows[same_link].append(
            {**own, "term": ids.of(uri), "other": ids.of(other), "uri": other}
        )
    if vouched:
        documents = defaultdict(list)
        for quad in quads:  # in an expansion, each graph is a document
            documents[nquads.iri_of(quad[3]) if is_fetched and is_expansion else key].append(quad)
        positions = count()
        for document, part in documents.items():
            tbox = nquads.join([nquads.statement(*one) for one in terminology.terminological(part)])
            row = {**own, "document": document, "trusted": not is_fetched}
            batch.rows[axiom] += [
                {**row, "position": next(positions), "statements": tbox[start : start + _PART_SIZE]}
                for start in range(0, len(tbox), _PART_SIZE)
            ]
