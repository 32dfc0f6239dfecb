"""Classes of IRIs that owl:sameAs joins into one entity.

A link joins two IRIs only if, for each of them, an accepted source states it. So nobody can draw
another user's entity into their own. A link that is accepted for one end only is listed at that end
as one-way.

An IRI's *twin* is the same IRI with https in place of http, or the reverse.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import sqlalchemy as sa

from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.tables import repo
from app.batching import batched
from app.db import bulk
from app.db.database import Database
from app.discover.analysis import inlinks
from app.discover.index import ids, read_sources, state
from app.discover.index.authority import Authority, AuthorityResolver
from app.discover.index.state import IS_PUBLIC, State
from app.discover.index.tables import alias, link, rejected_link, rows_in, same_link, source
from app.fetch.tables import redirect
from app.fetch.urls import document_of
from app.rdf import nquads

_AT_ONCE = 1000


class Kind(IntEnum):
    ONE_WAY = 0
    JOINS = 1
    TO_TWIN = 2
    FROM_TWIN = 3
    """The publisher redirects between http and https, and describes `other`, the twin of `term`.

    `TO_TWIN` is the same link in the other direction.
    """


class Link(NamedTuple):
    term: int
    other: int
    uri: str
    """The IRI of `other`."""
    source_id: int
    repo_id: int
    kind: int


_STATED = (
    sa.select(same_link.c.term, same_link.c.other, same_link.c.uri, source.c.id, source.c.repo_id)
    .join(source, source.c.id == same_link.c.source_id)
    .join(repo, repo.c.id == source.c.repo_id)
    .where(IS_PUBLIC)
    .order_by(*same_link.primary_key)
)
_STILL_PUBLIC = sa.select(link).join(repo, repo.c.id == link.c.repo_id).where(IS_PUBLIC)


def refresh(database: Archive | Database) -> None:
    """Recompute the classes from all links, so that a retracted link splits its class."""
    archive = Archive.around(database)
    database = archive.database
    with database.read() as connection:
        resolver = AuthorityResolver(connection)
        links = _accepted(resolver) | {one[:2]: one for one in _twins(archive, resolver)}
        for pair in map(tuple, connection.execute(sa.select(*rejected_link.c["term", "other"]))):
            links.pop(pair, None)
        aliases = _classes(resolver, [one for one in links.values() if one.kind])
        changes = [
            _differences(connection, link, set(links.values())),
            _differences(connection, alias, aliases),
        ]
    with state.locked(database) as connection:
        for table, (gone, new) in zip((link, alias), changes, strict=True):
            bulk.delete(connection, table, tuple(table.primary_key.c.keys()), gone)
            bulk.insert(connection, table, tuple(table.c.keys()), new, replace=True)


def _differences(
    connection: sa.Connection, table: sa.Table, rows: set[Link] | set[tuple[int, int, int, str]]
) -> tuple[list[tuple[object, ...]], list[tuple[object, ...]]]:
    """The primary keys to delete and the rows to write, so that `table` comes to hold `rows`."""
    stored, size = set(map(tuple, connection.execute(sa.select(table)))), len(table.primary_key)
    return [*{row[:size] for row in stored} - {row[:size] for row in rows}], [*rows - stored]


def _accepted(resolver: AuthorityResolver) -> dict[tuple[int, int], Link]:
    """For each direction of each link, the best accepted source that states it."""
    found: dict[tuple[int, int], Link] = {}
    stated = resolver.connection.execute(_STATED).all()
    for some in batched(stated, _AT_ONCE):
        authorities = resolver.of({row.term for row in some})
        claims = {
            (t, one.source_id): one
            for t in authorities
            for one in authorities[t].claims
            if not one.until
        }
        for term, other, uri, number, repo_id in some:
            if (claim := claims.get((term, number))) and authorities[term].accepts(claim):
                kind = Kind.JOINS if authorities[term].may_merge(claim) else Kind.ONE_WAY
                if (term, other) not in found or kind > found[term, other].kind:
                    found[term, other] = Link(term, other, uri, number, repo_id, int(kind))
    agreed = {pair for pair, one in found.items() if one.kind}
    return {
        pair: one if pair[::-1] in agreed else one._replace(kind=int(Kind.ONE_WAY))
        for pair, one in found.items()
    }


def twin_of(iri: str) -> str:
    """The IRI with https in place of http, or the reverse."""
    scheme, colon, rest = iri.partition(":")
    return {"http": "https", "https": "http"}.get(scheme, scheme) + colon + rest


def _twins(archive: Archive, resolver: AuthorityResolver) -> Iterator[Link]:
    """Link the IRIs in each document that has moved between http and https to their twins."""
    moved = sa.select(redirect.c.repo_id, redirect.c.target, redirect.c.twin).join(repo)
    rows = resolver.connection.execute(moved.where(IS_PUBLIC, redirect.c.twin.is_not(None))).all()
    for repo_id, key, url in sorted(row for row in map(tuple, rows) if keys.is_valid(row[1])):
        number, rest = ids.of_source(repo_id, keys.hashed(key)), url.partition(":")[2]
        described = sorted(read_sources.subjects_if_fetched(archive, resolver.connection, number))
        for iri in map(nquads.iri_of, described):
            if document_of(iri) in (f"http:{rest}", f"https:{rest}"):
                twin = twin_of(iri)
                yield Link(ids.of(iri), ids.of(twin), twin, number, repo_id, int(Kind.TO_TWIN))
                yield Link(ids.of(twin), ids.of(iri), iri, number, repo_id, int(Kind.FROM_TWIN))


def _classes(resolver: AuthorityResolver, links: list[Link]) -> set[tuple[int, int, int, str]]:
    """Group the linked IRIs by union-find, and return the rows for `alias`."""
    parent: dict[int, int] = {}

    def root(term: int) -> int:
        while (above := parent.setdefault(term, term)) != term:
            parent[term] = parent[above]
            term = parent[term]
        return term

    uris = {one.other: one.uri for one in links}
    for one in links:
        parent[root(one.term)] = root(one.other)
    best: dict[int, int] = {}
    for term in _best_first(resolver, uris, root):
        best.setdefault(root(term), term)
    linkers = {one.other: one.repo_id for one in sorted(links)}
    return {(term, best[root(term)], linkers[term], uri) for term, uri in uris.items()}


def _best_first(
    resolver: AuthorityResolver, uris: dict[int, str], root: Callable[[int], int]
) -> list[int]:
    """Sort IRIs by how well each suits as the canonical IRI of its class.

    First come those that their publisher describes, then those on the host that is most described
    and linked to, and within a host the smallest. Only accepted sources are counted.
    """
    weights: Counter[tuple[int, int]] = Counter()
    published = set()
    for some in batched(uris, _AT_ONCE):
        authorities = resolver.of(some)
        for term, inward in inlinks.of(resolver, authorities, some).items():
            weights[root(term), ids.site(uris[term]).host] += inward.accepted
        for term in some:
            describing = [one for one in authorities[term].accepted if one.describes]
            weights[root(term), ids.site(uris[term]).host] += sum(one.times for one in describing)
            published.update([term] * any(one.is_published for one in describing))
    return sorted(
        uris,
        key=lambda t: (t not in published, -weights[root(t), ids.site(uris[t]).host], uris[t]),
    )


def members(connection: sa.Connection, now: State, uri: str) -> list[str]:
    """The IRIs in the class of `uri`, the canonical IRI first."""
    own = sa.select(alias.c.canonical).where(alias.c.term == ids.of(uri)).scalar_subquery()
    rows = connection.execute(sa.select(alias).where(alias.c.canonical == own)).all()
    first = {row.uri for row in rows if row.term == row.canonical}
    found = _walk(connection, uri) if now.is_tainted else {uri, *(row.uri for row in rows)}
    return sorted(found, key=lambda one: (one not in first, one))


def canonical(connection: sa.Connection, now: State, uris: Iterable[str]) -> dict[str, str]:
    """The canonical IRI of each of `uris` that is in a class."""
    head = alias.alias("head")
    query = sa.select(alias.c.uri, head.c.uri).join(head, head.c.term == alias.c.canonical)
    found: dict[str, str] = {}
    for uri, first in rows_in(connection, query, alias.c.term, map(ids.of, set(uris))):
        if not now.is_tainted:
            found[uri] = first
        elif uri not in found:
            whole = members(connection, now, uri)
            found |= dict.fromkeys(whole, whole[0])
    return found


def links_of(connection: sa.Connection, terms: Collection[int]) -> list[Link]:
    """The links from these terms whose repositories are public at this moment."""
    return [Link(*row) for row in rows_in(connection, _STILL_PUBLIC, link.c.term, terms)]


def linkers(connection: sa.Connection, terms: Collection[int]) -> Iterator[tuple[int, int]]:
    """Each term with the repositories that its links come from, including withdrawn ones."""
    return rows_in(connection, sa.select(link.c.term, link.c.repo_id), link.c.term, terms)


def inherit_from_twins(authorities: dict[int, Authority], links: Iterable[Link]) -> None:
    """Give each twin the accepted contributors of the IRI that the publisher uses.

    So nobody gains anything by being first to claim the other spelling.
    """
    for one in links:
        if one.kind == Kind.FROM_TWIN and one.other in authorities:
            authorities[one.term].contributors = authorities[one.other].contributors


def _walk(connection: sa.Connection, uri: str) -> set[str]:
    """Find the class of `uri` by following the links that are still public."""
    found, level = {uri}, {uri}
    while level:
        onward = [one for one in links_of(connection, [*map(ids.of, level)]) if one.kind]
        agreed = {(one.other, one.term) for one in links_of(connection, {o.other for o in onward})}
        level = {one.uri for one in onward if one[:2] in agreed} - found
        found |= level
    return found
