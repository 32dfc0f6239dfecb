"""Finding the sources that mention a URI, now or at any time, as Sindice does."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.accounts.tables import user
from app.archive.storage.tables import repo
from app.db.database import Database
from app.db.prepared import Prepared
from app.discover.analysis.pagerank import LEAST
from app.discover.index import ids
from app.discover.index.state import IS_PUBLIC, LAST_WITHDRAWAL, MENTIONS
from app.discover.index.tables import domain_rank, index_state, mention, source

MAX_SOURCES = 1000

_AT = sa.bindparam("at", type_=mention.c.since.type)
_IS_OWN = (source.c.host == sa.bindparam("host")).label("is_own")
_RANK = sa.select(domain_rank.c.score).where(
    domain_rank.c.domain == source.c.domain,
    sa.select(index_state.c.clean).scalar_subquery() >= LAST_WITHDRAWAL,
)
_CANDIDATES = Prepared(
    sa.select(
        source.c.key,
        user.c.name,
        repo.c.name,
        mention.c.times,
        source.c.size,
        _RANK.scalar_subquery(),
        _IS_OWN,
        source.c.vouched,
    )
    .select_from(MENTIONS.join(user))
    .where(mention.c.term == sa.bindparam("term"), IS_PUBLIC)
    .where(mention.c.since <= _AT, mention.c.until.is_(None) | (mention.c.until > _AT))
    .order_by(
        sa.and_(_IS_OWN, source.c.vouched).desc(),
        mention.c.times.desc(),
        source.c.size.desc(),
        source.c.id,
    )
    .limit(sa.literal_column(str(MAX_SOURCES)))
)


@dataclass(frozen=True)
class Source:
    url: str
    repository: str
    mentions: int
    score: float


def sources(database: Database, uri: str, time: datetime = times.END) -> list[Source]:
    """The sources that mention `uri`, best first.

    Those on the URI's own host come first. The rest of the order is by number of mentions, size and
    the domain's rank.
    """
    rows = database.fetch(_CANDIDATES, term=ids.of(uri), host=ids.site(uri).host or -1, at=time)
    # Anyone can push under any key, so a source that is not vouched for counts as being on the
    # URI's host only if no source is vouched for.
    any_vouched = any(row[-1] for row in rows)
    found = []
    for key, owner, name, count, size, rank, is_own, vouched in rows:
        score = _squashed(count + _squashed(size + _squashed(rank or LEAST)))
        score += bool(is_own and (vouched or not any_vouched))
        found.append(Source(key, f"{owner}/{name}", count, score))
    return sorted(found, key=lambda one: (-one.score, one.url, one.repository))


def _squashed(value: float) -> float:
    """Map a value to below 1 while keeping its order, so that it only breaks ties."""
    return value / (value + 1)
