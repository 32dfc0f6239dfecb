"""An entity as some users see it: by their own word, trusted repositories and its publisher.

No other user has any part in it, whoever was first.
"""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from app.archive.storage.archive import Archive
from app.discover.analysis import group_statements
from app.discover.entity_descriptions import SOURCES_AT_ONCE, Description
from app.discover.index import ids, read_sources
from app.discover.index.authority import Claim, Standings
from app.discover.index.tables import rejected_link, same_link
from app.rdf import nquads

_MAX_ALIASES = 200


def describe(
    archive: Archive, uri: str, user_ids: Collection[int] | None, skipped: Collection[str]
) -> Description:
    """Only its aliases and what is asserted. Without `user_ids`, anyone's word counts.

    The keys in `skipped`, and all that are monitored, are left out.
    """
    members, level = {ids.of(uri): uri}, [ids.of(uri)]
    claims: dict[tuple[int, str], list[tuple[int, Claim]]] = {}
    with archive.database.read() as connection:
        standings = Standings(connection)
        while level:
            heard = {
                (term, one.source_id): one
                for term, standing in standings.of(level).items()
                for one in standing.claims
                if (user_ids is None or one.is_authority or one.party in user_ids)
                and not (one.until or one.is_monitored or one.key in skipped)
            }
            for (term, _), one in sorted(heard.items(), key=lambda pair: pair[1].precedence):
                if one.describes:
                    claims.setdefault((one.repo_id, one.key), []).append((term, one))
            found = {
                row.other: row.uri
                for row in connection.execute(_links(level))
                if (row.term, row.source_id) in heard and row.other not in members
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
