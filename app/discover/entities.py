"""One record for each consolidated entity, which search copies follow."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import sqlalchemy as sa

from app.archive.sorting import batches
from app.archive.tables import repo
from app.db import dialects
from app.db.database import Database
from app.discover import ids, rules, state
from app.discover.extraction import DESCRIPTIONS, TYPE, quads_of
from app.discover.ranking import IS_RANKED, LEAST
from app.discover.reasoning import Reasoner, is_worth_showing
from app.discover.state import IS_PUBLIC, State
from app.discover.tables import alias, domain_rank, entity, fact, mention, source
from app.discover.terminology import Triple
from app.rdf import nquads
from app.rdf.labels import LABELS
from app.rdf.prefixes import term as named

PARTITIONS = 16
ANY = 0  # among the repositories that an entity uses: the T-Box as a whole

_NAMES = [*LABELS, named("skos:altLabel")]
_BATCH = 1000
_MAX_TRIPLES, _MAX_TEXT, _MAX_LISTED = 5000, 20_000, 50
_SELF, _OTHER = b"<urn:everwas:self>", b"<urn:everwas:other>"


def _in_public(table: sa.Table, *columns: sa.ColumnElement[Any]) -> sa.Select[*tuple[Any, ...]]:
    joined = table.join(source, source.c.id == table.c.source_id).join(
        repo, repo.c.id == source.c.repo_id
    )
    wanted = table.c.term.in_(sa.bindparam("terms", expanding=True))
    return (
        sa.select(table.c.term, source.c.repo_id, *columns)
        .select_from(joined)
        .where(IS_PUBLIC, wanted)
    )


_FACTS = _in_public(fact, fact.c.statements).order_by(
    fact.c.term, source.c.vouched.desc(), fact.c.source_id
)
_SCORE = (
    sa.select(domain_rank.c.score).where(domain_rank.c.domain == source.c.domain).scalar_subquery()
)
_USES = (
    _in_public(mention, source.c.domain, _SCORE, IS_RANKED, mention.c.via)
    .where(mention.c.until.is_(None))
    .distinct()
)


@dataclass
class _Draft:
    aliases: list[str] = field(default_factory=list)
    triples: list[Triple] = field(default_factory=list)
    """With _SELF for any of its IRIs."""
    subject: bytes = b""
    ranks: dict[int, float] = field(default_factory=dict)
    inward: set[bytes] = field(default_factory=set)
    repos: set[int] = field(default_factory=set)
    uses: set[int] = field(default_factory=set)
    """Every repository that has contributed in any way."""


def update(database: Database, terms: Collection[int]) -> None:
    for batch in batches(sorted(terms), lambda _: 1, _BATCH):
        _update(database, batch)


def refresh_partition(database: Database, number: int) -> None:
    low, high = number * ids.LIMIT // PARTITIONS, (number + 1) * ids.LIMIT // PARTITIONS - 1
    while low <= high:
        found: set[int] = set()
        with database.read() as connection:
            for column in (fact.c.term, entity.c.term, alias.c.term):
                query = (
                    sa.select(column).where(column.between(low, high)).distinct().order_by(column)
                )
                found.update(connection.scalars(query.limit(_BATCH)))
        if not found:
            return
        batch = sorted(found)[:_BATCH]
        _update(database, batch, only_own=True)
        low = batch[-1] + 1


def _update(database: Database, terms: list[int], only_own: bool = False) -> None:
    """With `only_own`, a class is left to the batch that has its canonical IRI."""
    with database.read() as connection:
        now = state.current(connection)
        heads = {
            row.term: row.canonical
            for row in connection.execute(sa.select(alias).where(alias.c.term.in_(terms)))
        }
        wanted = {heads.get(term, term) for term in terms}
        wanted = wanted & set(terms) if only_own else wanted
        reasoner = rules.reasoner(connection, now)
        records: dict[int, bytes | None] = dict.fromkeys({*terms, *wanted})
        for term, draft in _drafts(connection, wanted, set(heads.values()) & wanted).items():
            records[term] = _record(draft, reasoner) if draft.subject else None
        stored = {
            row.term: row.data
            for row in connection.execute(sa.select(entity).where(entity.c.term.in_(records)))
        }
    changed = {term: data for term, data in records.items() if stored.get(term) != data}
    if changed and not _store(database, changed, now):
        _update(database, terms, only_own)


def _store(database: Database, records: dict[int, bytes | None], read_at: State) -> bool:
    """False if a refresh or another writer has overtaken what the records were made from."""
    with state.locked(database) as connection:
        now = state.current(connection)
        newer = sa.select(entity.c.term).where(
            entity.c.sequence > read_at.sequence, entity.c.term.in_(records)
        )
        is_overtaken = now.sequence > read_at.sequence and connection.execute(newer).first()
        if is_overtaken or now.refreshing != read_at.refreshing:
            return False
        rows = [{"term": t, "sequence": now.sequence + 1, "data": d} for t, d in records.items()]
        dialects.put(connection, entity, rows)
        state.update(connection, sequence=now.sequence + 1)
    return True


def _drafts(connection: sa.Connection, terms: set[int], classes: set[int]) -> dict[int, _Draft]:
    drafts: dict[int, _Draft] = defaultdict(_Draft)
    head = {term: term for term in terms}
    for row in connection.execute(sa.select(alias).where(alias.c.canonical.in_(classes))):
        head[row.term] = row.canonical
        drafts[row.canonical].aliases.append(row.uri)
        drafts[row.canonical].uses.update([row.repo_id] if row.repo_id else [])
    for batch in batches(sorted(head), lambda _: 1, _BATCH):
        for term, repo_id, statements in connection.execute(_FACTS, {"terms": batch}):
            draft = drafts[head[term]]
            draft.repos.add(repo_id)
            for subject, predicate, value, _ in quads_of(statements)[
                : _MAX_TRIPLES - len(draft.triples)
            ]:
                draft.subject = subject
                draft.triples.append((_SELF, predicate, _SELF if value == subject else value))
        for term, repo_id, domain, score, is_ranked, via in connection.execute(
            _USES, {"terms": batch}
        ):
            draft = drafts[head[term]]
            draft.uses.add(repo_id)
            draft.inward.update(via[i : i + ids.TAG_SIZE] for i in range(0, len(via), ids.TAG_SIZE))
            if is_ranked:
                draft.ranks[domain] = score or LEAST
        for term, found in rules.conclusions(connection, batch).items():
            drafts[head[term]].triples += [(_SELF, p, o) for (_, p, o), _ in found if p == TYPE]
            drafts[head[term]].uses.update(
                [ANY] if any(p == TYPE for (_, p, _), _ in found) else []
            )
    return drafts


def _record(draft: _Draft, reasoner: Reasoner) -> bytes:
    aliases = sorted(draft.aliases) or [nquads.iri_of(draft.subject)]
    texts: dict[bytes, list[tuple[bool, str]]] = defaultdict(list)
    for _, predicate, value in draft.triples:
        if value.startswith(b'"'):
            text, language, _ = nquads.literal_of(value)
            texts[predicate].append((language[:2] not in ("en", ""), text))

    def best(predicates: Iterable[bytes]) -> list[str]:
        found = [
            (other, i, text) for i, p in enumerate(predicates) for other, text in texts.pop(p, ())
        ]
        return list(
            dict.fromkeys(
                text for *_, text in sorted(found, key=lambda one: one[:2]) if text.strip()
            )
        )

    labels = [label[:300] for label in best(_NAMES)[:_MAX_LISTED]] or [_local_name(aliases[0])]
    descriptions = best(DESCRIPTIONS)
    asserted = sorted(
        {
            value
            for _, predicate, value in draft.triples
            if predicate == TYPE and nquads.is_iri(value)
        }
    )
    inward = [
        (_OTHER, reasoner.predicates[tag], _SELF)
        for tag in sorted(draft.inward)
        if tag in reasoner.predicates
    ]
    inferred = set()
    for triple in (*draft.triples, *inward) if reasoner.predicates else ():
        for (subject, predicate, value), template in reasoner.consequences(triple).items():
            draft.uses.add(template.repo_id)
            if (subject, predicate) == (_SELF, TYPE) and is_worth_showing(
                subject, predicate, value
            ):
                inferred.add(value)
    record = {
        "uri": aliases[0],
        "aliases": aliases[1 : _MAX_LISTED + 1],
        "labels": labels,
        "description": descriptions[0][:1000] if descriptions else None,
        "text": " ".join([*descriptions, *best(list(texts))])[:_MAX_TEXT],
        "types": list(map(nquads.iri_of, [*asserted, *sorted(inferred.difference(asserted))])),
        # Rounded, so that a refresh rewrites only the entities whose rank has really moved.
        "weight": round(1 + math.log1p(sum(sorted(draft.ranks.values()))) / 4, 2),
        "repos": sorted(draft.repos),
        "uses": sorted(draft.uses | draft.repos),
    }
    return json.dumps(record, ensure_ascii=False, separators=(",", ":")).encode()


def _local_name(iri: str) -> str:
    return unquote(re.split(r"[/#:]", iri.rstrip("/#"))[-1])[:300] or iri
