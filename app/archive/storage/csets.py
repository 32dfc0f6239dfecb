"""The queries that find and load csets, shared by reading and writing.

Each query is built once, and is a seek on a primary key, however long a history is.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.archive.storage.chains import Attribution, Cset, Kind
from app.archive.storage.codec import Blob
from app.archive.storage.tables import blob, cset, hmap
from app.batching import batched
from app.db.dialects import by_primary_key
from app.db.prepared import Prepared
from app.db.schema import Time

REPO: sa.BindParameter[int] = sa.bindparam("repo", type_=sa.Integer)
HASH: sa.BindParameter[bytes] = sa.bindparam("hash", type_=sa.LargeBinary)
TIME = sa.bindparam("at", type_=Time())

COLUMNS = (
    *cset.c["time", "kind", "checksum", "created", "added", "removed"],
    *cset.c[Attribution._fields],
)
WITH_BLOBS = (cset.c.time, *blob.c["part", "codec", "dictionary_id", "data"], *COLUMNS[1:])


def same_key(one: sa.FromClause, other: sa.FromClause) -> sa.ColumnElement[bool]:
    """The join condition for rows about the same key in the same repository."""
    return (one.c.repo_id == other.c.repo_id) & (one.c.hash == other.c.hash)


def same_revision(one: sa.FromClause, other: sa.FromClause) -> sa.ColumnElement[bool]:
    return same_key(one, other) & (one.c.time == other.c.time)


def with_blobs(tables: sa.FromClause) -> sa.Join:
    return tables.outerjoin(blob, same_revision(blob, cset))


JOINED = with_blobs(cset)

# An alias for use inside `nearest`, so that the outer query is free to join `cset` itself.
near = cset.alias("near")
starts_chain = near.c.kind != int(Kind.DELTA)


def nearest(
    column: sa.ColumnElement[Any],
    *conditions: sa.ColumnElement[bool],
    latest: bool,
    skip: int = 0,
    among: sa.FromClause = near,
    alone: bool = False,
) -> sa.ScalarSelect[Any]:
    """`column` of the earliest or latest matching row for the key in the outer query's `hmap`.

    With `alone` it is for the key `HASH` instead, and so a constant to the outer query.
    """
    rows = among.c
    repo_id, key_hash = (REPO, HASH) if alone else (hmap.c.repo_id, hmap.c.hash)
    query = (
        sa.select(column)
        .where(rows.repo_id == repo_id, rows.hash == key_hash, *conditions)
        .order_by(rows.time.desc() if latest else rows.time)
        .limit(sa.literal_column("1"))
        .offset(sa.literal_column(str(skip)))
    )
    return by_primary_key(query, among).correlate(hmap).scalar_subquery()


chain_start = nearest(near.c.time, near.c.time <= TIME, starts_chain, latest=True)
checksum_in_force = nearest(near.c.checksum, near.c.time <= TIME, latest=True)
# A row counts as a state if either its checksum or its kind says so. A damaged row is then read and
# reported, instead of being taken for a delete.
_holds_state = sa.or_(near.c.checksum.is_not(None), near.c.kind != int(Kind.DELETE))
alive = nearest(sa.case((_holds_state, 1), else_=0), near.c.time <= TIME, latest=True) == 1


class Span(NamedTuple):
    hash: bytes
    first: datetime
    last: datetime


_BATCH_SIZES = (1, 8, 64)


def load(connection: sa.Connection, repo_id: int, spans: Sequence[Span]) -> dict[bytes, list[Cset]]:
    """The csets in each key's span, oldest first and with their blobs."""
    found: dict[bytes, list[Cset]] = defaultdict(list)
    for batch in batched(spans, _BATCH_SIZES[-1]):
        size = next(size for size in _BATCH_SIZES if size >= len(batch))
        values: dict[str, object] = {"repo": repo_id}
        for i in range(size):
            values[f"h{i}"], values[f"a{i}"], values[f"z{i}"] = batch[min(i, len(batch) - 1)]
        # Sorted here, because the databases would copy the blobs to sort them.
        rows = sorted(_in_spans(size).rows(connection, values), key=itemgetter(0, 1, 2))
        for key_hash, own in groupby(rows, itemgetter(0)):
            found[key_hash] = assemble(row[1:] for row in own)
    return found


def assemble(rows: Iterable[Sequence[Any]]) -> list[Cset]:
    """Build one key's csets from its rows of `WITH_BLOBS`, which must be in order."""
    csets: list[Cset] = []
    for time, part, codec, dictionary_id, data, *facts in rows:
        if part and csets and csets[-1].time == time and (begun := csets[-1].blob):
            csets[-1].blob = replace(begun, data=begun.data + data)
        else:
            stored = None if data is None else Blob(codec, dictionary_id, data)
            csets.append(Cset(time, *facts, blob=stored))  # type: ignore[misc]
    return csets


@cache
def _in_spans(count: int) -> Prepared:
    spans = [
        sa.and_(
            cset.c.repo_id == REPO,
            cset.c.hash == sa.bindparam(f"h{i}"),
            cset.c.time.between(sa.bindparam(f"a{i}"), sa.bindparam(f"z{i}")),
        )
        for i in range(count)
    ]
    query = sa.select(cset.c.hash, *WITH_BLOBS).select_from(JOINED).where(sa.or_(*spans))
    return Prepared(by_primary_key(query, cset))
