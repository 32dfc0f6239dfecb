"""Everything that is known about an entity, read from the archive on request.

Inferences are made here, when the entity is read, and are not stored. See `analysis/reasoning.py`.
"""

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
from app.discover.analysis.group_statements import Origin, Statement, StatementGrouper
from app.discover.analysis.records import Record
from app.discover.analysis.sameas import Kind, Link
from app.discover.index import ids, read_sources, state
from app.discover.index.authority import Authority, AuthorityResolver, Claim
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
    """`sameAs`, `redirect`, or `one-way` if no source accepted for the alias links back."""


@dataclass
class Description:
    uri: str
    aliases: list[str]
    statements: list[Statement] = field(default_factory=list)
    inlinks: list[Statement] = field(default_factory=list)
    asserted: list[bytes] = field(default_factory=list)
    """The statements as accepted sources have them, with the blank nodes that they refer to."""
    has_more: bool = False
    links: list[Alias] = field(default_factory=list)
    claims: dict[str, list[bytes]] = field(default_factory=dict)
    """The statements of sources that are not accepted, by repository."""
    deleted: datetime | None = None
    """When the entity was deleted, if it was. The statements are then those from just before."""
    last_asserted: list[bytes] = field(default_factory=list)
    """Like `asserted`, but from just before the entity was deleted."""


class _Source(NamedTuple):
    id: int
    repo_id: int
    key: str
    host: int = 0


def describe(
    archive: Archive, uri: str, part: int = 1, skipped: Collection[str] | None = None
) -> Description:
    """Describe an entity from one page (`part`) of its sources.

    Accepted sources come first, and then those that only claim it or link to it. If `skipped` is
    given, those keys and all monitored keys are left out.
    """
    with archive.database.read() as connection:
        now = state.current(connection)
        members = {ids.of(one): one for one in sameas.members(connection, now, uri)}
        resolver, links = AuthorityResolver(connection), sameas.links_of(connection, members)
        sameas.inherit_from_twins(authorities := resolver.of(members), links)
        first, *others = members.values()
        result = Description(first, others)
        _add_links(connection, result, members, links)
        reasoner = rule_store.reasoner(connection, now, archive.caches)
        grouper = StatementGrouper(members.values(), reasoner)
        limit = part * SOURCES_AT_ONCE
        found = _sources(connection, authorities, list(members), limit + 1, skipped)
        result.has_more = len(found) > limit
        chosen = {one[1:3]: one for one in found[(part - 1) * SOURCES_AT_ONCE :][:SOURCES_AT_ONCE]}
        by_name = {nquads.iri_term(member): authorities[term] for term, member in members.items()}
        for target, key, text in read_sources.states(archive, connection, chosen):
            is_accepted = _acceptance(resolver, by_name, chosen[target.id, key], text)
            grouper.add_source(Origin(str(target), key), text, is_accepted)
        if part == 1 and skipped is None and (last := _last_claim(authorities)):
            term, claim = last
            result.deleted = instant(claim.until or 0)
            wanted, then = [(claim.repo_id, claim.key)], times.just_before(result.deleted)
            for target, key, text in read_sources.states(archive, connection, wanted, then):
                grouper.add_deleted(Origin(str(target), key), text, members[term])
        if part == 1 and not now.is_tainted:
            for concluded in rule_store.conclusions(connection, list(members)[:1000]).values():
                for triple, rule in concluded:
                    grouper.add_with_inferences(triple, None, rule)
        canonical = sameas.canonical(connection, now, grouper.others)
        renames = _accepted_renames(resolver, authorities, canonical)
        result.statements, result.inlinks = grouper.finish(renames)
        result.asserted, result.claims = grouper.asserted, grouper.claims()
        result.last_asserted = grouper.last_asserted
    return result


def records(archive: Archive, uris: Collection[str]) -> dict[str, Record]:
    """The search records of those URIs that are entities.

    A record is left out if it may depend on a repository that has been withdrawn.
    """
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
    linking = repos.including_deleted(connection, repo.c.id.in_({one.repo_id for one in shown}))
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


def _accepted_renames(
    resolver: AuthorityResolver, authorities: dict[int, Authority], canonical: dict[str, str]
) -> dict[str, str]:
    """The part of `canonical` that may be applied to this entity's statements.

    A stranger who was first to link an IRI must not get their own IRI into other users' statements.
    """
    contributors = {one.contributor for own in authorities.values() for one in own.accepted}
    moved = {ids.of(uri): uri for uri, first in canonical.items() if uri != first}
    return {
        moved[term]: canonical[moved[term]]
        for term, authority in resolver.of(moved).items()
        if not contributors
        or any(one.is_authority or one.contributor in contributors for one in authority.accepted)
    }


def _last_claim(authorities: dict[int, Authority]) -> tuple[int, Claim] | None:
    """The accepted claim that ended last, if no accepted source describes the entity any more."""
    accepted = [(term, one) for term, own in authorities.items() for one in own.accepted]
    ended = [pair for pair in accepted if pair[1].until]
    if any(one.describes for _, one in accepted) or not ended:
        return None
    return max(ended, key=lambda pair: (pair[1].until, pair[1].source_id))


def _acceptance(
    resolver: AuthorityResolver, authorities: dict[bytes, Authority], one: _Source, text: bytes
) -> Callable[[bytes], bool]:
    """Make a function that says whether this source is accepted for one of the entity's IRIs."""
    indexed = resolver.indexed_repos([one.repo_id])[one.repo_id]

    @cache
    def is_accepted(name: bytes) -> bool:
        authority = authorities[name]
        for claim in authority.claims:
            is_published = claim.source_id == one.id and claim.is_published and not claim.until
            if is_published and read_sources.is_as_fetched(claim.fetched, text):
                return True
        return indexed is not None and authority.accepts_contributor(
            indexed.contributor(one.host), indexed.trusted
        )

    return is_accepted


def _sources(
    connection: sa.Connection,
    authorities: dict[int, Authority],
    members: list[int],
    limit: int,
    skipped: Collection[str] | None,
) -> list[_Source]:
    """List the entity's sources, the accepted ones first.

    This order keeps strangers' sources, however many, from pushing them off the first page.
    """
    claims = [
        (not own.accepts(one), one)
        for own in authorities.values()
        for one in own.claims
        if one.describes
    ]
    found = [
        _Source(one.source_id, one.repo_id, one.key, -one.contributor)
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
