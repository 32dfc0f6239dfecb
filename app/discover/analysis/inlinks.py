"""What the sources that mention an IRI add to it: rank, and the properties that point to it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import sqlalchemy as sa

from app.batching import batched, sliced
from app.discover.analysis.pagerank import LEAST
from app.discover.index import ids
from app.discover.index.authority import Standing, Standings
from app.discover.index.extraction import RANKED, SUBJECT
from app.discover.index.tables import domain_rank, mention, source


@dataclass(slots=True)
class Inward:
    ranks: dict[int, float] = field(default_factory=dict)
    """By domain."""
    tags: set[bytes] = field(default_factory=set)
    """Of the properties, in the sources that count for it."""
    counted: int = 0
    """How many of those link to it."""
    vouched: int = 0
    """How many others do, and are vouched for."""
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
    standings: Standings, known: Mapping[int, Standing], terms: Collection[int]
) -> dict[int, Inward]:
    """Anyone can push a link, so only one that counts or is vouched for gives rank."""
    found: dict[int, Inward] = defaultdict(Inward)
    for some in batched(terms, 1000):
        rows = standings.connection.execute(_USES, {"terms": some}).all()
        voices = standings.voices(row[1] for row in rows)
        query = sa.select(domain_rank).where(domain_rank.c.domain.in_({row[2] for row in rows}))
        scores = {row.domain: row.score for row in standings.connection.execute(query)}
        for row in rows:
            term, repo_id, domain, is_vouched, host, is_ranked, via, describer, count = list(row)
            if (voice := voices[repo_id]) is None:
                continue
            standing = known[term]
            counts = standing.admits_party(voice.party(host), voice.trusted) or any(
                one.source_id == describer and one.is_published for one in standing.claims
            )
            if not (counts or is_vouched):
                continue
            inward = found[term]
            inward.repos.add(repo_id)
            if is_ranked:
                inward.ranks[domain] = scores.get(domain, LEAST)
            if via and counts:
                inward.counted += count
                inward.tags.update(sliced(via, ids.TAG_SIZE))
            elif via:
                inward.vouched += count
    return found
