"""PageRank over the naming-authority graph of pay-level domains (SWSE, section 7)."""

from collections.abc import Collection

import sqlalchemy as sa

from app.archive.tables import repo
from app.db.database import Database
from app.discover import state
from app.discover.extraction import RANKED
from app.discover.state import IS_PUBLIC
from app.discover.tables import domain_rank, mention, source
from app.fetch.tables import redirect

DAMPING = 0.85
# Ranks average 1, so no domain has less than this. It is all that a source gets whose key nobody
# vouches for, and such a source's links count for nothing.
LEAST = 1 - DAMPING

IS_RANKED = sa.and_(mention.c.until.is_(None), mention.c.roles.bitwise_and(RANKED) > 0)


def pagerank(edges: Collection[tuple[int, int]]) -> dict[int, float]:
    """An edge from a node to itself only says that the node exists."""
    import numpy  # slow to load, and only workers need them
    from scipy import sparse

    nodes = sorted({node for edge in edges for node in edge})
    if not nodes:
        return {}
    number = {node: index for index, node in enumerate(nodes)}
    pairs = numpy.array(
        [(number[a], number[b]) for a, b in sorted(edges) if a != b], dtype=int
    ).reshape(-1, 2)
    degree = numpy.bincount(pairs[:, 0], minlength=len(nodes))
    links = sparse.csr_array(
        (1 / degree[pairs[:, 0]], (pairs[:, 1], pairs[:, 0])), shape=(len(nodes),) * 2
    )
    ranks = numpy.ones(len(nodes))
    for _ in range(200):
        before = ranks
        ranks = LEAST + DAMPING * (links @ before + before[degree == 0].sum() / len(nodes))
        if numpy.abs(ranks - before).max() < 1e-9:
            break
    return dict(zip(nodes, ranks.tolist(), strict=True))


def refresh(database: Database) -> None:
    document = sa.func.coalesce(mention.c.document, mention.c.term)
    recorded_in_public = redirect.c.repo_id.in_(
        sa.select(repo.c.id).where(IS_PUBLIC).correlate(None)
    )
    followed = sa.and_(redirect.c.document == document, recorded_in_public)
    joined = mention.join(source, source.c.id == mention.c.source_id).join(
        repo, repo.c.id == source.c.repo_id
    )
    authority = sa.func.coalesce(redirect.c.domain, mention.c.domain)
    query = (
        sa.select(source.c.domain, authority)
        .select_from(joined.outerjoin(redirect, followed))
        .distinct()
    )
    with database.read() as connection:
        has_any = (
            connection.scalar(sa.select(source.c.id).where(source.c.vouched).limit(1)) is not None
        )
        rows = (
            connection.execute(query.where(IS_PUBLIC, IS_RANKED, source.c.vouched))
            if has_any
            else ()
        )
        edges = {(user, named or user) for user, named in rows}
    ranks = [{"domain": domain, "score": score} for domain, score in pagerank(edges).items()]
    with state.locked(database) as connection:
        connection.execute(sa.delete(domain_rank))
        if ranks:
            connection.execute(sa.insert(domain_rank), ranks)
