"""Keeping the table `entity` up to date, with one record for each consolidated entity.

Each host's search index is built from that table.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import chain

import sqlalchemy as sa

from app import times
from app.archive.storage.archive import Archive
from app.batching import batched
from app.db import bulk
from app.db.database import Database
from app.discover.analysis import inlinks, rule_store, sameas
from app.discover.analysis.records import Draft, Past, record_of
from app.discover.index import deflate, ids, read_sources, state
from app.discover.index.authority import Authority, AuthorityResolver, Claim
from app.discover.index.extraction import SUBJECT, TYPE, quads_of
from app.discover.index.tables import alias, entity, former, mention

PARTITIONS = 16
ANY = 0  # in `Record.uses`, in place of a repository's id: the T-Box as a whole

_BATCH = 1000
_MAX_SOURCES, _MAX_FORMER = 500, 100  # of one entity
# These are added to an entity's weight. Being published adds little, since anyone is the publisher
# of their own site.
_TRUSTED, _PUBLISHED = 0.6, 0.05


def update(database: Archive | Database, terms: Collection[int]) -> None:
    for batch in batched(sorted(terms), _BATCH):
        _update(Archive.around(database), batch)


def refresh_partition(database: Archive | Database, number: int) -> None:
    archive = Archive.around(database)
    low, high = number * ids.LIMIT // PARTITIONS, (number + 1) * ids.LIMIT // PARTITIONS - 1
    is_subject = mention.c.roles.bitwise_and(SUBJECT) > 0
    while low <= high:
        found: set[int] = set()
        with archive.database.read() as connection:
            for column, *more in ((mention.c.term, is_subject), (entity.c.term,), (alias.c.term,)):
                query = sa.select(column).where(column.between(low, high), *more).distinct()
                found.update(connection.scalars(query.order_by(column).limit(_BATCH)))
        if not found:
            return
        batch = sorted(found)[:_BATCH]
        _update(archive, batch, only_own=True)
        low = batch[-1] + 1


def _update(archive: Archive, terms: list[int], only_own: bool = False) -> None:
    """Compute and store the records of these terms.

    With `only_own`, a sameAs class is skipped unless its canonical IRI is among `terms`.
    """
    with archive.database.read() as connection:
        now = state.current(connection)
        aliases = sa.select(alias.c.term, alias.c.canonical).where(alias.c.term.in_(terms))
        canonicals = dict(connection.execute(aliases).all())
        wanted = {canonicals.get(term, term) for term in terms}
        wanted = wanted & set(terms) if only_own else wanted
        reasoner = rule_store.reasoner(connection, now, archive.caches)
        records: dict[int, bytes | None] = dict.fromkeys({*terms, *wanted})
        classes = set(canonicals.values()) & wanted
        for term, draft in _drafts(archive, connection, wanted, classes).items():
            records[term] = record_of(draft, reasoner).packed() if draft.descriptions else None
        query = sa.select(entity.c.term, entity.c.data).where(entity.c.term.in_(records))
        stored = {term: data for term, data in connection.execute(query)}  # noqa: C416
    changed = {term: data for term, data in records.items() if stored.get(term) != data}
    if changed and not _store(archive.database, changed, now):
        _update(archive, terms, only_own)


def _store(database: Database, records: dict[int, bytes | None], read_at: state.State) -> bool:
    """Store the records. Returns False if a refresh or another writer has made them stale."""
    with state.locked(database) as connection:
        now = state.current(connection)
        newer = sa.select(entity.c.term).where(
            entity.c.sequence > read_at.sequence, entity.c.term.in_(records)
        )
        is_stale = now.sequence > read_at.sequence and connection.execute(newer).first()
        if is_stale or now.refreshing != read_at.refreshing:
            return False
        rows = [(term, now.sequence + 1, records[term]) for term in sorted(records)]
        bulk.insert(connection, entity, ("term", "sequence", "data"), rows, replace=True)
        state.update(connection, sequence=now.sequence + 1)
    return True


def _drafts(
    archive: Archive, connection: sa.Connection, terms: set[int], classes: set[int]
) -> dict[int, Draft]:
    drafts: dict[int, Draft] = defaultdict(Draft)
    canonical_of = {term: term for term in terms}
    members = connection.execute(sa.select(alias).where(alias.c.canonical.in_(classes)))
    for row in sorted(members, key=lambda one: (one.term != one.canonical, one.uri)):
        canonical_of[row.term] = row.canonical
        drafts[row.canonical].members.append(row.uri)
    resolver = AuthorityResolver(connection)
    authorities, links = resolver.of(canonical_of), sameas.links_of(connection, canonical_of)
    sameas.inherit_from_twins(authorities, links)
    for term, repo_id in sameas.linkers(connection, canonical_of):
        drafts[canonical_of[term]].uses.add(repo_id)
    for one in sorted(links, key=lambda one: one.uri):
        draft = drafts[canonical_of[one.term]]
        is_outside = canonical_of.get(one.other) != canonical_of[one.term]
        if one.kind == sameas.Kind.ONE_WAY and is_outside and one.uri not in draft.linked[-1:]:
            draft.linked.append(one.uri)
    _add_present(archive, connection, drafts, canonical_of, authorities)
    _add_past(connection, drafts, canonical_of, authorities)
    for term, inward in inlinks.of(resolver, authorities, canonical_of).items():
        draft = drafts[canonical_of[term]]
        draft.ranks |= inward.ranks
        draft.inward |= inward.tags
        draft.inlinks += inward.accepted + inward.vouched
        draft.uses |= inward.repos
    for term, found in rule_store.conclusions(connection, sorted(canonical_of)).items():
        if types := [value for (_, predicate, value), _ in found if predicate == TYPE]:
            drafts[canonical_of[term]].concluded += types
            drafts[canonical_of[term]].uses.add(ANY)
    return drafts


def _add_present(
    archive: Archive,
    connection: sa.Connection,
    drafts: dict[int, Draft],
    canonical_of: dict[int, int],
    authorities: dict[int, Authority],
) -> None:
    by_entity: dict[int, list[tuple[int, Claim]]] = defaultdict(list)
    for term, canonical in canonical_of.items():
        drafts[canonical].repos.update(
            one.repo_id for one in authorities[term].claims if one.roles & SUBJECT
        )
        by_entity[canonical] += [(term, one) for one in authorities[term].accepted if one.describes]
    for own in by_entity.values():
        own.sort(key=lambda pair: (*pair[1].precedence, pair[0]))
        del own[_MAX_SOURCES:]
    facts = read_sources.facts(archive, connection, [*chain(*by_entity.values())])
    for canonical, own in by_entity.items():
        draft = drafts[canonical]
        for term, claim in own:
            if quads := facts.get((term, claim.source_id)):
                draft.descriptions.append(quads)
                draft.uses.add(claim.repo_id)
                bonus = _TRUSTED if claim.is_trusted else _PUBLISHED * claim.is_published
                draft.authority = max(draft.authority, bonus)


def _add_past(
    connection: sa.Connection,
    drafts: dict[int, Draft],
    canonical_of: dict[int, int],
    authorities: dict[int, Authority],
) -> None:
    """Add former labels, and the last state of an entity that no accepted source describes now."""
    for batch in batched(sorted(canonical_of), _BATCH):
        rows = connection.execute(sa.select(former).where(former.c.term.in_(batch))).all()
        for row in sorted(rows, key=lambda one: (one.until, one.source_id, one.term), reverse=True):
            draft, authority = drafts[canonical_of[row.term]], authorities[row.term]
            claim = authority.past_claim(row.source_id)
            if claim is None or len(draft.former) >= _MAX_FORMER:
                continue
            past = Past(times.iso(row.until), claim.repo_id, claim.key, times.iso(row.last))
            draft.former.append((quads_of(deflate.unpack(row.statements)), past))
            draft.uses.add(claim.repo_id)
            if row.is_end and not draft.descriptions:
                draft.descriptions, draft.deletion = [draft.former[-1][0]], past
