"""PageRank over the naming-authority graph of pay-level domains (SWSE, section 7).

It is written in plain Python, because SciPy with NumPy would add 216 MB. Plain Python takes 2.7
times as long for a million links, which is acceptable in a background job.
"""

from collections.abc import Collection

import sqlalchemy as sa

from app.archive.storage.tables import repo
from app.db import bulk
from app.db.database import Database
from app.discover.index import state
from app.discover.index.extraction import RANKED
from app.discover.index.state import IS_PUBLIC, MENTIONS
from app.discover.index.tables import domain_rank, mention, source
from app.fetch.tables import redirect

DAMPING = 0.85
# Ranks average 1, so no domain has less than this. A source that is not vouched for gets only this
# rank, and its links are not part of the graph.
LEAST = 1 - DAMPING

IS_RANKED = sa.and_(mention.c.until.is_(None), mention.c.roles.bitwise_and(RANKED) > 0)


def pagerank(edges: Collection[tuple[int, int]]) -> dict[int, float]:
    """The rank of each node. An edge from a node to itself only says that the node exists."""
    nodes = sorted({node for edge in edges for node in edge})
    number = {node: index for index, node in enumerate(nodes)}
    degrees, linking = [0] * len(nodes), [list[int]() for _ in nodes]
    for origin, target in sorted(edges):
        if origin != target:
            degrees[number[origin]] += 1
            linking[number[target]].append(number[origin])
    ranks = [1.0] * len(nodes)
    for _ in range(200 if nodes else 0):
        before, ranks = ranks, _iterate(ranks, degrees, linking)
        if max(abs(new - old) for new, old in zip(ranks, before, strict=True)) < 1e-9:
            break
    return dict(zip(nodes, ranks, strict=True))


def _iterate(ranks: list[float], degrees: list[int], linking: list[list[int]]) -> list[float]:
    """One step of the power iteration. A node without links spreads its rank evenly to all."""
    pairs = list(zip(ranks, degrees, strict=True))
    spread = sum(rank for rank, degree in pairs if not degree) / len(ranks)
    share = [rank / (degree or 1) for rank, degree in pairs].__getitem__
    return [LEAST + DAMPING * (spread + sum(map(share, origins))) for origins in linking]


def refresh(database: Database) -> None:
    document = sa.func.coalesce(mention.c.document, mention.c.term)
    public = sa.select(repo.c.id).where(IS_PUBLIC).correlate(None)
    followed = sa.and_(redirect.c.document == document, redirect.c.repo_id.in_(public))
    authority = sa.func.coalesce(redirect.c.domain, mention.c.domain)
    query = sa.select(source.c.domain, authority).distinct()
    query = query.select_from(MENTIONS.outerjoin(redirect, followed))
    query = query.where(IS_PUBLIC, IS_RANKED, source.c.vouched)
    any_vouched = sa.select(source.c.id).where(source.c.vouched).limit(1)
    with database.read() as connection:
        rows = () if connection.scalar(any_vouched) is None else connection.execute(query)
        edges = {(user, named or user) for user, named in rows}
    ranks = list(pagerank(edges).items())
    with state.locked(database) as connection:
        connection.execute(sa.delete(domain_rank))
        bulk.insert(connection, domain_rank, ("domain", "score"), ranks)
