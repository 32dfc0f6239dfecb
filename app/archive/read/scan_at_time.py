"""Reading the descriptions of many keys at one time, in the order of the keys' UTF-8 bytes.

One SQL statement reads a page of keys, each with the revision in force and its blob. Most of these
are snapshots, and need no further query. `History.states` handles deltas and damaged rows.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from hashlib import sha256
from typing import Any

import sqlalchemy as sa

from app import cancellation
from app.archive.read.history import History, keys_in_order
from app.archive.storage import codec, keys
from app.archive.storage.chains import Kind
from app.archive.storage.csets import REPO, TIME, near, nearest, same_key, same_revision
from app.archive.storage.tables import blob, cset, hmap
from app.batching import batched
from app.db import dialects
from app.db.prepared import Prepared

_PAGE = 500
_SNAPSHOT, _DELETE = int(Kind.SNAPSHOT), int(Kind.DELETE)

_TIME_IN_FORCE = nearest(near.c.time, near.c.time <= TIME, latest=True)
_IN_FORCE = same_key(cset, hmap) & (cset.c.time == _TIME_IN_FORCE)
_FIRST_PART = same_revision(blob, cset) & (blob.c.part == 0)
_REVISIONS = dialects.by_primary_key(
    sa.select(hmap.c.key, cset.c.kind, cset.c.checksum, *blob.c["codec", "dictionary_id", "data"])
    .select_from(hmap.outerjoin(cset, _IN_FORCE).outerjoin(blob, _FIRST_PART))
    .where(hmap.c.repo_id == REPO),
    cset,
    blob,
)
_AFTER = Prepared(
    _REVISIONS.where(hmap.c.key > sa.bindparam("after", type_=hmap.c.key.type))
    .order_by(hmap.c.key)
    .limit(sa.literal_column(str(_PAGE)))
    .offset(sa.literal_column("0"))
)
_AMONG = _REVISIONS.where(hmap.c.hash.in_(sa.bindparam("hashes", expanding=True)))


def descriptions(
    history: History, time: datetime, among: Iterable[str] | None = None
) -> Iterator[tuple[str, bytes]]:
    """Yield every key that has a description at `time`, and that description.

    `among` restricts the keys, and must be sorted.
    """
    if among is None:
        after = ""
        while page := history.rows(_AFTER, after=after, at=time):
            yield from _decoded(history, page, time)
            after = page[-1][0]
        return
    for batch in batched(among, _PAGE):
        found = history.execute(_AMONG, hashes=list(map(keys.hashed, batch)), at=time).all()
        yield from _decoded(history, sorted(found, key=lambda row: row[0]), time)


def all_keys(history: History, after: str = "") -> Iterator[str]:
    """Yield all keys in order, including those whose description has been deleted."""
    while page := history.execute(keys_in_order(after).limit(_PAGE)).scalars().all():
        yield from page
        after = page[-1]


def _decoded(
    history: History, rows: Sequence[Sequence[Any]], time: datetime
) -> Iterator[tuple[str, bytes]]:
    # A row is a delete only if its kind says so and it has no checksum. So a damaged row is not
    # mistaken for one.
    alive = [row for row in rows if row[2] is not None or row[1] not in (None, _DELETE)]
    chained = history.states([row[0] for row in alive if row[1] != _SNAPSHOT], time)
    for key, kind, checksum, number, dictionary_id, data in alive:
        cancellation.check()
        if kind != _SNAPSHOT:
            yield key, next(chained) or b""
            continue
        state = _snapshot(history, key, codec.Blob(number, dictionary_id, data))
        if state is None or sha256(state).digest() != checksum:  # damaged, or in several parts
            state = next(history.states([key], time))
        yield key, state or b""


def _snapshot(history: History, key: str, stored: codec.Blob) -> bytes | None:
    with suppress(codec.Undecodable):
        number = stored.dictionary_id
        dictionary = None if number is None else history.decoder.dictionary(number)
        return codec.unpack(stored, key, b"", dictionary)
    return None
