"""Classes of IRIs that owl:sameAs makes one entity. The smallest IRI is the canonical one."""

from collections.abc import Iterable

import sqlalchemy as sa

from app.archive.sorting import batches
from app.archive.tables import repo
from app.db import dialects
from app.db.database import Database
from app.discover import ids, state
from app.discover.state import IS_PUBLIC, State
from app.discover.tables import alias, same_link, source

_PUBLIC_LINKS = (
    sa.select(same_link.c.term, same_link.c.other, same_link.c.uri, source.c.repo_id)
    .join(source, source.c.id == same_link.c.source_id)
    .join(repo, repo.c.id == source.c.repo_id)
    .where(IS_PUBLIC)
)


def refresh(database: Database) -> None:
    """From all links anew, so that a retracted one splits its class."""
    parent: dict[int, int] = {}
    uris: dict[int, str] = {}

    def root(term: int) -> int:
        while (above := parent.setdefault(term, term)) != term:
            parent[term] = parent[above]
            term = parent[term]
        return term

    # Each link that joins two classes leaves its repository with the root that it ends. Those of a
    # class's members are then all that the class rests on.
    joined_by: dict[int, int] = {}
    with database.read() as connection:
        links = _PUBLIC_LINKS.order_by(*same_link.primary_key).execution_options(yield_per=5000)
        for term, other, uri, repo_id in connection.execute(links):
            uris[other] = uri
            if (lower := root(term)) != (upper := root(other)):
                parent[lower], joined_by[lower] = upper, repo_id
        columns = sa.select(alias.c.term, alias.c.canonical, alias.c.repo_id)
        stored = {term: rest for term, *rest in connection.execute(columns)}
    smallest: dict[int, int] = {}
    for term in sorted(uris, key=uris.__getitem__):
        smallest.setdefault(root(term), term)
    changed = [
        {"term": term, "canonical": values[0], "repo_id": values[1], "uri": uri}
        for term, uri in uris.items()
        if stored.get(term) != (values := [smallest[root(term)], joined_by.get(term, 0)])
    ]
    with state.locked(database) as connection:
        for gone in batches(stored.keys() - uris.keys(), lambda _: 1, 1000):
            connection.execute(sa.delete(alias).where(alias.c.term.in_(gone)))
        if changed:
            dialects.put(connection, alias, changed)


def members(connection: sa.Connection, now: State, uri: str) -> list[str]:
    """The class of `uri`, the canonical IRI first."""
    if now.is_tainted:
        return sorted(_walk(connection, uri))
    own = sa.select(alias.c.canonical).where(alias.c.term == ids.of(uri)).scalar_subquery()
    return sorted(connection.scalars(sa.select(alias.c.uri).where(alias.c.canonical == own))) or [
        uri
    ]


def canonical(connection: sa.Connection, now: State, uris: Iterable[str]) -> dict[str, str]:
    """For those of `uris` that are in a class."""
    head = alias.alias("head")
    query = sa.select(alias.c.uri, head.c.uri).join(head, head.c.term == alias.c.canonical)
    found: dict[str, str] = {}
    for batch in batches(set(uris), lambda _: 1, 1000):
        for uri, first in connection.execute(
            query.where(alias.c.term.in_(list(map(ids.of, batch))))
        ).all():
            if not now.is_tainted:
                found[uri] = first
            elif uri not in found:
                found |= dict.fromkeys(whole := _walk(connection, uri), min(whole))
    return found


def _walk(connection: sa.Connection, uri: str) -> set[str]:
    """Along the links that are public at this moment."""
    found, level = {uri}, {uri}
    while level:
        queries = (
            _PUBLIC_LINKS.where(same_link.c.term.in_(batch))
            for batch in batches(map(ids.of, level), lambda _: 1, 1000)
        )
        level = {row.uri for query in queries for row in connection.execute(query)} - found
        found |= level
    return found
