"""An entity as described by some chosen users, by trusted repositories and by its publisher.

Other users' sources are ignored, even if they were the first to describe it.
"""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from app.archive.storage.archive import Archive
from app.discover.analysis import group_statements
from app.discover.entity_descriptions import SOURCES_AT_ONCE, Description
from app.discover.index import ids, read_sources
from app.discover.index.authority import AuthorityResolver, Claim
from app.discover.index.tables import rejected_link, same_link
from app.rdf import nquads

_MAX_ALIASES = 200


def describe(
    archive: Archive, uri: str, user_ids: Collection[int] | None, skipped: Collection[str]
) -> Description:
    """Describe an entity by its aliases and asserted statements only.

    If `user_ids` is None, every user's sources are accepted. The keys in `skipped`, and all
    monitored keys, are left out.
    """
    members, level = {ids.of(uri): uri}, [ids.of(uri)]
    claims: dict[tuple[int, str], list[tuple[int, Claim]]] = {}
    with archive.database.read() as connection:
        resolver = AuthorityResolver(connection)
        while level:
            usable = {
                (term, one.source_id): one
                for term, authority in resolver.of(level).items()
                for one in authority.claims
                if (user_ids is None or one.is_authority or one.contributor in user_ids)
                and not (one.until or one.is_monitored or one.key in skipped)
            }
            for (term, _), one in sorted(usable.items(), key=lambda pair: pair[1].precedence):
                if one.describes:
                    claims.setdefault((one.repo_id, one.key), []).append((term, one))
            found = {
                row.other: row.uri
                for row in connection.execute(_links(level))
                if (row.term, row.source_id) in usable and row.other not in members
            }
            level = sorted(found, key=found.__getitem__)[: max(0, _MAX_ALIASES - len(members))]
            members |= {term: found[term] for term in level}
        result = Description(uri, sorted(set(members.values()) - {uri}))
        for target, key, text in read_sources.states(
            archive, connection, list(claims)[:SOURCES_AT_ONCE]
        ):
            names = {
                nquads.iri_term(members[term])
                for term, one in claims[target.id, key]
                if read_sources.is_as_fetched(one.fetched, text)
            }
            result.asserted += group_statements.about(text, names.__contains__)
    return result


def _links(terms: list[int]) -> sa.Select[*tuple[Any, ...]]:
    same = rejected_link.c.term == same_link.c.term, rejected_link.c.other == same_link.c.other
    return sa.select(same_link).where(same_link.c.term.in_(terms), ~sa.exists().where(*same))
