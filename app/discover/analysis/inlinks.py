"""What an IRI gains from the sources that mention it: rank, and the properties that point to it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import sqlalchemy as sa

from app.batching import batched, sliced
from app.discover.analysis.pagerank import LEAST
from app.discover.index import ids
from app.discover.index.authority import Authority, AuthorityResolver
from app.discover.index.extraction import RANKED, SUBJECT
from app.discover.index.tables import domain_rank, mention, source


@dataclass(slots=True)
class Inward:
    ranks: dict[int, float] = field(default_factory=dict)
    """The rank of each domain that mentions the IRI."""
    tags: set[bytes] = field(default_factory=set)
    """The tags of the properties that point to the IRI in accepted sources."""
    accepted: int = 0
    """How many accepted sources link to the IRI."""
    vouched: int = 0
    """How many other sources link to it and are vouched for."""
    repos: set[int] = field(default_factory=set)


_GROUP = (
    mention.c.term,
    *source.c["repo_id", "domain", "vouched"],
    sa.case((source.c.vouched, source.c.host), else_=0),
    mention.c.roles.bitwise_and(sa.literal_column(str(RANKED))),
    mention.c.via,
    sa.case(
        (mention.c.roles.bitwise_and(sa.literal_column(str(SUBJECT))) > 0, source.c.id), else_=0
    ),
)
_USES = (
    sa.select(*_GROUP, sa.func.count())
    .where(source.c.id == mention.c.source_id, mention.c.until.is_(None))
    .where(mention.c.term.in_(sa.bindparam("terms", expanding=True)))
    .group_by(*(sa.literal_column(str(n + 1)) for n in range(len(_GROUP))))
)


def of(
    resolver: AuthorityResolver, authorities: Mapping[int, Authority], terms: Collection[int]
) -> dict[int, Inward]:
    """Sum up each term's in-links.

    Anyone can push a link, so only sources that are accepted or vouched for give rank.
    """
    found: dict[int, Inward] = defaultdict(Inward)
    for some in batched(terms, 1000):
        rows = resolver.connection.execute(_USES, {"terms": some}).all()
        indexed_repos = resolver.indexed_repos(row[1] for row in rows)
        query = sa.select(domain_rank).where(domain_rank.c.domain.in_({row[2] for row in rows}))
        scores = {row.domain: row.score for row in resolver.connection.execute(query)}
        for row in rows:
            term, repo_id, domain, is_vouched, host, is_ranked, via, describer, count = list(row)
            if (indexed := indexed_repos[repo_id]) is None:
                continue
            authority, contributor = authorities[term], indexed.contributor(host)
            is_accepted = authority.accepts_contributor(contributor, indexed.trusted) or any(
                one.source_id == describer and one.is_published for one in authority.claims
            )
            if not (is_accepted or is_vouched):
                continue
            inward = found[term]
            inward.repos.add(repo_id)
            if is_ranked:
                inward.ranks[domain] = scores.get(domain, LEAST)
            if via and is_accepted:
                inward.accepted += count
                inward.tags.update(sliced(via, ids.TAG_SIZE))
            elif via:
                inward.vouched += count
    return found
