"""All that is known about an entity, read from the archive and reasoned over on request."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from itertools import starmap
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import repo
from app.batching import batched
from app.db.schema import instant
from app.discover.analysis import rule_store, sameas
from app.discover.analysis.group_statements import Gatherer, Origin, Statement
from app.discover.analysis.records import Record
from app.discover.analysis.sameas import Kind, Link
from app.discover.index import ids, read_sources, state
from app.discover.index.authority import Claim, Standing, Standings
from app.discover.index.state import IS_PUBLIC, MENTIONS
from app.discover.index.tables import entity, mention, rows_in, source
from app.rdf import nquads

__all__ = ["Alias", "Description", "Origin", "Statement", "describe", "labels", "records"]

SOURCES_AT_ONCE = 100


class Alias(NamedTuple):
    uri: str
    of: str
    """The IRI to which it was linked."""
    origin: Origin
    how: str
    """`sameAs`, `redirect`, or `one-way` if whoever describes it has not said so too."""


@dataclass
class Description:
    uri: str
    aliases: list[str]
    statements: list[Statement] = field(default_factory=list)
    inlinks: list[Statement] = field(default_factory=list)
    asserted: list[bytes] = field(default_factory=list)
    """As the sources that count have them, with the blank nodes that hang from them."""
    has_more: bool = False
    links: list[Alias] = field(default_factory=list)
    claims: dict[str, list[bytes]] = field(default_factory=dict)
    """What others say of it, by repository."""
    deleted: datetime | None = None
    """If given, the statements are those of just before."""
    recalled: list[bytes] = field(default_factory=list)
    """And these what was asserted then."""


class _Source(NamedTuple):
    id: int
    repo_id: int
    key: str
    host: int = 0


def describe(
    archive: Archive, uri: str, part: int = 1, skipped: Collection[str] | None = None
) -> Description:
    """From one `part` of its sources: first those that count, then those that claim or link to it.

    With `skipped`, those keys and all monitored ones are left out.
    """
    with archive.database.read() as connection:
        now = state.current(connection)
        members = {ids.of(one): one for one in sameas.members(connection, now, uri)}
        standings, links = Standings(connection), sameas.links_of(connection, members)
        sameas.defer_twins(known := standings.of(members), links)
        first, *others = members.values()
        result = Description(first, others)
        _add_links(connection, result, members, links)
        gatherer = Gatherer(members.values(), rule_store.reasoner(connection, now, archive.caches))
        found = _sources(connection, known, list(members), part * SOURCES_AT_ONCE + 1, skipped)
        result.has_more = len(found) > part * SOURCES_AT_ONCE
        chosen = {one[1:3]: one for one in found[(part - 1) * SOURCES_AT_ONCE :][:SOURCES_AT_ONCE]}
        by_name = {nquads.iri_term(member): known[term] for term, member in members.items()}
        for target, key, text in read_sources.states(archive, connection, chosen):
            is_accepted = _acceptance(standings, by_name, chosen[target.id, key], text)
            gatherer.take(Origin(str(target), key), text, is_accepted)
        if part == 1 and skipped is None and (last := _last_claim(known)):
            term, claim = last
            result.deleted = instant(claim.until or 0)
            wanted, then = [(claim.repo_id, claim.key)], times.just_before(result.deleted)
            for target, key, text in read_sources.states(archive, connection, wanted, then):
                gatherer.recall(Origin(str(target), key), text, members[term])
        if part == 1 and not now.is_tainted:
            for concluded in rule_store.conclusions(connection, list(members)[:1000]).values():
                for triple, rule in concluded:
                    gatherer.note(triple, None, rule)
        canonical = sameas.canonical(connection, now, gatherer.others)
        result.statements, result.inlinks = gatherer.finish(_agreed(standings, known, canonical))
        result.asserted, result.claims = gatherer.asserted, gatherer.claims()
        result.recalled = gatherer.recalled
    return result


def records(archive: Archive, uris: Collection[str]) -> dict[str, Record]:
    """For those that are entities, unless their record may rest on something withdrawn."""
    found, terms = {}, map(ids.of, uris)
    with archive.database.read() as connection:
        withdrawn = state.withdrawn_since(connection, state.current(connection).clean)
        for (data,) in rows_in(connection, sa.select(entity.c.data), entity.c.term, terms):
            if data and withdrawn.isdisjoint((record := Record.unpacked(data)).uses):
                found[record.uri] = record
    return found


def labels(archive: Archive, uris: Collection[str]) -> dict[str, str]:
    return {uri: record.labels[0] for uri, record in records(archive, uris).items()}


def _add_links(
    connection: sa.Connection, result: Description, members: dict[int, str], links: list[Link]
) -> None:
    shown = [one for one in links if one.other in members or one.kind == Kind.ONE_WAY]
    query = sa.select(source.c.id, source.c.key)
    keys = dict(rows_in(connection, query, source.c.id, {one.source_id for one in shown}))
    linking = repos.seen_by(connection, repo.c.id.in_({one.repo_id for one in shown}))
    names = {one.id: str(one) for one in linking}
    ways = {Kind.ONE_WAY: "one-way", Kind.JOINS: "sameAs"}
    by_uri = {
        one.uri: Alias(
            one.uri,
            members[one.term],
            Origin(names[one.repo_id], keys[one.source_id]),
            ways.get(Kind(one.kind), "redirect"),
        )
        for one in sorted(shown, key=lambda one: (bool(one.kind), members[one.term] == result.uri))
        if one.source_id in keys
    }
    result.aliases += sorted(by_uri.keys() - members.values())
    result.links = [by_uri[one] for one in result.aliases if one in by_uri]


def _agreed(
    standings: Standings, known: dict[int, Standing], canonical: dict[str, str]
) -> dict[str, str]:
    """A stranger who was first to link an IRI must not put their own into others' statements."""
    parties = {one.party for standing in known.values() for one in standing.counted}
    moved = {ids.of(uri): uri for uri, first in canonical.items() if uri != first}
    return {
        moved[term]: canonical[moved[term]]
        for term, standing in standings.of(moved).items()
        if not parties or any(one.is_authority or one.party in parties for one in standing.counted)
    }


def _last_claim(known: dict[int, Standing]) -> tuple[int, Claim] | None:
    """If nobody who counts describes it any more, the last who did."""
    counted = [(term, one) for term, standing in known.items() for one in standing.counted]
    ended = [pair for pair in counted if pair[1].until]
    if any(one.describes for _, one in counted) or not ended:
        return None
    return max(ended, key=lambda pair: (pair[1].until, pair[1].source_id))


def _acceptance(
    standings: Standings, known: dict[bytes, Standing], one: _Source, text: bytes
) -> Callable[[bytes], bool]:
    """For which of the entity's IRIs the source's word does."""
    voice = standings.voices([one.repo_id])[one.repo_id]

    @cache
    def is_accepted(name: bytes) -> bool:
        standing = known[name]
        for claim in standing.claims:
            is_published = claim.source_id == one.id and claim.is_published and not claim.until
            if is_published and read_sources.is_as_fetched(claim.fetched, text):
                return True
        return voice is not None and standing.admits_party(voice.party(one.host), voice.trusted)

    return is_accepted


def _sources(
    connection: sa.Connection,
    known: dict[int, Standing],
    members: list[int],
    limit: int,
    skipped: Collection[str] | None,
) -> list[_Source]:
    """So that no number of strangers can push what counts off the first page."""
    claims = [
        (not own.admits(one), one) for own in known.values() for one in own.claims if one.describes
    ]
    found = [
        _Source(one.source_id, one.repo_id, one.key, -one.party)
        for _, one in sorted(claims, key=lambda pair: (pair[0], *pair[1].precedence))
        if skipped is None or not one.is_monitored
    ]
    query = sa.select(*source.c["id", "repo_id", "key", "host"]).distinct().order_by(source.c.id)
    query = query.select_from(MENTIONS).where(IS_PUBLIC, mention.c.until.is_(None))
    query = query.where(sa.true() if skipped is None else ~source.c.monitored)
    for some in batched(members, 2000) if len(found) < limit else ():
        rows = connection.execute(query.where(mention.c.term.in_(some)).limit(limit))
        found += starmap(_Source, rows)
    distinct = {one.id: one for one in found if one.key not in (skipped or ())}
    return list(distinct.values())[:limit]
